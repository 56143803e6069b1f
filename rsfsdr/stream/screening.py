"""Channels of an array that hold nothing of their own: dead ones, and copies of another."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Complexes, Products
from rsfsdr.stream.backlog import Backlog, Excerpt
from rsfsdr.stream.frames import Frame

#: So many samples of each CPI are compared.
_SAMPLES = 512
#: Two receivers differ by their noise at least. A copy differs by less than this share of it.
_COPY = 1e-2
#: The samples from which the next one is predicted. That takes out a DC offset and a tone.
_ORDER = 3


def screened(frame: Frame, backlog: Backlog, config: Config) -> Frame:
    """With the channels that can be used, and a sentence for each that cannot."""
    own = (
        frame.start + config.pri_samples // 2,
        frame.start + config.cpi_samples - config.pri_samples // 2,
    )
    live, faults = list(frame.live if frame.parts else range(config.elements)), list(frame.faults)
    if (excerpt := backlog.around(own, own)) is None:
        return replace(frame, live=tuple(live))
    some = {c: _read(excerpt, c, _SAMPLES) for c in range(config.elements)}
    dead = [c for c in some if _is_flat(some[c]) and _is_flat(_read(excerpt, c, own[1] - own[0]))]
    if len(dead) == len(some):
        return replace(frame, live=tuple(live))
    faults = [f"Channel {c} is dead: all of its samples are the same" for c in dead] or faults
    live = [c for c in live if c not in dead] or live
    copies = [pair for pair in combinations(live, 2) if _is_copy(some[pair[0]], some[pair[1]])]
    faults += [
        f"Channel {b} is a copy of channel {a}, as where one microphone is shown as stereo"
        for a, b in copies
    ]
    # Which element a copied signal has come from is not known.
    live = [c for c in live if not any(c in pair for pair in copies)] or live[:1]
    outcome = "that is left out" if len(live) > 1 else "there is no azimuth"
    return replace(frame, live=tuple(live), faults=tuple(f"{one}, so {outcome}." for one in faults))


def _read(excerpt: Excerpt, channel: int, count: int) -> Complexes:
    samples = np.zeros(min(count, excerpt.last - excerpt.first), np.complex64)
    excerpt.read(samples, excerpt.first, (excerpt.first, excerpt.first), channel)
    return samples


def _is_flat(samples: Complexes) -> bool:
    return bool((samples == samples[0]).all())


def _is_copy(one: Complexes, other: Complexes) -> bool:
    """At any gain. Medians leave out the pulses, which two channels may well have alike."""
    x, y = one.astype(complex), other.astype(complex)
    shared, own = np.vdot(x, y), np.vdot(x, x).real + 1e-300
    if abs(shared) ** 2 < (1 - _COPY) * own * np.vdot(y, y).real or x.size < 8 * _ORDER:
        return False
    earlier = np.lib.stride_tricks.sliding_window_view(y[:-1], _ORDER)
    unforeseen = y[_ORDER:] - earlier @ np.linalg.lstsq(earlier, y[_ORDER:])[0]
    return _median(y - x * (shared / own)) < _COPY * min(_median(unforeseen), _median(y))


def _median(values: Products) -> float:
    return float(np.median(np.abs(values))) ** 2
