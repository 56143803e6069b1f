"""The Cramér-Rao bound for a target of constant acceleration.

    R(t) = R0 + v·t + a·t·(t − K·Tr)/2

v is the velocity at the CPI's middle. What is heard at some instant met the target at the time t
with c·(t − sent) = R(t), so the echo changes with any θ of (R0, v, a) by

    −ṡ · 2/(c + Ṙ(t)) · ∂R(t)/∂θ.

As in ``crlb``, the Fisher matrix is 2·SNR times the inner products of those, less their parts
along s. Each pulse has its own stretch, which is taken not to change while it lasts.
"""

import math

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.theory.crlb import heard_products
from rsfsdr.theory.shapes import Doubles, shapes_of
from rsfsdr.waveform.kinematics import stretch_of
from rsfsdr.waveform.train import PulseTrain


def accelerating_crlb(
    train: PulseTrain, range_: float, velocity: float, acceleration: float, speed: float, snr: float
) -> Doubles:
    """The least covariance of (R0, v, a), in SI units. ``snr`` is a ratio, not in decibels."""
    shapes, width = shapes_of(train), train.envelope.width
    length = train.starts[-1] + train.pri_samples / train.sample_rate
    sent, closing = train.starts + width / 2, speed - velocity + acceleration * length / 2
    # The light-time equation, for the centre of each pulse, is a quadratic.
    ahead = range_ + speed * sent
    square = closing**2 - 2 * acceleration * ahead
    if not (0 < closing < 2 * speed and square.min() > 0):
        raise InputError(f"At {acceleration:g} m/s² the target would outrun the wave.")
    met = 2 * ahead / (closing + np.sqrt(square))
    velocities = velocity + acceleration * (met - length / 2)
    stretches = stretch_of(velocities, speed)
    arrivals = 2 * (met - sent) - (1 / stretches - 1) * width / 2
    products = heard_products(train, shapes, arrivals, stretches) / stretches[:, None, None]
    energies = products[:, 0, 0].real

    # 2/(c + Ṙ)·∂R/∂θ at each pulse's centre, and its slope over the time x within the pulse.
    scales, ones = (2 / (speed + velocities))[:, None], np.ones(met.size)
    levers = np.c_[ones, met, met * (met - length) / 2] * scales
    slopes = np.c_[0 * ones, ones, met - length / 2] * scales / (1 - velocities / speed)[:, None]
    turning = 1j * math.tau * shapes.carriers[:, None]
    phases = turning * levers
    # Each pulse of s and of its derivatives, in terms of (w, x·w, w′, x·w′).
    terms = np.zeros((met.size, 4, 4), dtype=np.complex128)
    terms[:, 0, 0] = 1
    terms[:, 1:] = np.stack(
        [phases - energies @ phases / energies.sum(), turning * slopes, levers, slopes], axis=2
    )
    whole = (terms.conj() @ products @ terms.swapaxes(1, 2)).sum(axis=0) / energies.sum()
    fisher = 2 * snr * (whole[1:, 1:] - np.outer(whole[1:, 0], whole[0, 1:])).real
    sizes = np.sqrt(np.outer(fisher.diagonal(), fisher.diagonal()))
    return np.asarray(np.linalg.inv(fisher / sizes) / sizes)
