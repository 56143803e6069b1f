"""Targets that accelerate, swing or loop, against the light-time equation solved another way."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.simulator import simulate, truth_of
from rsfsdr.waveform.kinematics import range_of, velocity_of
from tests.simulator.formulas import curved_echo, echo, fit, small, snr_limit, times


def ranges_and_velocities(config, cpi):
    speed, places = config.medium.speed, truth_of(config)(cpi * config.cpi_samples)
    return [(range_of(*place, speed), velocity_of(place[1], speed)) for place in places]


def assert_only_noise_is_left(config, samples, model):
    """The samples between the pulses have the noise alone; those under them must be no worse."""
    rest = fit(samples, *([model.real, model.imag] if config.center == 0 else [model]))[-1]
    under, between = np.abs(rest[model != 0]) ** 2, np.abs(rest[model == 0]) ** 2
    assert np.max(np.abs(samples)) ** 2 > 1e6 * between.mean()
    assert 10 * np.log10(under.mean() / between.mean()) == pytest.approx(
        0, abs=snr_limit(min(under.size, between.size) / 4)
    )


@pytest.mark.parametrize(
    ("preset", "target"),
    [
        ("sonar", {"range": 3, "velocity": -1.2, "acceleration": 0.7}),
        ("sonar", {"range": 40, "velocity": -60, "acceleration": 150}),
        ("sonar", {"range": 0.6, "swing": 0.15, "swing_period": 2}),
        ("sonar", {"range": 9, "velocity": 2, "swing": 0.1, "swing_period": 0.013}),
        ("sdr", {"range": 1234.5, "velocity": 30, "acceleration": -4e3}),
    ],
)
def test_the_echo_solves_the_light_time_equation(preset, target):
    config = small(preset, motion="continuous", targets=[target | {"snr_db": 110}])
    samples = simulate(config, 2)
    model = curved_echo(config, times(config, samples.size), **target)
    assert_only_noise_is_left(config, samples, model)


def test_an_echo_accelerates_under_retune_hopping():
    target = {"range": 1234.5, "velocity": 3, "acceleration": 5}
    config = small("retune", targets=[target | {"snr_db": 100}], lo_phase="coherent")
    samples = simulate(config, 3)[0]
    model = curved_echo(config, times(config, samples.size), **target)
    dwell = np.arange(samples.size) % config.pri_samples < config.dwell
    assert_only_noise_is_left(config, samples[dwell], model[dwell])


def test_repeat_puts_back_the_velocity_too():
    target = {"range": 5, "velocity": -1.2, "acceleration": 3}
    config = load_config(
        "sonar", {"scene.targets": [target | {"snr_db": 110}], "waveform.code_period": 1}
    )
    size = config.cpi_samples
    samples = simulate(config, 4)[3 * size : 4 * size]
    model = curved_echo(config, times(config, 2 * size), **target)
    model[size + round(48e3 * 2 * 4.5 / 343) :] = 0
    assert_only_noise_is_left(config, samples, model[:size] + model[size:])
    assert ranges_and_velocities(config, 9) == [pytest.approx((5, -1.2 + 3 * 0.16), rel=1e-12)]


@pytest.mark.parametrize("cpi", [0, 1, 7])
def test_the_truth_is_the_range_at_the_start_and_the_velocity_at_the_middle(cpi):
    targets = [
        {"range": 3, "velocity": -1.2, "acceleration": "0.7 m/s²"},
        {"range": 0.6, "swing": 0.15, "swing_period": 2},
    ]
    start, middle = 0.32 * cpi, 0.32 * cpi + 0.16
    assert ranges_and_velocities(small("sonar", motion="continuous", targets=targets), cpi) == [
        pytest.approx((3 - 1.2 * start + 0.35 * start**2, -1.2 + 0.7 * middle), abs=1e-12),
        pytest.approx(
            (0.6 + 0.15 * np.sin(np.pi * start), 0.15 * np.pi * np.cos(np.pi * middle)), abs=1e-12
        ),
    ]


def test_another_simulators_accelerating_echo_is_the_same():
    other, _ = soundfile.read(Path(__file__).parents[1] / "data" / "scenes" / "accelerating.wav")

    def explained_db(acceleration):
        target = {"range": 3, "velocity": -1.2, "acceleration": acceleration, "snr_db": 120}
        ours = [
            simulate(small("sonar", motion="continuous", targets=[target], seed=seed), 4)
            for seed in (1, 2)  # two phases
        ]
        size = min(other.size, ours[0].size)
        *parts, rest = fit(other[:size], *(one[:size] for one in ours))
        return 10 * np.log10(np.sum(np.abs(sum(parts)) ** 2) / 4 / (2 * rest.var()))

    # An SNR of 35 dB in each of four CPIs is measured to 0.055 dB.
    assert explained_db(0.7) == pytest.approx(35, abs=0.25)
    assert explained_db(0.69) < 34


@pytest.mark.parametrize(
    ("target", "gone", "fate"),
    [
        ({"range": 1, "acceleration": -2}, 3, "has reached the radio"),
        ({"range": 1, "acceleration": 100}, 2, "has reached a third of medium.speed"),
    ],
)
def test_a_target_that_would_leave_the_model_is_gone(target, gone, fate, caplog):
    config = small("sonar", motion="continuous", targets=[target | {"snr_db": 60}])
    size, samples = config.cpi_samples, np.abs(simulate(config, 6))
    assert [len(truth_of(config)(cpi * size)) for cpi in (gone - 1, gone)] == [1, 0]
    assert samples[3 * size + 2000 :].max() < 0.2 * samples[(gone - 1) * size :].max()
    assert caplog.messages == [f"scene.targets.0 {fate}; it is gone from CPI {gone} on."]


def test_a_looping_target_comes_back_at_the_other_end():
    car = {"range": 200, "velocity": -5e4, "loop": [100, 300], "snr_db": 100}
    config = small(targets=[car])
    ranges = [ranges_and_velocities(config, cpi)[0][0] for cpi in range(6)]
    assert ranges == pytest.approx([200, 168, 136, 104, 272, 240])
    samples = simulate(config, 6)[: 6 * 3840]
    time = times(config, samples.size)
    assert_only_noise_is_left(config, samples[:15360], echo(config, time[:15360], 200, -5e4))
    assert_only_noise_is_left(config, samples[15360:], echo(config, time[15360:], 400, -5e4))


def test_the_streets_cars_stay_in_the_street():
    config = load_config("street")
    places = np.array(
        [ranges_and_velocities(config, cpi) for cpi in 7 ** np.arange(12).astype(object)]
    )
    assert np.all((places[..., 0] > 20) & (places[..., 0] < 200))
    assert places[..., 1] == pytest.approx(np.tile([14, -9], (12, 1)))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"range": 0.1, "acceleration": -5}, "would reach the radio within the first CPI"),
        ({"range": 1, "swing": 0.2}, "needs a period"),
        (
            {"range": 0.1, "swing": 0.2, "swing_period": 2},
            "would reach the radio within the first CPI",
        ),
        ({"range": 3, "acceleration": 400}, "a third of medium.speed"),
        ({"range": 3, "swing": 1, "swing_period": 0.01}, "a third of medium.speed"),
        ({"range": 3, "loop": [4, 5]}, "outside its loop"),
        ({"range": 3, "loop": [3, 3]}, "two different ranges"),
        ({"range": 3, "loop": [0, 5], "velocity": -1}, "begin it at 0.323 m"),
        ({"range": 3, "loop": [1, 5], "acceleration": 1}, "needs a constant velocity"),
    ],
)
def test_impossible_motions_are_refused(target, message):
    with pytest.raises(InputError, match=message):
        simulate(small("sonar", targets=[target]), 1)
