"""Each track's complex value in every pulse, and the micro-Doppler spectrogram of those."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rsfsdr.config import Config
from rsfsdr.results.reports import Detection, Report
from rsfsdr.simd.arrays import Complexes, Doubles, Singles
from rsfsdr.stream.views import View
from rsfsdr.tracking.tracker import Tracker

#: A window lasts about so many seconds, in which a limb keeps its velocity, and so many pulses.
_WINDOW, _FEWEST, _MOST = 0.1, 32, 4096
#: The most rows and columns.
SHAPE = 96, 256
#: Velocities are shown out to where the mean power falls under this share of the top, or the noise.
_FAINTEST = 1e-3


class Sightings:
    """Reports that bring no tracks get those of a tracker of its own."""

    def __init__(self, config: Config) -> None:
        self._tracker = None if config.tracking.enabled else Tracker.of(config)

    def of(self, report: Report, view: View | None) -> Iterator[tuple[int, Detection, Complexes]]:
        """Each track that has a detection, with its strongest one and its pulses."""
        found = (self._tracker.tracked(report) if self._tracker else report).detections
        for track in sorted({one.track for one in found if one.track} if view else ()):
            own = [n for n, one in enumerate(found) if one.track == track]
            assert view is not None
            yield track, found[own[0]], view.pulses_of(own)


class Spectrogram(NamedTuple):
    #: Over the noise, as [velocity, time], and the outer edges of those in m/s and in seconds.
    power_db: Singles
    velocities: tuple[float, float]
    times: tuple[float, float]


def spectrogram(
    starts: Doubles, pulses_of: Callable[[slice], Complexes], pulses: Doubles, wavelength: float
) -> Spectrogram:
    """Of the CPIs that start at these rising times, whose [CPI, pulse] are read as they are needed.

    ``pulses`` are the times within a CPI. What was not seen counts as zero.
    """
    pri, count = float(pulses[1] - pulses[0]), pulses.size
    length = min(max(round(_WINDOW / pri), _FEWEST), _MOST)
    firsts = np.rint((starts - starts[0]) / pri).astype(np.int64)
    total, taper = firsts.item(-1) + count, np.hanning(length + 2)[1:-1]
    columns = min(math.ceil(4 * total / length), SHAPE[1])
    windows = np.zeros((columns, length), np.complex64)
    for window, middle in zip(windows, (np.arange(columns) + 0.5) * total / columns, strict=True):
        first = round(middle - length / 2)
        own = slice(*firsts.searchsorted([first - count + 1, first + length]).tolist())
        places = firsts[own, None] - first + np.arange(count)
        inside = (places >= 0) & (places < length)
        window[places[inside]] = pulses_of(own)[inside]
    # A receding echo's phase falls, so the inverse transform has the velocities in rising order.
    lines = np.fft.fftshift(np.fft.ifft(windows * taper, 2 * length, norm="forward"), axes=1)
    power = (lines.real**2 + lines.imag**2).T / float(taper @ taper)
    means = power.mean(axis=1)
    # A target that sweeps most of the band lifts the median above the noise, which is 1.
    floor = 3 * min(float(np.median(means)), 1.0)
    shown = np.flatnonzero(means >= min(max(_FAINTEST * means.max(), floor), means.max()))
    margin = max((shown[-1] - shown[0]) // 4, 16)
    low, high = max(shown[0] - margin, 0), min(shown[-1] + margin + 1, 2 * length)
    run = -(-(high - low) // SHAPE[0])
    pooled = np.maximum.reduceat(power[low:high], np.arange(0, high - low, run))
    step = wavelength / (4 * length * pri)
    return Spectrogram(
        (10 * np.log10(np.maximum(pooled, 1.0))).astype(np.float32),
        (float(low - length - 0.5) * step, float(low + run * len(pooled) - length - 0.5) * step),
        (float(starts[0]), float(starts[0]) + total * pri),
    )
