"""Each compiled kernel against a plain NumPy twin."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rsfsdr
from rsfsdr.estimator.disturbance.levels import gate_levels, noise_levels
from rsfsdr.estimator.disturbance.projections import remove_leakage, remove_static
from rsfsdr.estimator.plan import Plan, Task
from rsfsdr.estimator.refinement import newton
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.estimator.search.coarse import Candidate
from tests.runs import noise

SMALL = {"waveform.pulses": 24, "waveform.slots": 7, "search.range": [500, 2500]}
CASES = {
    "sdr": ("sdr", SMALL | {"radio.center": 5.80012345e9}),
    "paper": ("paper", {"waveform.envelope": "tukey"}),
    "ofdm": ("paper", {"waveform.code": "ofdm", "waveform.envelope": "hann"}),
}


def setting(name, **task):
    config = rsfsdr.load_config(*CASES[name])
    plan = Plan(config.train().shifted(1500), Task(config.window, **task))
    return plan, np.pad(noise(np.random.default_rng(3), config.cpi_samples + 4000), 500)


def residual_of(samples, plan):
    return Residual(samples.copy(), (0, samples.size), False, 1.0, plan)


def power_at(samples, plan, middle_delay, dilation):
    replica = plan.train.echo(
        middle_delay - dilation * plan.middle, 1 / (1 + dilation), samples.size
    )
    return abs(np.vdot(replica, samples)) ** 2 / np.vdot(replica, replica).real


@pytest.mark.parametrize("name", ["sdr", "paper"])
def test_compress(name):
    plan, samples = setting(name)
    grid, gated = plan.grid, residual_of(samples, plan).search._gated
    for group, gate in [(0, 0), (len(grid.dilations) // 2, 7), (-1, grid.gates - 1)]:
        dilation = grid.dilations[group]
        delay = grid.origins[group] + gate * grid.stride / plan.train.sample_rate
        index, values = plan.train.pulses(delay - dilation * plan.middle, 1 / (1 + dilation))
        twin = (values.conj() * samples[index]).sum(axis=1) / np.linalg.norm(values, axis=1)
        assert gated[group, :, gate] == pytest.approx(twin[grid.tones], abs=2e-4)


@pytest.mark.parametrize("name", CASES)
def test_scan(name):
    plan, samples = setting(name)
    search, grid = residual_of(samples, plan).search, plan.grid
    power = search.power_map() * search.noise.power
    fine = 4 * grid.cells.twiddles.shape[0]
    delays = np.arange(fine) + 0.5 - fine / 2
    dilations = np.arange(2 * grid.half) + 0.5 - grid.half
    turns = np.outer(delays, grid.cells.delay_turns)[:, None]
    turns = turns + np.outer(dilations, grid.cells.dilation_turns[-1])
    twin = np.exp(2j * np.pi * turns) @ (search._gated[-1] * search._amplitudes[:, None])
    assert power[-1] == pytest.approx((np.abs(twin) ** 2).max(axis=0).T, rel=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_find_peaks_and_refine(name):
    plan, samples = setting(name)
    delay, stretch = (np.dot(limits, [0.61, 0.39]) for limits in vars(plan.window).values())
    echo = plan.train.echo(delay, stretch, samples.size)
    samples += (30 * echo / np.linalg.norm(echo)).astype(np.complex64)
    residual = residual_of(samples, plan)
    barred = np.zeros(residual.search.levels.shape, dtype=bool)
    candidate = residual.search.candidates(20.0, 1.0, (0.0, 0.0), barred)[0][0]
    (fit,) = residual.climb(candidate)

    start = np.array([delay + (1 / stretch - 1) * plan.middle, 1 / stretch - 1])
    twin = minimize(
        lambda x: -power_at(samples, plan, *(start + x * plan.units)),
        [0, 0],
        method="Nelder-Mead",
        options={"initial_simplex": [[0, 0], [0.1, 0], [0, 0.1]], "xatol": 1e-4},
    )
    # One standard deviation is 0.024 units.
    assert (np.array([fit.delay, fit.dilation]) - start) / plan.units == pytest.approx(
        twin.x, abs=0.003
    )
    assert fit.significance == pytest.approx(-twin.fun, rel=1e-4)
    assert 0.7 < candidate.power * residual.search.noise.power / -twin.fun < 1.1
    residual.subtract(fit)
    assert power_at(residual._samples, plan, fit.delay, fit.dilation) < 0.02


def test_the_joint_bound_is_that_of_a_numerical_fisher_matrix():
    plan, samples = setting("sdr")
    truth = np.array([[1e-5, 2e-7], [1e-5, 2e-7] + plan.units * [1.5, 0.8]])

    def model(values):
        return sum(
            complex(a, b)
            * plan.train.echo(d - x * plan.middle, 1 / (1 + x), samples.size)
            # The carrier's own phase is left to the amplitude, which keeps the matrix regular.
            * np.exp(2j * np.pi * plan.pulses.mean_carrier * (d - 1e-5))
            for d, x, a, b in values.reshape(2, 4)
        )

    values = np.c_[truth, [[1, 0], [0.3, 0.6]]].ravel()
    steps = np.diag(np.tile([*plan.units, 1, 1], 2) * 1e-3)
    slopes = np.array([(model(values + step) - model(values - step)) / 2 for step in steps])
    twin = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal() * steps.diagonal() ** 2
    residual = residual_of(model(values).astype(np.complex64), plan)
    fits = residual.climb(*(Candidate(0, *place) for place in truth))
    found = [[fit.spread[0], fit.spread[2]] for fit in fits]
    assert np.array(found) / twin.reshape(2, 4)[:, :2] == pytest.approx(1, abs=0.01)


def test_remove_static():
    plan, samples = setting("sdr", remove_clutter=True)
    index = plan.segments[:, None] + np.arange(plan.train.pri_samples)
    gains, carriers, twin = plan.train.gains, plan.train.carriers[:, 0], samples.copy()
    for carrier in np.unique(carriers):
        same = carriers == carrier
        twin[index[same]] -= gains[same] * (samples[index[same]] / gains[same]).mean(axis=0)
    still = np.zeros((7, plan.train.pri_samples + 8), np.complex64)
    starts, length = plan.segments, plan.train.pri_samples
    remove_static(samples, starts[None], length, plan.removed, starts, np.arange(7), still)
    assert np.abs(samples - twin).max() < 1e-5


def test_remove_leakage():
    plan, samples = setting("sdr")
    time, twin = np.arange(88) / plan.train.sample_rate, samples.copy()
    basis = np.linalg.qr(np.c_[plan.train.envelope(time), plan.train.envelope.slope(time)])[0]
    index = plan.pulses.anchors[:, None] + np.arange(88)
    twin[index] -= samples[index] @ basis @ basis.T
    remove_leakage(samples, plan.pulses.anchors[None], 82, plan.pulses, plan.pulses.anchors)
    assert np.abs(samples - twin).max() < 1e-5


def test_noise_levels_ignore_echoes_and_single_out_a_noisy_carrier():
    gated = 3 * noise(np.random.default_rng(4), 40 * 1000).reshape(40, 1000)
    gated[:, 100:200] *= 100
    gated[10:12] *= 5
    valid, bounds = np.tile([0, 1000], (40, 1)), np.arange(0, 41, 2)
    level, values, excess = noise_levels(
        gated, valid, bounds, np.ones(40), np.zeros((0, 0), np.float32), 1.0
    )
    assert (level, values) == (pytest.approx(9, rel=0.04), 40_000)
    assert excess[10:12] == pytest.approx(25, rel=0.15)
    assert (np.delete(excess, [10, 11]) == 1).all()
    weights = np.linspace(0, 1, 40)
    assert 2 * gate_levels(gated[None], weights, 2.0)[0][0] == pytest.approx(
        weights @ abs(gated) ** 2, rel=1e-5
    )


def test_an_echo_that_rounding_leaves_nothing_of_is_unknown():
    """Two echoes coincide, and rounding makes their product larger than their energies."""
    table = np.zeros((6, 7), complex)
    table[:, :6] = np.kron([[1, 1.001], [1.001, 1]], 4 * np.eye(3))
    table[0, 6], table[3, 6] = 6, 6.01
    free = np.array([[True, True, False]] * 2)
    (first, second), explained, _ = newton.solve(table, np.zeros((6, 6), complex), free)
    assert (explained, first[newton.REAL]) == pytest.approx((6**2 / 4, 6 / 4))
    assert second[newton.REAL] == second[newton.SIGNIFICANCE] == 0
    assert second[newton.VAR_DELAY] > 1e20
