"""Faults of the gain: silence, clipping, and noise under the converter's step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.diagnosis.evidence import Finding

#: Fewer clipped numbers than this share cannot hide an echo.
_CLIPPED_SHARE = 1e-3
#: Gaussian noise of half a step leaves 68% of the numbers on one level, and 84% on the best two.
#: Noise of a third of a step leaves 93% or more on two, wherever they lie.
_TWO_LEVELS_SHARE = 0.93
_STRETCHES, _FIRST = 16, 4096


def level_fault(samples: NDArray[Any], full_scale: float | None) -> Finding | None:
    real = not np.iscomplexobj(samples)
    parts = samples[np.newaxis] if real else np.stack([samples.real, samples.imag])
    varying = parts[np.ptp(parts, axis=1) > 0]
    if not varying.size:
        what = "the input is connected, chosen and not muted" if real else "the receiver runs"
        return Finding(
            "silence",
            f"The samples are all {'the same' if parts.any() else 'zero'}, without even noise: "
            f"check that {what}, and raise the gain until the noise passes the converter's step.",
        )
    share = _clipped_share(parts, full_scale)
    if share > _CLIPPED_SHARE:
        knob = "the volume or the input's gain" if real else "the receive gain (soapy.rx_gain)"
        return Finding(
            "clipping",
            f"{100 * share:.{0 if share > 0.02 else 1}f}% of the samples clip: lower {knob}.",
        )
    if all(map(_is_under_step, varying)):
        knob = "the input's gain" if real else "the receive gain (soapy.rx_gain)"
        return Finding(
            "under_step",
            f"The noise is under the converter's step, so weak echoes round away: raise {knob}.",
        )
    return None


def _clipped_share(parts: NDArray[Any], full_scale: float | None) -> float:
    if full_scale is not None and (hit := np.abs(parts) >= full_scale * (1 - 1e-6)).any():
        return float(hit.any(axis=0).mean())
    # Without a known full scale, a rail holds more numbers than all the levels near it.
    clipped = np.zeros(parts.shape, bool)
    for rail in (parts.min(), parts.max()):
        on, near = parts == rail, np.abs(parts - rail) <= 0.02 * abs(rail)
        levels = np.unique(parts[near & ~on][:64]).size
        if levels >= 2 and 2 * np.count_nonzero(on) > np.count_nonzero(near):
            clipped |= on
    return float(clipped.any(axis=0).mean())


def _is_under_step(numbers: NDArray[Any]) -> bool:
    """Whether the numbers are whole steps, and for a good part of the time keep to two of them."""
    if np.unique(numbers[:_FIRST]).size > _FIRST // 2 and np.unique(numbers[::64]).size > 2**12:
        return False  # a quick way out for floats
    gaps = np.diff(np.unique(numbers).astype(np.float64))
    if gaps.sum() > 2**16 * gaps.min():
        return False
    steps = gaps / gaps.min()
    if np.abs(steps - np.rint(steps)).max() > 0.05:
        return False
    shares = [
        np.sort(np.unique(part, return_counts=True)[1])[-2:].sum() / part.size
        for part in np.array_split(numbers, min(_STRETCHES, numbers.size))
    ]
    return bool(np.quantile(shares, 0.8) > _TWO_LEVELS_SHARE)
