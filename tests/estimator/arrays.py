"""Targets before a line of elements, from formulas that share no code with the product."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import rsfsdr
from tests.background.rooms import END, RATE, SPEED, oversampled
from tests.estimator.street import C, Street
from tests.runs import noise

WAVELENGTH = C / 5.8e9
#: Short CPIs, so that thousands of them take little time.
RADAR = {
    "waveform.slots": 16,
    "waveform.step": 1e6,
    "waveform.pulses": 64,
    "waveform.pulse_width": 2e-6,
    "waveform.pri": 12e-6,
    "waveform.code_period": 1,
    "search.range": [300, 900],
    "search.velocity": [-300, 300],
    "scene.targets": [],
}
SONAR = {
    "radio.sync": "start",
    "search.clutter": "keep",
    "search.range": [0.2, 0.8],
    "search.velocity": [-0.4, 0.4],
    "search.acceleration": None,
    "scene.targets": [],
}


def line(count, wavelengths=0.5):
    return [n * wavelengths * WAVELENGTH for n in range(count)]


def radar(positions, keys=()):
    return rsfsdr.load_config("sdr", RADAR | {"array.positions": positions} | dict(keys))


def sonar(positions, keys=()):
    return rsfsdr.load_config("room", SONAR | {"array.positions": positions} | dict(keys))


class Point(NamedTuple):
    """At the CPI's start. It also moves ``across`` the line of sight, clockwise, in m/s."""

    range_m: float
    velocity: float
    azimuth: float
    snr_db: float
    across: float = 0.0

    def at(self, time):
        """As y + j·x."""
        place = self.range_m + (self.velocity + 1j * self.across) * time
        return place * np.exp(1j * np.radians(self.azimuth))


@dataclass
class Stage:
    """Every CPI holds the same points, at new phases. The noise has unit power in each channel."""

    config: rsfsdr.Config

    def echo(self, point):
        """As [channel, sample], with the point's SNR over all channels."""
        config, wave, speed = self.config, self.config.waveform, self.config.medium.speed
        now = np.arange(config.cpi_samples) / config.radio.sample_rate
        pulse = np.arange(config.cpi_samples) // config.pri_samples
        places, met = 1j * np.array(config.array.positions)[:, None], now
        for _ in range(8):
            back = np.abs(point.at(met) - places) / speed
            met = now - back
        delay = back + np.abs(point.at(met) - 1j * config.array.transmitter) / speed
        within = np.arange(config.cpi_samples) % config.pri_samples / config.radio.sample_rate
        x = np.clip((within - delay) / wave.pulse_width, 0, 1)
        shape = (x * (1 - x)) ** 3 if wave.envelope == "poly3" else np.sin(np.pi * x) ** 2
        carriers = config.train().carriers[pulse, 0]
        turns = (carriers - config.center) * within - carriers * delay
        turns -= config.center * (now - within) % 1
        echo = shape * np.exp(2j * np.pi * turns)
        return echo * 10 ** (point.snr_db / 20) / np.linalg.norm(echo)

    def samples(self, points, cpis, seed):
        rng, config = np.random.default_rng(seed), self.config
        shape = config.elements, cpis + 1, config.cpi_samples
        samples = noise(rng, np.prod(shape)).reshape(shape)
        # Of a real tone only the half at positive frequencies counts as the echo.
        samples, size = (samples, 1) if config.center else (samples * np.float32(2**0.5), 2)
        for point in points:
            turns = np.exp(2j * np.pi * rng.random(cpis + 1)).astype(np.complex64)
            samples += size * self.echo(point).astype(np.complex64)[:, None] * turns[:, None]
        samples = samples.reshape(config.elements, -1)
        return samples if config.center else samples.real

    def reports(self, points, cpis, seed):
        # The whole of the spare CPI would be estimated too.
        samples = self.samples(points, cpis, seed)[:, : -self.config.cpi_samples // 4]
        reports = rsfsdr.Receiver(self.config).push(samples)
        assert len(reports) == cpis
        return reports

    def truth(self, point):
        """Range at the start; velocity and azimuth at the middle."""
        middle = point.at(self.config.cpi_seconds / 2)
        heading = point.at(1.0) - point.at(0.0)
        velocity = (heading * middle.conjugate()).real / abs(middle)
        return np.array([point.range_m, velocity, np.degrees(np.angle(middle))])

    def bound(self, point, crossing=False):
        """The deviations of ``truth``, from a numerical Fisher matrix.

        The point is known to move along the line of sight, unless it is ``crossing``.
        """
        size = self.config.medium.speed / self.config.waveform.carrier * 1e-4
        rate, echo = size / self.config.cpi_seconds, self.echo(point).ravel()
        steps = {"range_m": size, "velocity": rate, "azimuth": 1e-3}
        steps |= {"across": 10 * rate} if crossing else {}
        columns, slopes = [echo, 1j * echo], [np.zeros(3)] * 2
        for name, step in steps.items():
            more, less = (point._replace(**{name: getattr(point, name) + s}) for s in (step, -step))
            change = (self.echo(more) - self.echo(less)).ravel()
            # What only turns the whole echo is in the amplitude's columns already.
            columns.append(change - echo * np.vdot(echo, change) / np.vdot(echo, echo))
            slopes.append(self.truth(more) - self.truth(less))
        columns, slopes = np.array(columns), np.array(slopes)
        covariance = np.linalg.inv(2 * (columns.conj() @ columns.T).real)
        return np.sqrt((slopes.T @ covariance @ slopes).diagonal())


def values_of(detections):
    return np.array([(d.range_m, d.velocity_mps, d.azimuth_deg) for d in detections])


def bars_of(detections):
    return np.array(
        [(d.crlb_std.range_m, d.crlb_std.velocity_mps, d.azimuth_std_deg) for d in detections]
    )


def street_samples(effects, cars, positions, seed, cpis, keys=None):
    """The config and the samples. Each car is a range, a velocity, an SNR and an azimuth."""
    streets = [Street(effects, cars, seed, keys, place, c) for c, place in enumerate(positions)]
    keys = {"array.positions": positions, "search.clutter": "remove", "search.range": [0, 3000]}
    config = Street(effects, cars, seed, keys | (streets[0].keys or {})).config
    return config, np.array([street.samples(cpis) for street in streets])


def circle(time):
    """A hand 40 cm away, as y + j·x."""
    return 0.4 - 0.1j + 0.08 * np.exp(2.2j * time)


def two_microphones(config, room, course, seconds, seed):
    """As ``rooms.record``, with the loudspeaker at 0. Each microphone has a tail of its own."""
    rng, ticks = np.random.default_rng(seed), np.arange(round(seconds * RATE))
    period = config.train().samples().real.astype(float)
    lead = room.size + int(rng.integers(period.size))
    sent = np.resize(period, lead + ticks.size + 500)
    direct = signal.oaconvolve(sent, room[:END])[: sent.size] * 10
    fine, channels = oversampled(direct), []
    for number, place in enumerate(config.array.positions):
        tail = np.r_[np.zeros(END + 37 * number), room[END:] * (-1) ** number]
        met = ticks / RATE - np.abs(course(ticks / RATE) - 1j * place) / SPEED
        ways = np.abs(course(met)), np.abs(course(met) - 1j * place)
        straight, echo = (
            ndimage.map_coordinates(
                fine, [4 * (lead + ticks - way / SPEED * RATE)], order=5, prefilter=False
            )
            for way in (abs(place), sum(ways))
        )
        rest = signal.oaconvolve(sent, tail)[lead:][: ticks.size]
        channels.append(
            (straight + rest + echo * 0.01 / (ways[0] * ways[1])) * 10**1.75 / direct.std()
        )
    return (channels + rng.normal(size=(len(channels), ticks.size))).astype(np.float32)
