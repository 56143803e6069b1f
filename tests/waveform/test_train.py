"""Pulse trains, against the signal model evaluated at RF, sample by sample."""

import numpy as np
import pytest

from rsfsdr.waveform import kinematics
from rsfsdr.waveform.envelopes import Envelope
from rsfsdr.waveform.train import regular_train
from rsfsdr.waveform.window import Window

RATE, PRI_SAMPLES, WIDTH = 100e6, 400, 1e-6
PRI = PRI_SAMPLES / RATE
CODE = np.array([[-0.5], [-2.5], [2.5], [1.5], [-1.5], [0.5]])
#: Neither is a whole number of cycles per PRI.
LOS = [20.0837e6, 5_800_061_300.0]


def transmitted(time, carriers):
    """s(t) = Σ β(t − k·Tr)·exp(j2π f_k (t − k·Tr)), with the tones of a pulse sharing its power."""
    signal = np.zeros(time.size, complex)
    for k, tones in enumerate(carriers):
        u = time - k * PRI
        envelope = np.where((u > 0) & (u < WIDTH), u**3 * (WIDTH - u) ** 3 / (WIDTH / 2) ** 6, 0)
        signal += envelope * sum(np.exp(2j * np.pi * f * u) for f in tones) / np.sqrt(len(tones))
    return signal


def received(length, carriers, lo, delay=0.0, stretch=1.0):
    time = np.arange(length) / RATE
    return transmitted(stretch * (time - delay), carriers) * np.exp(-2j * np.pi * lo * time)


def train_of(carriers, lo, dwell=None):
    return regular_train(carriers, Envelope("poly3", WIDTH), RATE, PRI_SAMPLES, lo, dwell)


@pytest.mark.parametrize("lo", LOS)
def test_each_pulse_starts_at_phase_zero_at_rf(lo):
    assert 0.1 < lo * PRI % 1 < 0.9
    carriers = lo + 0.31e6 + 2e6 * CODE
    samples = train_of(carriers, lo).samples()
    assert samples.dtype == np.complex64
    np.testing.assert_allclose(samples, received(2400, carriers, lo), atol=2e-7)


@pytest.mark.parametrize("lo", [*LOS, 0.0])
@pytest.mark.parametrize(
    ("delay", "stretch"),
    [(1.4837e-6, 0.91), (0.3333e-6, 1.07), (9.1234e-6, 1 - 2e-7), (-0.4321e-6, 0.999)],
    ids=["paper", "approaching", "beyond two PRIs", "before the start"],
)
def test_an_echo_stretches_envelope_pri_and_carrier_alike(lo, delay, stretch):
    carriers = (lo or 20e6) + 0.31e6 + 2e6 * CODE
    echo = train_of(carriers, lo).echo(delay, stretch, 3500)
    np.testing.assert_allclose(echo, received(3500, carriers, lo, delay, stretch), atol=1e-9)


def test_an_echo_is_cut_off_at_the_end_of_the_cpi():
    carriers = 20e6 + 2e6 * CODE
    expected = received(2400, carriers, LOS[0], 1.48e-6, 0.91)
    assert abs(expected[-1]) > 0.5
    np.testing.assert_allclose(train_of(carriers, LOS[0]).echo(1.48e-6, 0.91), expected, atol=1e-9)


def test_ofdm_sends_all_its_tones_in_each_pulse():
    carriers = 20e6 + 2e6 * np.tile([-1.5, -0.5, 0.5, 1.5], (5, 1))
    echo = train_of(carriers, LOS[0]).echo(1.4837e-6, 0.93, 2400)
    np.testing.assert_allclose(echo, received(2400, carriers, LOS[0], 1.4837e-6, 0.93), atol=1e-9)


@pytest.mark.parametrize("delay", [0.7123e-6, 2.4567e-6], ids=["whole", "cut by the settling"])
def test_with_retuning_the_lo_follows_each_pulse(delay):
    carriers, stretch, dwell = LOS[1] + 20e6 * CODE, 1 - 3e-5, 300
    pri, offset = np.divmod(np.arange(2400), PRI_SAMPLES)
    expected = transmitted(stretch * (np.arange(2400) / RATE - delay), carriers)
    expected *= np.exp(-2j * np.pi * carriers[pri, 0] * offset / RATE) * (offset < dwell)
    echo = train_of(carriers, LOS[1], dwell).echo(delay, stretch)
    np.testing.assert_allclose(echo, expected, atol=1e-9)


def test_a_shifted_train_is_the_same_signal_later():
    carriers, shift = 20e6 + 2e6 * CODE, 37.25
    time = (np.arange(2800) - shift) / RATE
    expected = transmitted(0.95 * (time - 1e-6), carriers) * np.exp(-2j * np.pi * LOS[0] * time)
    echo = train_of(carriers, LOS[0]).shifted(shift).echo(1e-6, 0.95, 2800)
    np.testing.assert_allclose(echo, expected, atol=1e-9)


def test_delay_and_stretch_are_those_of_a_point_in_flight():
    speed, range_, velocity = 343.0, 4.2, 25.0
    sent = np.array([0.0, 0.3])
    # A wave that leaves at time t meets the target when speed·(meeting − t) is its range.
    meeting = (range_ + speed * sent) / (speed - velocity)
    back = meeting + (range_ + velocity * meeting) / speed
    delay, stretch = back[0], (sent[1] - sent[0]) / (back[1] - back[0])
    assert kinematics.delay_of(range_, velocity, speed) == pytest.approx(delay)
    assert kinematics.stretch_of(velocity, speed) == pytest.approx(stretch)
    assert kinematics.range_of(delay, stretch, speed) == pytest.approx(range_)
    assert kinematics.velocity_of(stretch, speed) == pytest.approx(velocity)


def test_the_jacobian_is_the_derivative():
    def both(delay, stretch):
        return np.array(
            [kinematics.range_of(delay, stretch, 343.0), kinematics.velocity_of(stretch, 343.0)]
        )

    point, step = np.array([0.03, 0.91]), 1e-6
    columns = [
        (both(*point + move) - both(*point - move)) / (2 * step) for move in step * np.eye(2)
    ]
    np.testing.assert_allclose(kinematics.jacobian(*point, 343.0), np.transpose(columns), rtol=1e-7)


def test_a_windows_reach_is_that_of_its_corners():
    window = Window((0.5e-6, 3e-6), (0.85, 1.04))
    # A pulse sent at s arrives from τ + s/γ to τ + (s + T)/γ.
    edges = [
        delay + (start + part) / stretch - start
        for delay in window.delay
        for stretch in window.stretch
        for start in (0, 5 * PRI)
        for part in (0, WIDTH)
    ]
    assert window.reach(0, 5 * PRI, WIDTH) == pytest.approx((min(edges), max(edges)))
