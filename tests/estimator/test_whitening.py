"""The whitener's kernels against dense linear algebra."""

import numpy as np
import pytest

import rsfsdr
from rsfsdr.estimator.disturbance.covariance import Variances, factorise
from rsfsdr.estimator.disturbance.shares import polynomial_powers
from rsfsdr.estimator.disturbance.slow_time import polynomials_of
from rsfsdr.estimator.disturbance.whitening import (
    Whitener,
    analyse,
    modulation_in,
    no_whitener,
    synthesise,
)
from rsfsdr.estimator.disturbance.zone import Extent, Zone
from rsfsdr.estimator.plan import Plan, Task
from tests.runs import noise


@pytest.fixture(scope="module")
def zone():
    keys = {"waveform.pulses": 24, "waveform.slots": 4, "search.range": [0, 900]}
    config = rsfsdr.load_config("sdr", keys | {"radio.center": 5.80012345e9})
    plan = Plan(config.train().shifted(1500), Task(config.window, remove_clutter=True))
    unsteady = np.abs(plan.still_delays - 1e-6) < 2e-6
    still = noise(np.random.default_rng(1), 4 * 2100).reshape(4, -1)
    return Zone(plan, Extent(plan, unsteady, 1e4 * unsteady), still, np.ones(24, np.bool_))


def test_analysis_is_a_projection_on_modes_and_polynomials_and_synthesis_its_inverse(zone):
    basis, samples = zone.basis, noise(np.random.default_rng(2), 60_000)
    cells = analyse(samples, zone.starts, 0, basis.length, basis)
    modes = basis.modes[:, : 2 * basis.length : 2]
    for carrier, (low, high) in enumerate(zip(basis.bounds, basis.bounds[1:], strict=False)):
        pulses = basis.members[low:high]
        rows = samples[zone.starts[pulses, None] + np.arange(basis.length)]
        rows = rows * (basis.turns[pulses, None] * basis.tones[carrier, : basis.length]).conj()
        twin = basis.polynomials[low + 1 : high, : high - low] @ rows @ modes.T
        assert cells[low + 1 : high] == pytest.approx(twin, abs=1e-4)
    synthesise(samples, zone.starts, basis, -cells)
    assert np.abs(analyse(samples, zone.starts, 0, basis.length, basis)).max() < 1e-4


def test_the_polynomials_are_those_of_a_qr_factorisation_and_share_all_of_an_echo():
    rng, bounds = np.random.default_rng(3), np.array([0, 6])
    times = np.sort(rng.uniform(-1, 1, 6))
    table = polynomials_of(times, bounds)
    twin = np.linalg.qr(np.vander(times, increasing=True))[0].T
    assert np.abs(table) == pytest.approx(np.abs(twin), abs=1e-8)
    phasors = np.exp(2j * np.pi * rng.random((6, 16))).astype(np.complex64)
    powers = polynomial_powers(phasors, np.arange(6), bounds, table)
    assert powers[1:] == pytest.approx(np.abs(twin @ phasors)[1:] ** 2 / 6, abs=1e-5)


def test_the_whitener_inverts_the_covariance_of_wind_and_of_a_real_phase():
    rng = np.random.default_rng(4)
    shapes, values = noise(rng, 15).reshape(1, 3, 5).astype(complex), noise(rng, 5).astype(complex)
    wind, phase = rng.uniform(0, 50, 5), np.array([300.0, 0.0, 7.0])
    variances = Variances(wind, np.zeros(5), phase)
    inverse, factors = factorise(shapes, np.zeros(1, np.int64), np.array([0.4]), variances)
    whitener = Whitener(no_whitener().basis, 1 - inverse, factors)
    white = values - modulation_in(values[None], whitener)[0]
    parts = np.c_[shapes[0].real, shapes[0].imag]
    covariance = np.diag(np.tile(1 + 0.4 * wind, 2)) + parts.T * phase @ parts
    twin = np.linalg.solve(covariance, np.r_[values.real, values.imag])
    assert np.r_[white.real, white.imag] == pytest.approx(twin, abs=1e-9)
