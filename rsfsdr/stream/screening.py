"""Channels of an array that hold nothing of their own: dead ones, and copies of another."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Complexes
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
    copies = [
        (a, b)
        for a, b in combinations(live, 2)
        if _is_copy(some[a], some[b])
        and _is_copy(*(_read(excerpt, c, own[1] - own[0]) for c in (a, b)))
    ]
    faults += [
        f"Channel {b} is a copy of channel {a}, as where one microphone is shown as stereo"
        for a, b in copies
    ]
    # Which element a copied signal has come from is not known.
    live = [c for c in live if not any(c in pair for pair in copies)] or live[:1]
    outcome = "that is left out" if len(live) > 1 else "there is no azimuth"
    return replace(frame, live=tuple(live), faults=tuple(f"{one}, so {outcome}." for one in faults))


def _read(excerpt: Excerpt, channel: int, count: int) -> Complexes:
    parts, end = [], min(excerpt.first + count, excerpt.last)
    for chunk in excerpt.chunks:
        if chunk.start < end:
            parts.append(
                chunk.samples[channel, max(excerpt.first - chunk.start, 0) : end - chunk.start]
            )
    return np.asarray(np.concatenate(parts), np.complex64)


def _is_flat(samples: Complexes) -> bool:
    return bool((samples == samples[0]).all())


def _is_copy(one: Complexes, other: Complexes) -> bool:
    """At any gain. Pulses and bursts may well be alike in both, so the quietest stretch decides."""
    shared, own = complex(np.vdot(one, other)), float(np.vdot(one, one).real) + 1e-300
    if abs(shared) ** 2 < (1 - _COPY) * own * float(np.vdot(other, other).real):
        return False
    length = min(_SAMPLES // 4, one.size)
    x, y = (its[: one.size // length * length].reshape(-1, length) for its in (one, other))
    quiet = int(np.einsum("bn,bn->b", y.conj(), y).real.argmin())
    first, second = x[quiet].astype(complex), y[quiet].astype(complex)
    if not second.any():
        return False
    earlier = np.lib.stride_tricks.sliding_window_view(second[:-1], _ORDER)
    unforeseen = second[_ORDER:] - earlier @ np.linalg.lstsq(earlier, second[_ORDER:])[0]
    return bool(np.var(second - first * (shared / own)) < _COPY * np.var(unforeseen))
