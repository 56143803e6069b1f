"""What a config will achieve on one echo, worked out without any trials."""

import logging
import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from rsfsdr.background.choice import way_of_learning
from rsfsdr.config import Config
from rsfsdr.config.checks import AN_ARRAY
from rsfsdr.config.scene import LEAST_SNR_DB, MOST_SNR_DB
from rsfsdr.errors import InputError
from rsfsdr.estimator.disturbance import clutter
from rsfsdr.estimator.plan import space_of
from rsfsdr.estimator.task import Task
from rsfsdr.studies.link_budget import LinkBudget, link_budget
from rsfsdr.sync.trains import joined_train
from rsfsdr.theory.acceleration import accelerating_crlb
from rsfsdr.theory.ambiguity import FLOOR_DB
from rsfsdr.theory.azimuth import Beam, GratingLobe
from rsfsdr.theory.crlb import in_range_and_velocity, moments
from rsfsdr.theory.formulas import compact_mse
from rsfsdr.theory.repeats import Repeat, repeats
from rsfsdr.theory.resolution import resolution
from rsfsdr.theory.shapes import Doubles
from rsfsdr.theory.sidelobes import find_sidelobes
from rsfsdr.theory.threshold import Forecast, mean_outlook, threshold_db, trusted_db
from rsfsdr.waveform.kinematics import delay_of, jacobian, range_of, stretch_of, velocity_of
from rsfsdr.waveform.window import Window

log = logging.getLogger(__name__)

FIELDS = ("delay_s", "stretch", "range_m", "velocity_mps")
#: The bound is averaged over the first codes of the period that hold this many pulses, and the
#: sidelobes, which cost more and vary less, over those that hold the second number.
_BOUND_PULSES, _SURVEY_PULSES = 1 << 14, 192


@dataclass(frozen=True, eq=False)
class Risk:
    """What wrong peaks in the search window do to the estimates."""

    p_wrong_peak: float
    mse: Doubles
    threshold_db: float | None
    trusted_db: float | None
    #: The highest sidelobe's power, and its delay and stretch less the echo's.
    sidelobe: tuple[float, float, float] | None


@dataclass(frozen=True)
class Direction:
    """Its fields are those of ``array`` in the JSON of a prediction."""

    azimuth_deg: float
    azimuth_std_deg: float | None
    beamwidth_deg: float
    grating_lobes: list[GratingLobe]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Matrices are for (delay, stretch)."""

    config: Config
    delay: float
    stretch: float
    snr_db: float
    #: The bound of each code, as [code, 2, 2].
    bounds: Doubles
    compact: Doubles
    resolution: tuple[float, float]
    repeats: list[Repeat]
    risk: Risk | None
    #: The deviations of range, velocity and acceleration where that is fitted too.
    accelerating: dict[str, float]
    #: The acceleration up to which the search needs no window, in m/s².
    acceleration_limit: float
    link: LinkBudget | None
    array: Direction | None

    @property
    def place(self) -> dict[str, float]:
        speed = self.config.medium.speed
        motion = range_of(self.delay, self.stretch, speed), velocity_of(self.stretch, speed)
        return dict(zip(FIELDS, (self.delay, self.stretch, *motion), strict=True))

    def offsets(self, delay: float, stretch: float) -> dict[str, float]:
        """All four quantities of another peak less the echo's, from the first two."""
        here, there = (
            self.place,
            replace(self, delay=self.delay + delay, stretch=self.stretch + stretch).place,
        )
        motion = {name: there[name] - here[name] for name in FIELDS[2:]}
        return {"delay_s": delay, "stretch": stretch} | motion

    def moved(self, matrix: Doubles) -> Doubles:
        return in_range_and_velocity(matrix, self.delay, self.stretch, self.config.medium.speed)

    def roots(self, matrix: Doubles) -> dict[str, float]:
        """The standard deviations of all four quantities."""
        squares = np.abs([*matrix.diagonal(), *self.moved(matrix).diagonal()])
        return dict(zip(FIELDS, np.sqrt(squares).tolist(), strict=True))

    def spans(self, delay: float, stretch: float) -> dict[str, float]:
        """A width in delay as one in range, and a width in stretch as one in velocity."""
        slopes = np.abs(jacobian(self.delay, self.stretch, self.config.medium.speed).diagonal())
        return dict(
            zip(FIELDS, [delay, stretch, *(slopes * [delay, stretch]).tolist()], strict=True)
        )

    def to_dict(self) -> dict[str, Any]:
        bound, risk = self.bounds.mean(axis=0), self.risk
        (range_, both), (_, velocity) = self.moved(bound).tolist()
        return {
            "version": 1,
            **self.place,
            "snr_db": self.snr_db,
            "codes": len(self.bounds),
            "crlb_std": self.roots(bound),
            "crlb_correlation": both / math.sqrt(range_ * velocity),
            "compact_std": self.roots(self.compact),
            "predicted_rmse": risk and self.roots(risk.mse),
            "p_wrong_peak": risk and risk.p_wrong_peak,
            "threshold_snr_db": risk and risk.threshold_db,
            "trusted_snr_db": risk and risk.trusted_db,
            "peak_sidelobe_db": decibels(risk.sidelobe[0]) if risk and risk.sidelobe else None,
            "resolution": self.spans(*self.resolution),
            "ambiguities": {
                one.cause: self.spans(one.delay, one.stretch)
                | {"level_db": decibels(one.power), "peak": self.offsets(*one.peak)}
                for one in self.repeats
            },
            "accelerating_std": self.accelerating,
            "acceleration_limit_mps2": self.acceleration_limit,
            "link": self.link and asdict(self.link),
            "array": self.array and asdict(self.array),
        }


def decibels(power: float) -> float:
    """``FLOOR_DB`` stands for anything less."""
    return 10 * math.log10(max(power, 10 ** (FLOOR_DB / 10)))


def check_snr(snr_db: float) -> float:
    if not LEAST_SNR_DB <= snr_db <= MOST_SNR_DB:
        raise InputError(
            f"--snr must lie between {LEAST_SNR_DB:g} and {MOST_SNR_DB:g} dB, not {snr_db:g}."
        )
    return snr_db


def scene_snr_db(config: Config, delay: float, stretch: float) -> float:
    """That of the first target, if it were at this place."""
    target, speed = next(iter(config.scene.targets), None), config.medium.speed
    if target and target.rcs and config.link:
        law = config.link.echo(config.train(), speed, target.rcs, config.elements)
        return max(law.snr_db(range_of(delay, stretch, speed)), LEAST_SNR_DB)
    return 20.0 if target is None or target.snr_db is None else target.snr_db


def place_echo(
    config: Config,
    delay: float | None = None,
    stretch: float | None = None,
    range_: float | None = None,
    velocity: float | None = None,
) -> tuple[float, float]:
    """A delay and stretch. What is not given is the first target's, or the window's centre's."""
    speed = config.medium.speed
    if delay is not None and range_ is not None:
        raise InputError("--delay and --range say the same thing; give one of them.")
    if stretch is not None and velocity is not None:
        raise InputError("--stretch and --velocity say the same thing; give one of them.")
    for flag, value, most in (("--delay", delay, 1e6), ("--range", range_, 1e12)):
        if value is not None and not 0 <= value <= most:
            raise InputError(f"{flag} must lie between 0 and {most:g}, not {value:g}.")
    name = "--velocity"
    for target in config.scene.targets[:1]:
        if delay is None and range_ is None:
            delay, range_ = target.delay, target.range
        if stretch is None and velocity is None:
            stretch, name = target.stretch, "scene.targets.0.velocity"
            velocity = None if stretch else target.velocity or 0.0
            if target.heading is not None:
                own = velocity_of(stretch, speed) if stretch else velocity or 0.0
                angle = math.radians(target.heading - (target.azimuth or 0.0))
                stretch, velocity = None, own * math.cos(angle)
    if velocity is not None:
        if not abs(velocity) <= speed / 3:
            raise InputError(
                f"{name} must stay within ±{speed / 3:.6g} m/s, a third of medium.speed."
            )
        stretch = stretch_of(velocity, speed)
    elif stretch is None:
        stretch = sum(config.window.stretch) / 2
    elif not 0.5 <= stretch <= 2:
        raise InputError("--stretch must stay within [0.5, 2]; a still target has stretch 1.")
    if range_ is not None:
        delay = delay_of(range_, velocity_of(stretch, speed), speed)
    return sum(config.window.delay) / 2 if delay is None else delay, stretch


def is_in_window(config: Config, delay: float, stretch: float) -> bool:
    (early, late), (low, high) = config.window.delay, config.window.stretch
    return early <= delay <= late and low <= stretch <= high


def forecasts(config: Config, delay: float, stretch: float) -> list[Forecast]:
    """One for each of the first codes. Raises ``InputError`` if the window is too large."""
    pulses = config.waveform.pulses
    codes = min(config.code_period, max(_SURVEY_PULSES // pulses, 4 if pulses <= 128 else 1))
    trains = map(config.train, range(codes))
    return [Forecast(find_sidelobes(train, config.window, delay, stretch)) for train in trains]


def predict(
    config: Config, snr_db: float, delay: float, stretch: float, azimuth: float | None = None
) -> Prediction:
    """The azimuth is by default the first target's, or the window's centre."""
    snr, first = 10 ** (check_snr(snr_db) / 10), config.train()
    codes = min(config.code_period, max(_BOUND_PULSES // config.waveform.pulses, 1), 1024)
    each = [moments(config.train(cpi), delay, stretch) for cpi in range(codes)]
    bounds = np.array([about.covariance(stretch, snr) for about in each])
    bound, direction = bounds.mean(axis=0), _direction(config, snr, delay, stretch, azimuth)
    if config.search.clutter == "remove":
        part = (
            "Outside the link budget, the" if config.link and not way_of_learning(config) else "The"
        )
        log.warning("%s prediction leaves out what clutter removal takes from the echo.", part)
    return Prediction(
        config,
        delay,
        stretch,
        snr_db,
        bounds,
        compact_mse(first, stretch, snr),
        resolution(first, stretch, each[0]),
        repeats(first, stretch, each[0]),
        _risk(config, snr, delay, stretch, bound),
        _accelerating(config, codes, snr, delay, stretch),
        _acceleration_limit(config, delay, stretch),
        link_budget(config, config.link, delay, stretch, bound * snr) if config.link else None,
        direction,
    )


def _direction(
    config: Config, snr: float, delay: float, stretch: float, azimuth: float | None
) -> Direction | None:
    array, targets, window = config.array, config.scene.targets, config.search.azimuth or (-90, 90)
    if array is None:
        if azimuth is not None:
            raise InputError(f"--azimuth needs {AN_ARRAY}.")
        return None
    if azimuth is None:
        azimuth = (targets[0].azimuth or 0.0) if targets else sum(window) / 2
    if not abs(azimuth) <= 90:
        raise InputError(f"--azimuth must lie between -90 and 90 degrees, not {azimuth:g}.")
    if not window[0] <= azimuth <= window[1]:
        log.warning("The echo lies outside search.azimuth.")
    echo = delay, stretch, azimuth
    beam = Beam(config.train(), echo, array.positions, array.transmitter, config.medium.speed)
    return Direction(azimuth, beam.deviation(snr), beam.width(), beam.grating_lobes(window))


def _accelerating(
    config: Config, codes: int, snr: float, delay: float, stretch: float
) -> dict[str, float]:
    """At the acceleration of the scene's first target, on which the bound hardly depends."""
    speed, targets = config.medium.speed, config.scene.targets
    motion = range_of(delay, stretch, speed), velocity_of(stretch, speed)
    acceleration = (targets[0].acceleration if targets else None) or 0.0
    variances = [
        accelerating_crlb(config.train(cpi), *motion, acceleration, speed, snr).diagonal()
        for cpi in range(codes)
    ]
    deviations = np.sqrt(np.abs(variances).mean(axis=0)).tolist()
    return dict(zip((*FIELDS[2:], "acceleration_mps2"), deviations, strict=True))


def _acceleration_limit(config: Config, delay: float, stretch: float) -> float:
    train = config.train()
    if config.search.clutter == "remove" and clutter.needs_history(train):
        train = joined_train(config, 0, clutter.HISTORY)
    task = Task(Window((delay, delay), (stretch, stretch)), speed=config.medium.speed)
    return space_of(train, task).curvatures.unasked_reach


def _risk(config: Config, snr: float, delay: float, stretch: float, bound: Doubles) -> Risk | None:
    if not is_in_window(config, delay, stretch):
        log.warning("The echo lies outside the search window, so the receiver would not report it.")
        return None
    try:
        each = forecasts(config, delay, stretch)
    except InputError as error:
        log.warning("Wrong peaks are not predicted. %s", error)
        return None
    tops = [top for forecast in each if (top := forecast.lobes.highest())]
    outlook = mean_outlook(each, snr)
    return Risk(
        outlook.p_wrong_peak,
        outlook.mse_with(bound),
        threshold_db(each),
        trusted_db(each),
        max(tops, default=None),
    )
