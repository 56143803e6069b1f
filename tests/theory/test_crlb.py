import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.theory.crlb import crlb, in_range_and_velocity
from tests.theory import trains
from tests.theory.trains import DELAY, STRETCH, paper_train


def numerical_bound(train, delay, stretch, snr):
    """Invert the Fisher matrix of (τ, γ, Re x, Im x), from differences of the sampled echo."""
    train, size = train.shifted(train.length), 3 * train.length
    carrier, width = train.carriers.mean(), train.envelope.width
    steps = width * 1e-5, 1e-4 / (carrier * (train.starts[-1] + width))

    def echo(delay, stretch):
        # Any phase may be taken out. Without the carrier's, the matrix is well conditioned.
        return train.echo(delay, stretch, size) * np.exp(2j * np.pi * (carrier * delay % 1))

    def slope(low, high):
        ends = echo(*low), echo(*high)
        return (ends[1] - ends[0]) / np.sum(np.subtract(high, low))

    samples = echo(delay, stretch)
    columns = np.array(
        [
            slope((delay - steps[0], stretch), (delay + steps[0], stretch)) * steps[0],
            slope((delay, stretch - steps[1]), (delay, stretch + steps[1])) * steps[1],
            samples,
            1j * samples,
        ]
    )
    fisher = 2 * snr * (columns.conj() @ columns.T).real / np.vdot(samples, samples).real
    return np.linalg.inv(fisher)[:2, :2] * np.outer(steps, steps)


def assert_close(bound, expected, tolerance):
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(bound / scale, expected / scale, atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (trains.FIRST_CODE, [4.0504e-17, 1.2821e-8]),
        (trains.SECOND_CODE, [1.5150e-17, 6.2452e-9]),
        ("monotone", [3.8795e-16, 5.6110e-9]),
    ],
)
def test_table_one(code, expected):
    bound = crlb(paper_train(code), DELAY, STRETCH, 100)
    np.testing.assert_allclose(bound.diagonal(), expected, rtol=1e-4)


def test_mean_of_all_costas_codes():
    bounds = [crlb(train, DELAY, STRETCH, 100).diagonal() for train in trains.costas_trains()]
    assert len(bounds) == 116
    np.testing.assert_allclose(np.mean(bounds, axis=0), [1.6211e-17, 6.6426e-9], rtol=1e-4)


@pytest.mark.parametrize("case", trains.CASES)
def test_matches_a_numerical_fisher_matrix(case):
    train, delay, stretch = trains.CASES[case]()
    assert_close(crlb(train, delay, stretch, 50), numerical_bound(train, delay, stretch, 50), 1e-3)


def test_an_echo_that_the_dwell_cuts_short():
    config = load_config("retune", {"waveform.pulses": 8, "radio.sample_rate": 100e6})
    train, delay = config.train(), 95.003e-6
    expected = numerical_bound(train, delay, 1 - 2e-8, 50)
    assert_close(crlb(train, delay, 1 - 2e-8, 50), expected, 1e-3)
    with pytest.raises(InputError, match="Nothing is heard"):
        crlb(train, 200e-6, 1.0, 50)


@pytest.mark.parametrize("carrier", [5.8e9, 1e13])
def test_one_carrier_keeps_its_digits_at_any_frequency(carrier):
    """The delay then rests on the envelope, whose mean square bandwidth is 78/5 over T²."""
    config = load_config("sdr", {"waveform.code": "monotone", "waveform.carrier": carrier})
    bound = crlb(config.train(), 1e-5, 1.0, 100)
    assert bound[0, 0] / (4e-6**2 * 5 / 78 / 200) == pytest.approx(1, rel=1e-6)


def test_range_and_velocity_on_sdr():
    config = load_config("sdr")
    bound = crlb(config.train(), 1e-5, 1 - 2e-7, 100)
    moved = in_range_and_velocity(bound, 1e-5, 1 - 2e-7, config.medium.speed)
    np.testing.assert_allclose(np.sqrt(moved.diagonal()), [0.365, 0.079], rtol=0.02)


@pytest.mark.parametrize(
    "arguments", [(0, 1, 0), (0, 1, -20), (0, 1, np.nan), (0, 0, 1), (np.inf, 1, 1)]
)
def test_refuses_what_is_no_echo(arguments):
    with pytest.raises(InputError):
        crlb(paper_train("costas"), *arguments)
