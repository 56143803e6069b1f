"""The code's pulses are there. Are they where the config expects them, in time and frequency?"""

import math
from itertools import islice

import numpy as np

from rsfsdr.config import Config
from rsfsdr.config.units import with_prefix
from rsfsdr.diagnosis.evidence import Finding
from rsfsdr.diagnosis.trials import SAME_SNR, Remedy, Trials, flags, rough, roundest
from rsfsdr.diagnosis.windows import beyond_range, beyond_velocity, velocities_of
from rsfsdr.waveform.kinematics import velocity_of

#: Measurements are trusted to so many standard deviations.
SPREAD = 3.5
#: An echo is taken to lie within so many PRIs of the window. Later pulses mean a late start.
_FARTHEST_PRIS = 4
_MOST_CENTERS = 6
_LO_TOLERANCE = 25e-6


class Alignment:
    """Of one train: its delay, and the offset of its hops with the error of that, in hertz.

    ``doppler`` is the span of offsets that its motion may explain.
    """

    def __init__(
        self,
        trials: Trials,
        config: Config,
        delay: float,
        offset: tuple[float, float],
        doppler: tuple[float, float],
    ) -> None:
        self._trials, self._config, self._delay = trials, config, delay
        self._offset, self._error, self._doppler = offset[0], SPREAD * offset[1], doppler
        (early, late), width = config.window.delay, config.waveform.pulse_width
        lag = config.calibration.delay if config.calibration else 0.0
        self._in_window = early - width / 4 <= delay - lag <= late + width / 4
        self._may_be_echo = -width / 4 < delay - lag < late + _FARTHEST_PRIS * config.waveform.pri
        self._locks = config.radio.sync == "direct" or not self._may_be_echo
        shifts = [config.waveform.carrier * (stretch - 1) for stretch in config.window.stretch]
        #: As a direct path would be, on a receiver with a crystal of its own.
        self._still = abs(self._offset) <= self._error + _LO_TOLERANCE * config.center
        moving = shifts[0] - self._error <= self._offset <= shifts[1] + self._error
        self._centered = moving or abs(self._offset) <= self._error

    def remedy(self, base: Remedy) -> Remedy | None:
        """``base`` and whatever else it takes for the receiver to find an echo, or its lock."""
        # A lock takes up the error of a crystal.
        if (self._centered or (self._still and self._locks)) and (found := self._in_time(base)):
            return found[0]
        # Where the offset is neither clear nor known to a PRF or two, any centre would be a guess.
        resolved = self._error * self._config.waveform.pri < 2
        # And a small shift of the centre would only make the clutter move.
        resolved = not self._centered or (resolved and self._config.search.clutter == "keep")
        least, most = self._doppler
        offset, error = self._offset - (least + most) / 2, self._error + (most - least) / 2
        best = self._recentered(base, offset, error, refine=True) if resolved else None
        faster = self._faster(base)
        # Of two that do equally well, this one changes no result, and just finds more.
        if faster and (best is None or faster[1] > best[1] - SAME_SNR):
            return faster[0]
        return best[0] if best else None

    def described(self, base: Remedy) -> Remedy:
        """What is plainly amiss, where no remedy could be shown to work."""
        # Two echoes that overlap can put a null in the middle of the pulse's spectrum, which
        # leaves its peaks about 1/T to either side. An LO that follows the hops has no centre.
        beyond_pull = abs(self._offset) * self._config.waveform.pulse_width > 1
        if not self._centered and beyond_pull and self._config.dwell is None:
            key = "radio.center" if self._config.center else "waveform.carrier"
            base = base.also(
                Finding("off_center", f"{self._off_center(self._offset)}: check {key}.")
            )
        if self._config.radio.sync == "start" and not self._in_window:
            remedy = 'record with a direct path stronger than any echo, for radio.sync = "direct"'
            if self._config.dwell is not None:
                remedy = "retune hopping needs samples that begin with the first pulse"
            base = base.also(Finding("start", f"{self._late()}, so ranges are unknown: {remedy}."))
        return base

    def _in_time(self, base: Remedy) -> tuple[Remedy, float] | None:
        """With the SNR of the echo; a lock counts for more than any."""
        config = self._trials.config_with(base.changes)
        if config is None:
            return None
        if config.radio.sync == "direct":
            return (base, math.inf) if self._trials.run(base).locked else None
        outcome = self._trials.run(base)
        if outcome.echo and (self._in_window or self._may_be_echo):
            return base, outcome.snr_db
        if self._in_window:
            return None
        direct = {"radio.sync": "direct"}
        text = (
            f"{self._late()}. If the strongest pulses are the direct path, {flags(direct)} counts "
            "ranges from them; if they are an echo, ranges cannot be known."
        )
        synced = base.also(Finding("start", text), direct)
        # A lock on a lone echo would hide it, and one on a moving echo would shift the others.
        if (self._still or not self._may_be_echo) and (outcome := self._trials.run(synced)).echo:
            return synced, outcome.snr_db
        if self._may_be_echo and (far := beyond_range(self._trials, base, config, self._delay)):
            return far, self._trials.run(far).snr_db
        return None

    def _recentered(
        self, base: Remedy, offset: float, error: float, refine: bool
    ) -> tuple[Remedy, float] | None:
        """The roundest offset within ``error`` of one that works."""
        config = self._config
        key, now, sign = "radio.center", config.center, -1
        if config.center == 0:
            key, now, sign = "waveform.carrier", config.waveform.carrier, 1
        # An LO that follows the hops has no centre.
        count = _MOST_CENTERS if config.dwell is None else 0
        # A window of many Doppler shifts finds the echo at any of these offsets, or at none.
        span = config.waveform.carrier * np.ptp(config.window.stretch)
        if span > max(4 * error, 1 / config.waveform.pri):
            count = min(count, 2)
        for shift in islice(filter(None, roundest(offset, error)), count):
            change = {key: now + sign * shift}
            text = (
                f"{self._off_center(shift)}, give or take {rough(error, 'Hz')}: {flags(change)}, "
                "or the exact value, since any error in it shifts the velocities."
            )
            if (found := self._in_time(base.also(Finding("off_center", text), change))) is None:
                continue
            outcome = self._trials.run(found[0])
            if math.isinf(found[1]):
                return found
            if not outcome.steady and refine:
                # An offset δ that is left over adds −δ·λ/2 to the velocity, but not to the range.
                hertz = 2 * config.waveform.carrier / config.medium.speed
                left, deviation = (hertz * value for value in outcome.excess)
                return self._recentered(base, shift - left, SPREAD * deviation, False)
            if outcome.steady:
                return found
        return None

    def _faster(self, base: Remedy) -> tuple[Remedy, float] | None:
        config = self._config
        if config.radio.sync == "direct" or not self._may_be_echo:
            return None
        ends = (self._offset + self._error, self._offset - self._error)
        stretches = [max(1 + end / config.waveform.carrier, 0.1) for end in ends]
        low, high = (velocity_of(stretch, config.medium.speed) for stretch in stretches)
        slowest, fastest = velocities_of(config)
        # So far out, an echo is less likely than an LO that is off, and slow to search for.
        if max(abs(low), abs(high)) > 16 * max(abs(slowest), abs(fastest)):
            return None
        margin = (fastest - slowest) / 4
        return beyond_velocity(self._trials, base, config, low - margin, high + margin)

    def _off_center(self, offset: float) -> str:
        side = "above" if offset > 0 else "below"
        return f"The hops are off centre, {with_prefix(abs(offset), 'Hz', 4)} {side} the config's"

    def _late(self) -> str:
        config = self._config
        samples = round(self._delay * config.radio.sample_rate)
        side = "after" if samples > 0 else "before"
        return f"The code does not start at sample 0, but about {abs(samples)} samples {side} it"
