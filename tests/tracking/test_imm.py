"""The compiled filter against one put together from Stone Soup's parts."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import beta, multivariate_normal
from stonesoup.functions import gm_reduce_single
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantAcceleration
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from rsfsdr.tracking.models import SWITCH, Model
from rsfsdr.tracking.tracker import Tracker
from tests.tracking.motions import Radar, hand

LENGTH = 0.125
EPOCH = datetime(2000, 1, 1)
#: From the state at a CPI's middle to that at its start.
BACK = ConstantAcceleration(1).matrix(time_interval=timedelta(seconds=-LENGTH / 2))


class Fit(LinearGaussian):
    def matrix(self, **_):
        return self.rows


class Sway(ConstantAcceleration):
    def matrix(self, time_interval, **_):
        rates = [[0, 1, 0], [0, 0, 1], [0, -(self.rate**2), 0]]
        return expm(np.multiply(rates, time_interval.total_seconds()))

    def covar(self, **interval):
        return ConstantAcceleration(self.noise_diff_coeff).covar(**interval)


def motion_of(model):
    motion = (Sway if model.sway else ConstantAcceleration)(model.jerk)
    motion.rate = model.sway
    return motion


def within_cpi(order):
    """The variance that unit white jerk gives the fit of this derivative, about the middle."""
    weight, power = beta(order + 1, order + 1, scale=LENGTH).pdf, 2 - order

    def response(s):
        return quad(lambda t: weight(t) * (t - s) ** power / max(power, 1), s, LENGTH)[0]

    return 2 * quad(lambda s: response(s) ** 2, LENGTH / 2, LENGTH, epsabs=0)[0]


JERK_NOISE = np.diag([within_cpi(order) for order in range(3)])


def measurement(found, jerk, time):
    """As reported: range at the start, velocity at the middle, and any acceleration."""
    std, t = found.crlb_std, LENGTH
    values, rows, covariance = [found.range_m], BACK[:1], [[std.range_m**2]]
    if found.velocity_mps is not None:
        cross = found.crlb_correlation * std.range_m * std.velocity_mps
        values, covariance = (
            [*values, found.velocity_mps],
            [[std.range_m**2, cross], [cross, std.velocity_mps**2]],
        )
        # A straight line through a parabola starts a·T²/12 short of it.
        rows = np.array([BACK[0] - [0, 0, t * t / 12], [0, 1, 0]])
        from_fit = np.array([[1, -t / 2, 0], [0, 1, 0]])
        if found.acceleration_mps2 is not None:
            from_fit = np.array([[1, -t / 2, t * t / 12], [0, 1, 0], [0, 0, 1]])
            values, rows = (
                [*values, found.acceleration_mps2],
                np.array([BACK[0], [0, 1, 0], [0, 0, 1]]),
            )
            covariance = np.pad(covariance, (0, 1))
            covariance[:, 2] = covariance[2] = from_fit[:, 2] * found.acceleration_std_mps2**2
        covariance = covariance + jerk * from_fit @ JERK_NOISE @ from_fit.T
    model = Fit(3, range(len(values)), np.array(covariance))
    model.rows = rows
    return Detection(values, time, measurement_model=model)


def reference(reports, models):
    """The mean and the standard deviations at each CPI's start."""
    chances = np.full(len(models), 1 / len(models))
    transitions = (1 - SWITCH) * np.eye(len(models)) + SWITCH * chances
    first = reports[0].detections[0]
    # Ten half cells wide. The chances of the models would remember any other start for long.
    rr, vv = 1e5 * np.pi**2 / 6 * np.square([first.crlb_std.range_m, first.crlb_std.velocity_mps])
    mean = [first.range_m + first.velocity_mps * LENGTH / 2, first.velocity_mps, 0]
    filters = [GaussianState(mean, np.diag([rr + vv * LENGTH**2, vv, 25]), EPOCH)] * len(models)
    for report in reports:
        time, shares = EPOCH + timedelta(seconds=report.time_s), transitions * chances[:, None]
        means = StateVectors([each.state_vector for each in filters])
        covariances = np.stack([each.covar for each in filters], axis=2)
        then, chances, filters, starts = filters[0].timestamp, shares.sum(axis=0), [], []
        for m, model in enumerate(models):
            motion, half = motion_of(model), timedelta(seconds=LENGTH / 2)
            mixed = GaussianState(*gm_reduce_single(means, covariances, shares[:, m]), then)
            state = KalmanPredictor(motion).predict(mixed, time)
            for found in report.detections:
                seen, updater = measurement(found, model.jerk, time), KalmanUpdater(None)
                expected = updater.predict_measurement(state, seen.measurement_model)
                density = multivariate_normal(
                    np.ravel(expected.mean), expected.covar, allow_singular=True
                )
                chances[m] *= density.pdf(np.ravel(seen.state_vector))
                state = updater.update(SingleHypothesis(state, seen, expected))
            filters.append(state)
            back, noise = motion.matrix(time_interval=-half), motion.covar(time_interval=half)
            starts.append((back @ state.state_vector, back @ state.covar @ back.T + noise))
        chances /= chances.sum()
        means, covariances = zip(*starts, strict=True)
        mean, covariance = gm_reduce_single(StateVectors(means), np.stack(covariances, 2), chances)
        yield np.ravel(mean), np.sqrt(np.diag(covariance))


@pytest.mark.parametrize(
    "models",
    [[Model(1, 10.0)], [Model(1, 0.3), Model(1, 3.0, sway=2.0), Model(1, 30.0)]],
    ids=["Kalman", "IMM"],
)
def test_the_filter_is_stone_soups(models):
    rng, reports = np.random.default_rng(1), []
    for n in range(60):
        # Every kind of detection, with a bound of its own, and some CPIs without any.
        stds = (rng.uniform(0.5, 2, 3) * (1e-3, 1e-2, 0.3)).tolist()
        known = rng.choice([1, 2, 3]) if n > 3 else 2
        radar = Radar(LENGTH, (*stds[:known], *[None] * (3 - known)), 30)
        found = [radar.detect(hand, n, rng.normal(size=3))] * (n % 11 < 9)
        reports.append(radar.report(n, *found))
    tracker = Tracker(LENGTH, models=models)
    pairs = list(zip(map(tracker.tracked, reports), reference(reports, models), strict=True))
    for report, (mean, std) in pairs[2:]:
        [track] = report.tracks
        state = track.range_m, track.velocity_mps, track.acceleration_mps2
        assert np.abs((state - mean) / std).max() < 1e-6
        assert list(vars(track.std).values()) == pytest.approx(std, rel=1e-6)
