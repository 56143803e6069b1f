"""Whether the samples are the config's own pulses, from a scene that stands still.

Overlapping echoes fade some hops and pull the others, so their powers can suggest another code or
centre. Their phases cannot: a still scene is one response H(f) to every pulse S_k(f), and

    H = Σ_k X_k·conj(S_k) / Σ_k |S_k|²

fits all the received X_k by least squares.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from rsfsdr.config import Config
from rsfsdr.diagnosis.pulses import SIGNIFICANT

#: The share of a pulse's energy beyond noise that the response must explain. The rest may sway.
_EXPLAINED = 0.5


def stands_still(samples: NDArray[Any], config: Config, cpi: int) -> bool:
    """One response, which ends with the search window, explains most of most of the pulses."""
    size, rate = config.pri_samples, config.radio.sample_rate
    cpis = range(cpi, cpi + min(samples.size // config.cpi_samples, 4))
    sent = np.concatenate([config.train(n).samples() for n in cpis]).reshape(-1, size)
    rows = (samples - samples.mean())[: sent.size].reshape(sent.shape)
    pulses = fft.fft(sent if np.iscomplexobj(samples) else sent.real)
    power = (np.abs(pulses) ** 2).sum(axis=0)
    response = (fft.fft(rows) * pulses.conj()).sum(axis=0) / (power + 1e-6 * power.max())
    still = fft.ifft(response * pulses)
    width = math.ceil(config.waveform.pulse_width * rate)
    lag = config.calibration.delay if config.calibration else 0.0
    still[:, max(math.ceil((config.window.delay[1] + lag) * rate) + width, 0) :] = 0
    left = np.abs(rows - still) ** 2
    # Each PRI has its own noise, since a burst may cover it.
    noise = np.median(uniform_filter1d(left, width, mode="wrap"), axis=1)
    excess = (np.abs(rows) ** 2).sum(axis=1) - size * noise
    explained = excess - (left.sum(axis=1) - size * noise)
    # In noise alone, the fit takes at most one value for each frequency.
    chance = (size + SIGNIFICANT * math.sqrt(size)) / len(rows)
    return bool(np.median(explained - np.maximum(_EXPLAINED * excess, chance * noise)) > 0)
