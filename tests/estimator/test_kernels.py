"""Each compiled kernel against a plain NumPy twin."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rsfsdr
from rsfsdr.estimator.cpi import cpi_of
from rsfsdr.estimator.decimation import Timing
from rsfsdr.estimator.decision import least_squares
from rsfsdr.estimator.decision.moves import add
from rsfsdr.estimator.decision.scene import Bar, Scene
from rsfsdr.estimator.decision.space import Place
from rsfsdr.estimator.detector import budget_for
from rsfsdr.estimator.disturbance.levels import noise_levels
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.disturbance.projections import remove_leakage, remove_static
from rsfsdr.estimator.matched_filter import compress
from rsfsdr.estimator.model.echo_model import PulseModel
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.search.gates import gate_levels
from rsfsdr.estimator.search.scan import scan
from rsfsdr.estimator.task import Task
from tests.runs import noise

SMALL = {"waveform.pulses": 24, "waveform.slots": 7, "search.range": [500, 2500]}
CASES = {
    "sdr": ("sdr", SMALL | {"radio.center": 5.80012345e9}),
    "decimated": ("sdr", SMALL | {"radio.center": 5.80012345e9, "waveform.pulses": 56}),
    "paper": ("paper", {"waveform.envelope": "tukey"}),
    "ofdm": ("paper", {"waveform.code": "ofdm", "waveform.envelope": "hann"}),
}


def setting(name, **task):
    """The plan, noise for its buffer, and the train as that buffer holds it."""
    config = rsfsdr.load_config(*CASES[name])
    train = config.train().shifted(1500)
    samples = np.pad(noise(np.random.default_rng(3), config.cpi_samples + 4000), 500)
    return Plan(train, Task(config.window, **task)), samples, train


def scene_of(samples, plan):
    cpi = cpi_of(samples.copy(), (0, samples.size), False, 1.0, plan)
    return Scene(PulseModel(plan, Disturbance.of(cpi, plan), budget_for(plan)))


def gated_of(samples, plan):
    grid = plan.search.grid
    places = np.c_[grid.delays[:, 0], grid.dilations, 0 * grid.dilations]
    return compress(samples, plan.pulses, grid.tones, places, grid.stride, plan.search.ones)


def power_at(samples, train, middle, delay, dilation):
    replica = train.echo(delay - dilation * middle, 1 / (1 + dilation), samples.size)
    return abs(np.vdot(replica, samples)) ** 2 / np.vdot(replica, replica).real


@pytest.mark.parametrize("name", ["sdr", "paper"])
def test_compress(name):
    plan, samples, train = setting(name)
    grid, gated = plan.search.grid, gated_of(samples, plan)
    for group, gate in [(0, 0), (len(grid.dilations) // 2, 7), (-1, grid.gates - 1)]:
        delay, dilation = grid.delays[group, gate], grid.dilations[group]
        index, values = train.pulses(delay - dilation * plan.space.middle, 1 / (1 + dilation))
        twin = (values.conj() * samples[index]).sum(axis=1) / np.linalg.norm(values, axis=1)
        # All rows of a gate share a phase, which goes into the echo's amplitude.
        turn = np.exp(2j * np.pi * plan.pulses.mean_carrier * delay)
        assert gated[group, :, gate] * turn == pytest.approx(twin[grid.tones], abs=2e-4)


def test_down_conversion_is_a_mixer_and_a_windowed_sinc():
    plan, samples, train = setting("decimated")
    ddc, timing = plan.decimation, Timing(0.37, 2e-5, 1e-3, np.linspace(0, 0.3, 56))
    small = ddc.apply(samples, timing)[0]
    for k in (0, 31, 55):
        centres = ddc.row_onsets(timing)[k] + ddc.factor * np.arange(ddc.count)
        n = np.arange(int(centres[0]) - 4 * ddc.factor, int(centres[-1]) + 4 * ddc.factor)
        sent = (n - timing.origin) / (1 + timing.clock)
        step = (train.carriers[k, 0] - train.los[k]) / train.sample_rate
        turns = step * (sent - train.positions[k]) + timing.carrier * sent + timing.turns[k]
        lags = (n - centres[:, None]) / ddc.factor
        taps = np.sinc(lags) * np.maximum(1 - (lags / 3) ** 2, 0) ** 3
        twin = taps @ (samples[n] * np.exp(-2j * np.pi * turns)) / taps.sum(axis=1)
        row = small[ddc.row_starts[k] :][: ddc.count]
        assert row == pytest.approx(twin * np.sqrt(ddc.factor), abs=2e-3)


@pytest.mark.parametrize("name", ["sdr", "paper", "ofdm"])
def test_scan(name):
    plan, samples, _ = setting(name)
    grid, equaliser = plan.search.grid, scene_of(samples, plan).model.disturbance.equaliser
    gated = gated_of(samples, plan)
    cells = np.empty((*grid.delays.shape, *grid.cells.gains.shape[2:]), np.float32)
    scan(gated, grid.cells, equaliser.weights.amplitudes, np.ones(grid.delays.shape, bool), cells)
    power = np.concatenate(
        [cells[:, :, 1, grid.half - 1 :: -1], cells[:, :, 0, : grid.half]], axis=2
    )
    fine = 4 * grid.cells.twiddles.shape[0]
    delays = np.arange(fine) + 0.5 - fine / 2
    dilations = np.arange(2 * grid.half) + 0.5 - grid.half
    turns = np.outer(delays, grid.cells.delay_turns)[:, None]
    turns = turns + np.outer(dilations, grid.cells.dilation_turns[-1])
    weighted = gated[-1] * equaliser.weights.amplitudes[:, None]
    twin = np.exp(2j * np.pi * turns) @ weighted
    assert power[-1] == pytest.approx((np.abs(twin) ** 2).max(axis=0).T, rel=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_find_peaks_and_refine(name):
    plan, samples, train = setting(name)
    delay, stretch = (np.dot(limits, [0.61, 0.39]) for limits in vars(plan.task.window).values())
    echo = train.echo(delay, stretch, samples.size)
    samples += (30 * echo / np.linalg.norm(echo)).astype(np.complex64)
    empty, middle, units = scene_of(samples, plan), plan.space.middle, plan.space.units[:2]
    peak = empty.residual.peaks(Bar(20.0))[0][0]
    scene = add(empty, [peak.place])
    (found,) = scene.echoes

    start = np.array([delay + (1 / stretch - 1) * middle, 1 / stretch - 1])
    twin = minimize(
        lambda x: -power_at(samples, train, middle, *(start + x * units)),
        [0, 0],
        method="Nelder-Mead",
        options={"initial_simplex": [[0, 0], [0.1, 0], [0, 0.1]], "xatol": 1e-4},
    )
    # One standard deviation is 0.024 units. Down-conversion loses 0.1% of the echo's energy, and
    # the noise that lay there moves the rest by √(2·0.001/900).
    assert (found.place[:2] - start) / units == pytest.approx(twin.x, abs=0.003)
    assert found.significance == pytest.approx(-twin.fun, rel=5e-3 if plan.decimation else 1e-4)
    assert 0.7 < peak.power / -twin.fun < 1.1
    left = scene.residual.normal(np.array([(*found.place[:2], 0.0)])).table
    assert abs(left[0, -1]) ** 2 / left[0, 0].real < 0.02


@pytest.mark.parametrize("name", ["sdr", "decimated"])
def test_the_joint_bound_is_that_of_a_numerical_fisher_matrix(name):
    plan, samples, train = setting(name)
    units = np.array(plan.space.units[:2])
    truth = np.array([[1e-5, 2e-7], [1e-5, 2e-7] + units * [1.5, 0.8]])

    def model(values):
        return sum(
            complex(a, b)
            * train.echo(d - x * plan.space.middle, 1 / (1 + x), samples.size)
            # The carrier's own phase is left to the amplitude, which keeps the matrix regular.
            * np.exp(2j * np.pi * plan.pulses.mean_carrier * (d - 1e-5))
            for d, x, a, b in values.reshape(2, 4)
        )

    values = np.c_[truth, [[1, 0], [0.3, 0.6]]].ravel()
    steps = np.diag(np.tile([*units, 1, 1], 2) * 1e-3)
    slopes = np.array([(model(values + step) - model(values - step)) / 2 for step in steps])
    twin = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal() * steps.diagonal() ** 2
    scene = add(scene_of(model(values).astype(np.complex64), plan), [Place(*x) for x in truth])
    found = [echo.covariance[::2] for echo in scene.echoes]
    assert np.array(found) / twin.reshape(2, 4)[:, :2] == pytest.approx(1, abs=0.01)


def test_remove_static():
    plan, samples, _ = setting("sdr", remove_clutter=True)
    index = plan.segments[:, None] + np.arange(plan.train.pri_samples)
    gains, carriers, twin = plan.train.gains, plan.train.carriers[:, 0], samples.copy()
    for carrier in np.unique(carriers):
        same = carriers == carrier
        twin[index[same]] -= gains[same] * (samples[index[same]] / gains[same]).mean(axis=0)
    still = np.zeros((7, plan.train.pri_samples + 8), np.complex64)
    starts, length = plan.segments, plan.train.pri_samples
    remove_static(samples, starts[None], length, plan.removed, starts, still)
    assert np.abs(samples - twin).max() < 1e-5


def test_remove_leakage():
    plan, samples, _ = setting("sdr")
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
    shares, bounds = np.ones(gated.shape, np.float32), np.arange(0, 41, 2)
    level, values, excess = noise_levels(gated, bounds, np.ones(40), shares, 1.0)
    assert (level, values) == (pytest.approx(9, rel=0.04), 40_000)
    assert excess[10:12] == pytest.approx(25, rel=0.15)
    assert (np.delete(excess, [10, 11]) == 1).all()
    weights = np.linspace(0, 1, 40)
    assert gate_levels(gated[None], weights, np.ones((1, 1000)))[0] == pytest.approx(
        weights @ abs(gated) ** 2, rel=1e-5
    )


def test_an_echo_that_rounding_leaves_nothing_of_is_unknown():
    """Two echoes coincide, and rounding makes their product larger than their energies."""
    table = np.zeros((6, 7), complex)
    table[:, :6] = np.kron([[1, 1.001], [1.001, 1]], 4 * np.eye(3))
    table[0, 6], table[3, 6] = 6, 6.01
    free = np.array([[True, True, False]] * 2)
    (first, second), explained, *_ = least_squares.solve(table, np.zeros((6, 6), complex), free)
    assert (explained, first[least_squares.REAL]) == pytest.approx((6**2 / 4, 6 / 4))
    assert second[least_squares.REAL] == second[least_squares.SIGNIFICANCE] == 0
    assert second[least_squares.VAR_DELAY] > 1e20
