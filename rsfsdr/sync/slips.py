"""Follow the leakage, or a cable, and notice when the stream slips without a report.

A slip moves all that is received. A target that comes or goes moves one path among others, and a
shift then explains at most 57% of the change. docs/radios.md states the test in full.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Products
from rsfsdr.sync.echo_pattern import Comparison, pattern_of
from rsfsdr.sync.leakage import PathMeter, Pulses, Span, powers

#: In samples. Less than this is taken for drift, and followed.
LEAST_STEP = 0.1
#: The chance that Gaussian scatter passes one test of a shift.
_FALSE_ALARM = 1e-9
#: A shift must explain so many times what it leaves beyond the usual residual. Before the scatter
#: of shifts is known, it must explain the second many times what it leaves beyond the noise.
_DOMINANCE, _OUTRIGHT = 3.0, 6.0
#: One more path can come close to a small shift if there are only two carriers, or if it is
#: stronger than the leakage. It then turns the common phase too, which a slip does not.
_STRICT_DOMINANCE, _LITTLE_TURN = 50.0, math.pi / 6
#: The share of its power by which a shifted path may differ from its pattern.
_MOST_CHANGE = 0.15
#: A path with less likeness to its pattern, or more change, may be anywhere.
_LEAST_LIKENESS, _LITTLE_CHANGE = 0.7, 0.05
#: The weakest path that is followed, per CPI, and how weak the first may be beside the strongest.
_LEAST_SNR, _LEAKAGE_SHARE = 700.0, 0.01
#: The usual residual and scatter are means over about so many CPIs.
_MEMORY = 32
_LOOK_SECONDS = 1.0
#: So many pulses of a CPI, on carriers that its first half had, can prove that a path is still.
_PROOF_PULSES = 8


@dataclass(frozen=True)
class Slip:
    #: How many samples later everything now arrives, or None if the step lies within this CPI:
    #: the next one will then measure it.
    samples: float | None


@dataclass
class _Path:
    delay: float
    pattern: Products
    #: Its peak in the power profile, over the pattern's power.
    prominence: float
    #: The power of the white noise in one sample.
    noise: float
    #: The last samples that held it.
    last_seen: Span
    #: It has been seen twice in one place.
    proven: bool = False
    #: The usual residual of a pulse, and the energy that a shift usually explains in a CPI.
    residual: float = 0.0
    scatter: float = 0.0
    cpis: int = 0
    #: The last CPI differed from the pattern, and was not learned from.
    doubted: bool = False
    #: It seemed to step within the last CPI.
    stepped: bool = False
    #: A whole CPI has gone by without it.
    silent: bool = False
    #: Samples have been lost since it was last seen.
    interrupted: bool = False

    def seen(self, span: Span, pattern: Products) -> None:
        self.last_seen, self.pattern = span, pattern
        self.doubted = self.silent = self.interrupted = False


class SlipWatch:
    """Give it each whole CPI that it ``wants``, in order. Its verdicts depend on those alone."""

    def __init__(self, config: Config) -> None:
        self._config, self._meter = config, PathMeter(config)
        #: The path that is followed, and the one to go back to if that is not proven.
        self._path: _Path | None = None
        self._former: _Path | None = None
        #: By how many samples the stream has slipped in all.
        self.offset = 0.0
        self._begun = False
        self._interval = max(round(_LOOK_SECONDS / config.cpi_seconds), 1)
        pulses = config.waveform.pulses
        halves = {pulses >> n for n in range(pulses.bit_length() - 1)}
        #: A step shows in one of these numbers of last pulses, wherever in the CPI it lies.
        self._counts = np.array(sorted(halves | {min(pulses, 3)}, reverse=True))
        gaps = np.diff(self._meter.frequencies)
        #: From one grating lobe to the next, in samples.
        self._lobe = math.tau / float(gaps.min()) if gaps.any() else math.inf

    def wants(self, index: int) -> bool:
        """``index`` counts from the stream's first CPI. Without a path, it looks now and then."""
        return self._path is not None or index % self._interval == 0 or index in (1, 4, 16)

    def interrupt(self) -> None:
        """Samples were lost, so the radio may have started anew, with another phase."""
        if self._path is not None:
            self._path.interrupted = True

    def inspect(self, span: Span) -> Slip | None:
        with np.errstate(all="ignore"):
            if self._path is not None:
                return self._follow(self._path, span)
            first, self._begun = not self._begun, True
            if first and self._steps_within(span):
                return Slip(None)
            self._look(span)
        return None

    def _steps_within(self, span: Span) -> bool:
        """The first CPI has none before it, so each half is held against the other's far end."""
        half = (span.last - span.first) // 2
        for anchor, end in ((span.beginning, span.ending), (span.ending, span.beginning)):
            self._look(anchor(half), _PROOF_PULSES // 2)
            path, self._path = self._path, None
            if path is None or not path.proven:
                continue
            for count in self._counts[1:]:
                part = end(int(count) * self._meter.pri)
                here = self._compare(path, part, path.delay)
                changed = here is not None and here.residual > 2 * path.residual
                if changed and (moved := self._moved(path, part, lost=True)):
                    if part.first == span.first:
                        path.delay, path.last_seen = moved[0], part
                    self._path, path.stepped = path, True
                    return True
        return False

    def _look(self, span: Span, proof: int = _PROOF_PULSES) -> None:
        """Take up the first strong path that stands still, or else the strongest."""
        meter, config = self._meter, self._config
        peaks = [p for p in meter.peaks(span) if p.snr * config.waveform.pulses > _LEAST_SNR]
        if not peaks:
            return
        lag = self.offset + (config.calibration.delay if config.calibration else 0.0) * (
            config.radio.sample_rate
        )
        strong = [peak for peak in peaks if peak.energy >= _LEAKAGE_SHARE * peaks[0].energy]
        first = min(strong, key=lambda peak: (peak.place - lag + meter.pri / 8) % meter.pri)
        reach = math.ceil(max(config.window.delay[1], 0) / config.waveform.pri) + 1
        for peak in dict.fromkeys([first, peaks[0]]):
            delay = meter.decoded(span, peak.place, lag, min(reach, config.waveform.pulses))
            pulses = meter.measure(span, delay)
            half, blank = len(pulses.slots) // 2, np.zeros((meter.frequencies.size, 2), complex)
            if not (half and np.isfinite(pulses.values).all() and pulses.values.any()):
                continue
            early = pattern_of(Pulses(pulses.values[:half], pulses.slots[:half]), blank)
            late = Comparison(meter, Pulses(pulses.values[half:], pulses.slots[half:]), early)
            prominence = peak.energy / float(powers(pulses.values).mean())
            path = _Path(delay, pattern_of(pulses, blank), prominence, peak.energy / peak.snr, span)
            # Where the carriers do not come twice in a CPI, the next one has to prove it.
            if late.count < proof or self._prove(path, late):
                self._path, self._former = path, self._path
                return

    def _prove(self, path: _Path, again: Comparison) -> bool:
        """A target that moves must not be followed."""
        shift = abs(again.trends(np.array([again.count])).shifts[0])
        error = math.sqrt(again.residual / (4 * again.count * again.curvature))
        path.proven = again.residual < again.power / 2 and shift < LEAST_STEP / 4 + 4 * error
        path.residual = again.residual
        return path.proven

    def _follow(self, path: _Path, span: Span) -> Slip | None:
        now = self._compare(path, span, path.delay)
        if now is None:
            return None
        if not path.proven:
            if not self._prove(path, now):
                self._path = self._former
                return self.inspect(span) if self._path else None
            path.seen(span, now.renewed())
        trends = now.trends(self._counts)
        lost = trends.likeness < _LEAST_LIKENESS
        lost |= now.share_over(4 * path.residual + _LITTLE_CHANGE * now.power, self._counts) > 1 / 3
        stirred = trends.explained > 9 * max(path.scatter, path.residual / 4)
        stirred &= np.abs(trends.shifts) > LEAST_STEP / 2
        suspect = lost | stirred | (np.abs(trends.envelope_shifts) > self._lobe / 2)
        for index in np.flatnonzero(suspect):
            part = span.ending(int(self._counts[index]) * self._meter.pri)
            if (moved := self._moved(path, part, bool(lost[index]))) is not None:
                path.stepped = bool(index)
                return Slip(None if index else self._move(path, span, *moved))
        path.stepped = False
        if suspect.any() and not path.doubted:
            path.doubted = True
        elif lost[0]:
            path.silent = True
            self._look(span)
        else:
            path.cpis += 1
            weight = 1 / min(path.cpis, _MEMORY)
            path.scatter += weight * (float(trends.explained[0]) - path.scatter)
            path.residual += max(weight, 0.25) * (now.residual - path.residual)
            path.seen(span, now.renewed())
        return None

    def _compare(self, path: _Path, span: Span, delay: float) -> Comparison | None:
        pulses = self._meter.measure(span, delay)
        found = Comparison(self._meter, pulses, path.pattern)
        return found if found.count > 1 and np.isfinite(pulses.values).all() else None

    def _moved(self, path: _Path, span: Span, lost: bool) -> tuple[float, Comparison] | None:
        """The path's new delay, if these samples show that it has one."""
        if (here := self._compare(path, span, path.delay)) is None:
            return None
        starts = [path.delay]
        if lost:
            energy = path.prominence * here.power
            alike = [peak for peak in self._meter.peaks(span) if 1 / 3 < peak.energy / energy < 3]
            starts += [self._meter.decoded(span, peak.place, path.delay) for peak in alike[:4]]
        places = filter(None, (self._aligned(path, span, start) for start in starts))
        best = min(places, key=lambda place: place[1].residual, default=None)
        return best if best and self._is_slip(path, here, *best) else None

    def _aligned(self, path: _Path, span: Span, delay: float) -> tuple[float, Comparison] | None:
        """The delay near this one at which the pattern fits best."""
        reach = 1 / self._meter.sharpness
        for coarse in (True, True, False, False):
            if (there := self._compare(path, span, delay)) is None:
                return None
            step = there.best_shift() if coarse else there.trends(self._counts[:1]).shifts[0]
            delay += float(np.clip(np.nan_to_num(step), -reach, reach))
        if (there := self._compare(path, span, delay)) is None:
            return None
        # Only the envelope tells grating lobes apart, and its model holds for small shifts alone.
        for lobe in (self._lobe, -self._lobe) * (self._lobe < self._meter.width):
            while (beside := self._compare(path, span, delay + lobe)) and (
                beside.residual < there.residual
            ):
                delay, there = delay + lobe, beside
        return delay, there

    def _is_slip(self, path: _Path, here: Comparison, delay: float, there: Comparison) -> bool:
        count = min(here.count, there.count)
        explained, allowance = here.residual - there.residual, 1 + math.sqrt(2 / count)
        beyond = there.residual - path.residual * allowance
        if abs(delay - path.delay) < LEAST_STEP or beyond > _MOST_CHANGE * there.power:
            return False
        # After a silence, another target could have come. It would not have the same phase.
        turned = abs(there.phase) > _LITTLE_TURN and not path.interrupted
        if path.silent and turned:
            return False
        # Fisher's test, for a residual of unknown level: each pulse gives four real numbers.
        least = _student(4 * count - 2) ** 2 / (4 * count - 2)
        if (turned or len(path.pattern) == 2) and abs(delay - path.delay) < self._meter.width:
            least = max(least, _STRICT_DOMINANCE)
        # Noise is in the pattern too, as a mean over each carrier's pulses.
        white = 2 * path.noise * (1 + min(len(path.pattern) / self._counts[0], 1))
        outright = explained > max(_OUTRIGHT, least) * (there.residual - white * allowance) and (
            count * explained > _student(_MEMORY) ** 2 * max(path.noise, path.residual / 4)
        )
        unusual = path.cpis > 0 and count * explained > (
            _student(min(path.cpis, _MEMORY)) ** 2 * max(path.scatter, path.residual / 4)
        )
        dominant = explained > max(_DOMINANCE, least) * beyond
        confirms = path.stepped and count > self._counts[0] / 2 and explained > max(beyond, 0)
        if not (confirms or (dominant and (outright or unusual))):
            return False
        # Two paths can be alike, and one of them vanish.
        before = self._compare(path, path.last_seen, delay)
        return before is None or before.residual > there.residual + explained / 8

    def _move(self, path: _Path, span: Span, delay: float, there: Comparison) -> float:
        """A total within the measurement's doubt of whole samples is taken to be whole."""
        # The step may lie early in this CPI, so its second half gives the size.
        span = span.ending((span.last - span.first) // 2)
        delay, there = self._aligned(path, span, delay) or (delay, there)
        offset = self.offset + delay - path.delay
        doubt = min(max(math.sqrt(there.residual / there.curvature), LEAST_STEP / 5), LEAST_STEP)
        if abs(offset - round(offset)) < doubt:
            offset = float(round(offset))
        step, self.offset = offset - self.offset, offset
        path.delay += step
        path.seen(span, (self._compare(path, span, path.delay) or there).renewed())
        return step


@cache
def _student(degrees_of_freedom: int) -> float:
    """What the magnitude of Student's t passes with the chance of a false alarm."""
    from scipy.special import stdtrit

    return -float(stdtrit(degrees_of_freedom, _FALSE_ALARM / 2))
