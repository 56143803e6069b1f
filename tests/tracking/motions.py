"""Reports of made-up motions, with the errors that a least-squares fit over each CPI would have."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from rsfsdr.results.reports import Report
from rsfsdr.tracking.tracker import Tracker
from tests.output.reports import detection

_NODES, _WEIGHTS = legendre.leggauss(8)
#: From ranges at the nodes to the coefficients of the first three Legendre polynomials.
_FIT = legendre.legvander(_NODES, 2).T * _WEIGHTS * np.array([[0.5], [1.5], [2.5]])


@dataclass(frozen=True)
class Radar:
    length: float
    #: Of the mean range over a CPI, the velocity and the acceleration; None where not fitted.
    std: tuple
    snr_db: float = 20.0

    def detect(self, motion, cpi, noise=(0, 0, 0), **others):
        """``motion`` gives the range at an array of times, and ``noise`` is in bounds."""
        length, (range_std, velocity_std, acceleration_std) = self.length, self.std
        others = {"snr_db": self.snr_db} | others
        if velocity_std is None:
            range_ = float(motion(cpi * length) + noise[0] * range_std)
            return detection(range_, None, (range_std, None), **others)
        mean, slope, curve = (_FIT @ motion((cpi + (1 + _NODES) / 2) * length)).tolist()
        velocity = 2 * slope / length + float(noise[1]) * velocity_std
        range_ = mean + float(noise[0]) * range_std - velocity * length / 2
        variance = range_std**2 + (velocity_std * length / 2) ** 2
        if acceleration_std is not None:
            acceleration = 12 * curve / length**2 + float(noise[2]) * acceleration_std
            range_ += acceleration * length**2 / 12
            variance += (acceleration_std * length**2 / 12) ** 2
            others |= {"acceleration_mps2": acceleration, "acceleration_std_mps2": acceleration_std}
        correlation = -velocity_std * length / 2 / variance**0.5
        std = (variance**0.5, velocity_std)
        return detection(range_, velocity, std, crlb_correlation=correlation, **others)

    def report(self, cpi, *detections, status="ok", **others):
        return Report(cpi, 0, cpi * self.length, status, detections=detections, **others)

    def run(self, motion, cpis, rng, excess=1):
        noise = rng.normal(size=(cpis, 3)) * excess
        return [self.report(n, self.detect(motion, n, noise[n])) for n in range(cpis)]

    def tracked(self, reports):
        resolution = 2.6 * self.std[0] * 10 ** (self.snr_db / 20)
        return list(map(Tracker(self.length, resolution).tracked, reports))


SDR = Radar(0.0128, (0.36, 0.08, None))
STREET = Radar(0.0128, (0.1, 0.02, None), 32.0)
SONAR = Radar(0.32, (6e-4, 1e-3, None), 25.0)


def steady(range_, velocity, acceleration=0.0):
    return lambda t: range_ + velocity * t + acceleration * t * t / 2


def hand(t):
    return 0.5 + 0.15 * np.sin(np.pi * t + 0.4)


def braking(t):
    """From 25 m/s, an emergency stop at 9 m/s² that begins at once after a second."""
    braked = np.clip(t - 1, 0, 25 / 9)
    return 40 + 25 * (np.minimum(t, 1) + braked) - 4.5 * braked**2


def errors(reports, motion):
    """Of the first track's range, velocity and acceleration, and the errors that it states."""
    rows, step = [], 1e-3
    for report in reports:
        track = report.tracks[0]
        before, now, after = (motion(report.time_s + k * step) for k in (-1, 0, 1))
        true = now, (after - before) / (2 * step), (after - 2 * now + before) / step**2
        state = track.range_m, track.velocity_mps, track.acceleration_mps2
        rows.append([np.subtract(state, true), list(vars(track.std).values())])
    return np.array(rows).transpose(1, 0, 2)


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def numbers(reports):
    return {track.id for report in reports for track in report.tracks}
