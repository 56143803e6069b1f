"""How far a radar sees a target of a given cross-section, in the receiver's own noise alone."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from rsfsdr.config import Config
from rsfsdr.config.link import Link, RangeLaw
from rsfsdr.estimator.decision.space import EDGE_SIGMAS
from rsfsdr.estimator.disturbance.clutter import leakage_share
from rsfsdr.estimator.plan import space_of
from rsfsdr.stream.layout import Layout
from rsfsdr.theory.cancellation import after_cancellation
from rsfsdr.theory.crlb import in_range_and_velocity
from rsfsdr.theory.detection import Detector, detectability, required_snr_db
from rsfsdr.theory.shapes import Doubles
from rsfsdr.waveform.kinematics import delay_of, range_of, velocity_of

log = logging.getLogger(__name__)

#: In m², where the first target has none.
DEFAULT_RCS = 1.0
#: Where ``scene.adc_bits`` does not say.
DEFAULT_BITS = 12
#: The receiver's gain is taken to be the least at which rounding adds so much to the noise.
ROUNDING_LOSS_DB = 1.0
#: The receiver takes an echo of which it leaves less than this share for a residue of clutter.
_LEAST_SHARE = 0.02
#: No radio wave is slower, in m/s.
_SLOWEST_RADIO = 1e7
#: The share that clutter removal leaves is averaged over the first codes that hold so many tones.
_SHARE_TONES = 1 << 14
_LADDER = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)


@dataclass(frozen=True)
class Sighting:
    """One CPI's chance of a detection, and the root of its bound. None if it is removed."""

    p_detection: float
    range_std_m: float | None
    velocity_std_mps: float | None


@dataclass(frozen=True)
class Row:
    range_m: float
    snr_db: float
    in_window: bool
    steady: Sighting
    fluctuating: Sighting


@dataclass(frozen=True)
class Reach:
    """The greatest ranges for two chances of detection; None if no range has that chance."""

    p50_m: float | None
    p90_m: float | None


@dataclass(frozen=True)
class Leakage:
    power_dbm: float
    snr_db: float
    adc_bits: int
    #: How far its peak stays under full scale.
    headroom_db: float
    clips: bool


@dataclass(frozen=True)
class LinkBudget:
    """Its fields are those of ``link`` in the JSON of a prediction."""

    rcs_m2: float
    #: The energy that the receiver works with, over that of the echo in one CPI.
    kept_share: float
    ranges: list[Row]
    max_range_steady: Reach
    max_range_fluctuating: Reach
    window_end_m: float
    leakage: Leakage | None


def link_budget(
    config: Config, link: Link, delay: float, stretch: float, bound: Doubles
) -> LinkBudget:
    """``bound`` is that of delay and stretch at an SNR of 1."""
    speed, targets = config.medium.speed, config.scene.targets
    if speed < _SLOWEST_RADIO:
        log.warning(
            "For sound, link.noise_figure_db must count the ambient noise, and link.loss_db the "
            "absorption."
        )
    rcs = (targets[0].rcs if targets else None) or DEFAULT_RCS
    view = _View(config, link.echo(config.train(), speed, rcs, config.elements), stretch, bound)
    steady, fluctuating = (
        Reach(view.greatest_range(0.5, fades), view.greatest_range(0.9, fades))
        for fades in (False, True)
    )
    own = float(f"{range_of(delay, stretch, speed):.9g}")
    end = range_of(config.window.delay[1], stretch, speed)
    reach = min(steady.p50_m or 0.0, end)
    ranges = {own, *_ladder(reach)} if reach > 0 else {own}
    rows = [view.row(range_) for range_ in sorted(ranges)]
    return LinkBudget(rcs, view.share, rows, steady, fluctuating, end, _leakage(config, link))


class _View:
    """The receiver's view of one target at one velocity, at any range."""

    def __init__(self, config: Config, law: RangeLaw, stretch: float, bound: Doubles) -> None:
        layout = Layout(config)
        self._config, self._law, self._stretch, self._task = config, law, stretch, layout.task
        self._envelope = layout.train(0).envelope
        # Even a receiver that reports every best peak needs the echo to top the noise's highest.
        chance = min(config.search.false_alarm, 0.5)
        threshold = space_of(layout.train(0), layout.task).threshold_at(chance)
        self._detector = Detector(threshold)
        #: The share that clutter removal leaves, and the energy of all the CPIs that it joins.
        self._left, self.share, self._bound = 1.0, 1.0, bound
        if layout.task.remove_clutter:
            codes = min(config.code_period, max(_SHARE_TONES // layout.train(0).carriers.size, 1))
            each = [after_cancellation(layout.train(code), stretch) for code in range(codes)]
            self._left = float(np.mean([share for share, _ in each]))
            self.share = self._left * (1 + layout.history)
            if bounds := [about.covariance(stretch, share) for share, about in each if about]:
                self._bound = np.mean(bounds, axis=0) * self._left
                clearance = abs(1 - stretch) / math.sqrt(self._bound[1, 1])
                self._detector = Detector(threshold, EDGE_SIGMAS, clearance)

    def _delay(self, range_: float) -> float:
        speed = self._config.medium.speed
        return delay_of(range_, velocity_of(self._stretch, speed), speed)

    def _snr(self, range_: float) -> float:
        """Of what the receiver keeps, as a power ratio."""
        clear = 1.0
        if self._task.remove_leakage:
            clear -= leakage_share(self._envelope, np.array(self._delay(range_))).item()
        if clear * self._left <= _LEAST_SHARE:
            return 0.0
        return float(10 ** (self._law.snr_db(range_) / 10) * self.share * clear)

    def greatest_range(self, p_detection: float, fluctuating: bool) -> float | None:
        if self._left <= _LEAST_SHARE:
            return None
        needed = 10 ** (required_snr_db(p_detection, self._detector, fluctuating) / 10)
        furthest = self._law.range_of(10 * math.log10(needed / self.share))
        # What is removed with the leakage depends on the range, so nearer ones are tried too.
        tried = (furthest * np.geomspace(1 - 1e-9, 0.01, 1000)).tolist()
        return next((range_ for range_ in tried if self._snr(range_) >= needed), None)

    def row(self, range_: float) -> Row:
        (early, late), delay = self._config.window.delay, self._delay(range_)
        snr, speed = self._snr(range_), self._config.medium.speed
        variances = in_range_and_velocity(self._bound, delay, self._stretch, speed).diagonal()

        def sighting(fluctuating: bool) -> Sighting:
            if not snr:
                return Sighting(0.0, None, None)
            seen = detectability(snr, self._detector, fluctuating)
            return Sighting(seen.p_detection, *np.sqrt(np.abs(variances) / seen.snr).tolist())

        low, high = self._config.window.stretch
        inside = early <= delay <= late and low <= self._stretch <= high
        return Row(range_, self._law.snr_db(range_), inside, sighting(False), sighting(True))


def _ladder(reach: float) -> list[float]:
    """Round ranges from a tenth of this one to half as far again."""
    decade = math.floor(math.log10(reach))
    rungs = (float(f"{rung}e{decade + n}") for n in (-1, 0, 1) for rung in _LADDER)
    return [rung for rung in rungs if reach / 10 <= rung <= 1.5 * reach]


def _leakage(config: Config, link: Link) -> Leakage | None:
    """An N-bit converter's rounding noise is 1.5·4^N times weaker than a full-scale tone."""
    snr_db = link.leakage_db(config.train())
    if snr_db is None or link.isolation_db is None:
        return None
    power_dbm, bits = link.power_dbm - link.isolation_db, config.scene.adc_bits or DEFAULT_BITS
    band = config.radio.sample_rate * (1 if config.center else 0.5)
    rounding = band * (10 ** (ROUNDING_LOSS_DB / 10) - 1)
    headroom_db = link.noise_dbm + 10 * math.log10(rounding * 1.5 * 4**bits) - power_dbm
    return Leakage(power_dbm, snr_db, bits, headroom_db, headroom_db < 0)
