"""Cars, walkers and drones as sums of points, made without the simulator.

Each function gives the scatterers' shares of the power, and their ranges over time as offsets from
the object's own steady course: ``offsets(t)`` has a row for each scatterer.
"""

import numpy as np

from tests.estimator.street import C, Street


def car(rng, speed):
    """Ten points over 4.5 m, and a twentieth of the power in eight that circle on two axles."""
    powers, places = rng.exponential(size=10), rng.uniform(-2.25, 2.25, 10)
    powers *= 0.95 / powers.sum()
    places, drifts = places - places @ powers / 0.95, rng.normal(0, 0.05, 10)
    axles, radii = np.repeat([-1.35, 1.35], 4), rng.uniform(0.08, 0.25, 8)
    angles = rng.uniform(0, 2 * np.pi, 8)

    def offsets(time):
        wheels = axles[:, None] + radii[:, None] * np.sin(speed / 0.32 * time + angles[:, None])
        return np.vstack([places[:, None] + drifts[:, None] * time, wheels])

    return np.r_[powers, np.full(8, 0.05 / 8)], offsets


def walker(rng, speed):
    """Torso and head bob at twice the stride rate. Thighs, shins, feet and arms swing at it."""
    stride, start = 2 * np.pi * 0.9, rng.uniform(0, 2 * np.pi)
    swings = np.array([0.3, 0.6, 1.0, -0.5, -0.3, -0.6, -1.0, 0.5]) * speed / stride
    places = rng.uniform(-0.1, 0.1, 10)

    def offsets(time):
        bob = 0.02 * np.sin(2 * (stride * time + start))
        return places[:, None] + np.vstack(
            [bob, bob, *np.outer(swings, np.sin(stride * time + start))]
        )

    return np.r_[0.5, 0.1, np.full(8, 0.05)], offsets


def drone(rng, _speed):
    """A body, and a twentieth of the power along the blades of four rotors."""
    hubs, rates = rng.uniform(-0.15, 0.15, 4), 2 * np.pi * rng.uniform(80, 100, 4)
    angles, radii = rng.uniform(0, 2 * np.pi, 4), np.array([-0.11, -0.07, -0.03, 0.03, 0.07, 0.11])

    def offsets(time):
        turns = np.sin(rates[:, None] * time + angles[:, None])
        blades = hubs[:, None, None] + radii[:, None] * turns[:, None]
        return np.vstack([0 * time, blades.reshape(24, -1)])

    return np.r_[0.95, np.full(24, 0.05 / 24)], offsets


def echo_of(street, cpi, powers, ranges):
    """[pulse, sample] for scatterers of these SNRs, at ``ranges[scatterer, pulse]``."""
    config, time = street.config, street.fast / street.rate
    carriers, delays = config.train(cpi).carriers, 2 * ranges[..., None] / C
    x = np.clip((time - delays) / config.waveform.pulse_width, 0, 1)
    x *= 1 - x
    shapes = x * x * x
    sizes = powers / np.sqrt(np.einsum("spn,spn->s", shapes, shapes))
    # exp(2πj((f − LO)·t − f·τ)), as one factor for each scatterer and one for each sample.
    turns = sizes[:, None] * np.exp(-2j * np.pi * carriers * delays)[..., 0]
    parts = np.stack([turns.real.T, turns.imag.T], axis=1) @ shapes.transpose(1, 0, 2)
    return (parts[:, 0] + 1j * parts[:, 1]) * np.exp(2j * np.pi * (carriers - config.center) * time)


class Traffic(Street):
    """A street with ``objects``: each a kind, a range, a velocity and an SNR in decibels."""

    def __init__(self, effects, objects, seed=0, keys=None, points=()):
        super().__init__(effects, points, seed, keys)
        self.objects = []
        for kind, range_, velocity, snr_db in objects:
            shares, offsets = kind(self.rng, velocity)
            phases = np.exp(2j * np.pi * self.rng.random(shares.size))
            amplitudes = np.sqrt(shares * 10 ** (snr_db / 10)) * phases
            self.objects.append((amplitudes, range_, velocity, offsets))

    def scene(self, cpi):
        time = cpi * self.config.cpi_seconds + self.slow
        return super().scene(cpi) + sum(
            echo_of(self, cpi, amplitudes, range_ + velocity * time + offsets(time))
            for amplitudes, range_, velocity, offsets in self.objects
        )
