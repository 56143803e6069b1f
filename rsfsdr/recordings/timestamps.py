"""Losses that a file marks only by the times of its segments.

Between two stamps, lag = (t₁ − t₀)·fs − (samples between them). A loss makes it positive. So do a
clock's resolution, its jitter and its drift, but those also show in the other intervals: jitter
goes backwards as often as forwards, and drift grows with the interval.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice

import numpy as np

from rsfsdr.recordings.recording import Recording, Segment

_MOST_INTERVALS = 20_000
#: A host's clock is read this late at worst, in seconds.
_MOST_JITTER = 0.1
#: A crystal's error, with that of a rate that was rounded to whole hertz.
_MOST_DRIFT = 300e-6
#: The chance that jitter passes for a loss in a file of a few stamps. It falls as they get more.
_FALSE_LOSS = 0.03


def jitter_bound(lags: Sequence[float], resolution: float, rate: float) -> float:
    """The largest lag that jitter explains, in samples, judged by the lags that are negative."""
    back = np.array([-lag for lag in lags if resolution <= -lag < resolution + _MOST_JITTER * rate])
    if not back.size:
        return 0.0
    from scipy.special import stdtrit

    # Student's t, since the spread is known from few values; hosts' delays have long tails.
    factor = max(float(stdtrit(back.size, 1 - _FALSE_LOSS / len(lags))), 6.0)
    bound = max(factor * math.sqrt(np.mean(back**2)), 2 * float(back.max()))
    return min(bound, _MOST_JITTER * rate)


@dataclass(frozen=True)
class _Clock:
    """How a file's stamps behave. Lags are in samples."""

    #: Lag per sample.
    drift: float
    #: Lags under this are no loss.
    tolerance: float
    #: A lag this near a whole number is that many lost samples; None if the stamps cannot count.
    exactness: float | None


def with_timed_losses(recording: Recording, rate: float) -> Recording:
    """The recording, with a gap or a slip wherever its stamps show one."""
    timed = (step for step in _steps(recording.segments(), rate) if step[1] is not None)
    seen = [(one.time, lag, count) for one, lag, count in islice(timed, _MOST_INTERVALS)]
    if not seen:
        return recording
    first = next(one.time for one in recording.segments() if one.time is not None)
    times, lags, counts = zip(*seen, strict=True)
    clock = _fit(np.array(lags), np.array(counts), _resolution([first, *times]) * rate, rate)
    return replace(recording, segments=lambda: _marked(recording, clock, rate))


def _steps(segments: Iterable[Segment], rate: float) -> Iterator[tuple[Segment, float | None, int]]:
    """Each segment, with its lag and the samples since the stamp before, if it has a new stamp."""
    time, start = None, 0
    for segment in segments:
        # Some writers copy the first time into every segment.
        if segment.time is None or segment.time == time:
            yield segment, None, 0
            continue
        count = segment.start - start
        yield segment, None if time is None else float(segment.time - time) * rate - count, count
        time, start = segment.time, segment.start


def _resolution(times: Sequence[Decimal]) -> float:
    """In seconds: the last digit, or the unit of a coarser clock that is padded with zeros."""
    digit = 10.0 ** min(int(time.as_tuple().exponent) for time in times)
    units = (10.0**-n for n in (0, 3, 6) if all(time.scaleb(n) % 1 == 0 for time in times))
    return max(digit, next(units, 0.0))


def _fit(lags: np.ndarray, counts: np.ndarray, resolution: float, rate: float) -> _Clock:
    # Seconds since 1970 in a double, which many writers go through, come in steps of 2⁻²² s.
    floor = max(resolution * (1 - 1e-6), 0.5, 2.0**-22 * rate)
    drift = float(np.median(lags / np.maximum(counts, 1)))
    rest = np.quantile(np.abs(lags - drift * counts), 0.75)
    if lags.size < 3 or abs(drift) > _MOST_DRIFT or rest > floor + np.median(np.abs(lags)) / 4:
        drift = 0.0
    lags = lags - drift * counts
    # A drift that is measured with rounded stamps has their error too.
    tolerance = floor * (2 if drift and resolution > 1 else 1)
    jitter = jitter_bound(lags.tolist(), tolerance, rate)
    exactness = None
    if not jitter and resolution <= 1.001 and np.count_nonzero(np.abs(lags) < 0.25) >= 2:
        exactness = 0.25  # the other intervals show that this clock counts samples
    elif not jitter and resolution <= 0.025:
        exactness = resolution  # a host's clock would not hit a whole number so closely
    return _Clock(drift, tolerance + jitter, exactness)


def _marked(recording: Recording, clock: _Clock, rate: float) -> Iterator[Segment]:
    lost = 0
    for segment, lag, count in _steps(recording.segments(), rate):
        lag = 0.0 if lag is None else lag - clock.drift * count
        if abs(lag) >= clock.tolerance and not segment.counted:
            whole = clock.exactness is not None and abs(lag - round(lag)) <= clock.exactness
            # Over more than a second, the recorder was stopped rather than late.
            if whole and 0 < lag < rate:
                lost += round(lag)
                notice = f"has lost samples, by its {recording.clock}"
            else:
                segment = replace(segment, slipped=True)
                notice = (
                    f"has a jump in its {recording.clock}, which cannot count the lost samples "
                    'exactly; from there on, only radio.sync = "direct" can find the time again'
                )
            segment = replace(segment, notice=segment.notice or notice)
        yield replace(segment, start=segment.start + lost) if lost else segment
