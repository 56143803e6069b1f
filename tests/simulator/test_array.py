"""Several receive elements, against the geometry written out in x and y."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal

from rsfsdr.config import load_config, with_overrides
from rsfsdr.errors import InputError
from rsfsdr.simulator import Capture, simulate, truth_of
from rsfsdr.simulator.motion import target_bodies
from tests.simulator.formulas import C, bounced, fit, small, snr_db, snr_limit, times
from tests.system import need

HALF = C / 5.8e9 / 2
MICROPHONES = [-0.05, 0.08, 0.02]


def arrayed(positions, preset="sdr", transmitter=0.0, keys=(), **scene):
    own = {"array.positions": positions, "array.transmitter": transmitter} | dict(keys)
    scene = {"targets": [], "motion": "continuous"} | scene
    return with_overrides(small(preset), own | {f"scene.{k}": v for k, v in scene.items()})


def path_of(range, azimuth=0, heading=None, velocity=0, swing=0, cross_swing=0, swing_period=1):
    """x and y against time."""
    a, h = math.radians(azimuth), math.radians(azimuth if heading is None else heading)

    def place(t):
        angle = 2 * np.pi * t / swing_period
        ahead, right = velocity * t + swing * np.sin(angle), cross_swing * np.cos(angle)
        x = range * math.sin(a) + ahead * math.sin(h) + right * math.cos(h)
        return x, range * math.cos(a) + ahead * math.cos(h) - right * math.sin(h)

    return place


def heard(config, time, place, element, cable=0.0):
    """The moment of the bounce is found by bisection."""
    speed, early, late = config.medium.speed, time - 1e4 / config.medium.speed, time.copy()
    for _ in range(56):
        t = (early + late) / 2
        x, y = place(t)
        too_late = np.hypot(x - element, y) > speed * (time - cable - t)
        early, late = np.where(too_late, early, t), np.where(too_late, t, late)
    sent = t - np.hypot(x - config.array.transmitter, y) / speed
    return bounced(config, time, (sent + time) / 2)


def fit_all(config, samples, models):
    """One complex amplitude for all the elements together: their echoes, and the rest."""
    model, real = np.concatenate(models), config.center == 0
    *parts, rest = fit(samples.ravel(), *((model.real, model.imag) if real else (model,)))
    return sum(parts) / (math.sqrt(2) if real else 1), rest


CIRCLE = {"range": 0.4, "azimuth": -20, "swing": 0.1, "cross_swing": 0.08, "swing_period": 0.7}
CAR = {"range": 30, "azimuth": 25, "heading": -80, "velocity": 40}


@pytest.mark.parametrize(
    ("preset", "positions", "target"),
    [
        ("sdr", [0, HALF, -3.0], CAR),
        ("sdr", [0, HALF], {"range": 900, "azimuth": -40, "velocity": -9}),
        ("retune", [0, 0.4], CAR),
        ("sonar", MICROPHONES, CIRCLE),
        ("sonar", MICROPHONES, {"range": 0.3, "azimuth": 60}),
    ],
)
def test_each_element_hears_the_echo_by_its_own_way(preset, positions, target):
    keys = {"waveform.pulses": 8, "scene.lo_phase": "coherent", "radio.settle": 0}
    config = arrayed(positions, preset, 0.03, keys, targets=[target | {"snr_db": 90}])
    samples = simulate(config, 2)[: len(positions), : 2 * config.cpi_samples]
    time = times(config, samples.shape[1])
    echo, rest = fit_all(
        config, samples, [heard(config, time, path_of(**target), x) for x in positions]
    )
    # An error of a hundredth of a radian would raise the rest by far more than this.
    assert snr_db(echo, rest, 2) == pytest.approx(90, abs=snr_limit(rest.size / 2))


def test_an_element_on_the_right_is_ahead_for_a_target_on_the_right():
    config = arrayed([0, HALF], targets=[{"range": 900, "azimuth": 30, "snr_db": 80}])
    left, right = simulate(config)
    assert np.angle(np.vdot(left, right)) == pytest.approx(np.pi * math.sin(np.pi / 6), abs=0.005)


def test_the_signs_are_those_of_an_outside_simulator():
    need("RSFSDR_CASES" in os.environ, "RSFSDR_CASES does not name a folder beside arrays/")
    folder = Path(os.environ["RSFSDR_CASES"]).parent
    theirs = np.fromfile(folder / "arrays/two_cars.sigmf-data", "<i2").astype(float).view(complex)
    config = load_config(folder / "scenes/radar.toml", {"array.positions": [0, 0.0258]})
    carriers = np.concatenate([config.train(cpi).carriers for cpi in range(2)])
    # The leakage and the clutter are the same in all pulses of one carrier.
    same, pris = carriers == carriers.T, theirs.reshape(-1, 2).T[:, :128_000].reshape(2, 256, -1)
    moving = pris - (same / same.sum(axis=1)) @ pris
    cars = [
        {"range": 60, "velocity": 14, "azimuth": 25, "snr_db": 100},
        {"range": 140, "velocity": -9, "azimuth": -40, "snr_db": 100},
    ]
    ours = [simulate(with_overrides(config, {"scene.targets": [car]}), 2) for car in cars]
    models = np.array(ours)[..., :128_000].reshape(2, 2, 256, -1)
    models = models - (same / same.sum(axis=1)) @ models
    left, right = (
        np.linalg.lstsq(models[:, n].reshape(2, -1).T, moving[n].ravel(), rcond=None)[0]
        for n in range(2)
    )
    # Four standard deviations for two CPIs of 30 dB. A mirror image is over 2 radians off.
    assert np.abs(np.angle(right / left)).max() < 4 / math.sqrt(2000)


def test_channels_differ_in_gain_phase_and_delay():
    gains, phases, cables = [0, -6], [10, -75], [3e-9, 410e-9]
    config = arrayed(
        [0, HALF],
        targets=[CAR | {"snr_db": 90}],
        channel_gain_db=gains,
        channel_phase_deg=phases,
        channel_delay=cables,
    )
    samples = (
        simulate(config) / (10 ** (np.array(gains) / 20) * np.exp(1j * np.radians(phases)))[:, None]
    )
    time = times(config, samples.shape[1])
    models = [
        heard(config, time, path_of(**CAR), *way) for way in zip([0, HALF], cables, strict=True)
    ]
    echo, rest = fit_all(config, samples, models)
    assert snr_db(echo, rest, 1) == pytest.approx(90, abs=snr_limit(rest.size))


def test_each_element_has_the_leakage_by_the_straight_line_and_noise_of_its_own():
    config = arrayed(MICROPHONES, "sonar", 0.3, {"waveform.pulses": 8}, leakage_db=80)
    samples = simulate(config)[:, : config.cpi_samples]
    time = times(config, samples.shape[1])
    models = [bounced(config, time, time - abs(x - 0.3) / 343 / 2) for x in MICROPHONES]
    direct, rest = fit_all(config, samples, models)
    assert snr_db(direct, rest, 3) == pytest.approx(80, abs=snr_limit(rest.size / 2))
    alike = np.corrcoef(rest.real.reshape(3, -1)) - np.eye(3)
    assert np.abs(alike).max() < 4 / math.sqrt(time.size)


def test_the_reference_comes_last_and_shares_the_los_phases():
    target = {"range": 300, "azimuth": -30, "snr_db": 100}
    config = arrayed([0, 0.03], "retune", targets=[target], reference_db=100)
    assert config.origin == "channel"
    samples = simulate(config)[:, : config.cpi_samples]
    time = times(config, samples.shape[1])
    models = [heard(config, time, path_of(300, -30), x) for x in (0, 0.03)]
    products = (samples * np.conj([*models, bounced(config, time, time)])).reshape(3, 32, -1)
    first, second, reference = products[..., : config.dwell].sum(axis=2)
    assert np.abs(np.mean(reference / np.abs(reference))) < 0.6
    assert np.abs(np.angle(second / first)).max() < 0.01
    assert np.abs(np.angle(first / reference / (first / reference)[0])).max() < 0.01


def test_a_radar_cross_section_gives_each_element_what_it_gives_one():
    link = {"link.power_dbm": 70, "scene.targets": [{"range": 300, "rcs": 100}]}
    one, two = (
        with_overrides(small(), link),
        arrayed([0, HALF], keys=link, targets=link["scene.targets"]),
    )
    time = times(two, two.cpi_samples)
    model = heard(two, time, path_of(300), 0)
    levels = [snr_db(*fit(row[: time.size], model), 1) for row in (simulate(one), simulate(two)[0])]
    assert levels[0] > 50
    assert levels[1] == pytest.approx(levels[0], abs=0.01)


@pytest.mark.parametrize(
    "source",
    [
        {"clutter": {"count": 1, "snr_db": [90, 90], "range": [900, 900]}},
        {"foliage": {"count": 1, "snr_db": [90, 90], "range": [900, 900]}},
        {"interferer_db": 50},
        {"bursts": {"power_db": 50, "duty": 0.5, "length": 50e-6}},
    ],
    ids=lambda source: next(iter(source)),
)
def test_a_disturbance_is_one_plane_wave_from_a_direction_of_its_own(source):
    sines = []
    for seed in range(4):
        config = arrayed([0, HALF, 3 * HALF], seed=seed, phase_noise_deg=20, **source)
        samples = simulate(config, 2).astype(complex)
        powers, vectors = np.linalg.eigh(samples @ samples.conj().T)
        assert powers[1] < 1e-3 * powers[2]
        wave = vectors[:, 2] / vectors[0, 2]
        sines.append(np.angle(wave[1]) / np.pi)
        assert wave == pytest.approx(np.exp(1j * np.pi * sines[-1] * np.array([0, 1, 3])), abs=0.01)
    assert np.ptp(sines) > 0.1


@pytest.mark.parametrize("preset", ["sdr", "sonar"])
def test_bursts_keep_their_times_and_their_power(preset):
    rate = small(preset).radio.sample_rate
    bursts = {"power_db": 20, "duty": 0.3, "length": 3000 / rate}
    config = arrayed([0, 0.01], preset, bursts=bursts)
    cpis = 100_000 // config.cpi_samples
    alone = simulate(small(preset, targets=[], bursts=bursts), cpis)
    powers = [np.abs(x[:80_000].reshape(-1, 1000)) ** 2 for x in (alone, *simulate(config, cpis))]
    one, *each = (power.mean(axis=1) for power in powers)
    loud = one > 0.8 * one.max()
    assert one.max() > 50 * one.min()
    for power in each:
        limit = 4 * math.sqrt(4 / (1000 * loud.sum()))
        assert power[loud].mean() == pytest.approx(one[loud].mean(), rel=limit + 0.02)


def truths(config, cpis):
    """Range, velocity and azimuth, as [CPI, 3]."""
    truth, speed = truth_of(config), config.medium.speed
    delay, stretch, azimuth = np.array([truth(n * config.cpi_samples)[0] for n in cpis]).T
    velocity = speed * (1 - stretch) / (1 + stretch)
    return np.column_stack([(speed - velocity) * delay / 2, velocity, azimuth])


def test_the_truth_is_seen_from_the_origin():
    config = arrayed(MICROPHONES, "sonar", 0.2, targets=[CIRCLE])
    place, starts = path_of(**CIRCLE), np.arange(5) * config.cpi_seconds
    middles = starts + config.cpi_seconds / 2
    velocity = (np.hypot(*place(middles + 1e-6)) - np.hypot(*place(middles - 1e-6))) / 2e-6
    expected = [np.hypot(*place(starts)), velocity, np.degrees(np.arctan2(*place(middles)))]
    assert truths(config, range(5)) == pytest.approx(np.transpose(expected), abs=1e-7)


@pytest.mark.parametrize(
    ("target", "xs"),
    [
        # A road 30 m ahead lies within 50 m from x = −40 to 40, and beyond 34 m from |x| = 16.
        ({"range": 30, "heading": 90, "loop": [10, 50]}, (-40, 40)),
        ({"range": 30 * 2**0.5, "azimuth": -45, "heading": 90, "loop": [34, 50]}, (-40, -16)),
        ({"range": 30, "azimuth": 30, "velocity": -500, "loop": [10, 50]}, (5, 25)),
    ],
)
def test_a_car_comes_round_again_and_its_echo_follows_the_truth(target, xs):
    target = {"velocity": 500, "snr_db": 90} | target
    config = arrayed([0, HALF], targets=[target])
    ranges, _, azimuths = truths(config, range(600)).T
    x = ranges * np.sin(np.radians(azimuths))
    assert (x.min(), x.max()) == pytest.approx(xs, abs=1)
    # The first CPI after a jump, where the next car starts a whole lap behind.
    cpi = int(np.abs(np.diff(x)).argmax()) + 1
    straight = path_of(**{k: v for k, v in target.items() if k not in ("snr_db", "loop")})
    lap = (xs[1] - xs[0]) / abs(straight(1)[0] - straight(0)[0])
    lap *= round(abs(straight(cpi * config.cpi_seconds)[0] - x[cpi]) / (xs[1] - xs[0]))
    first = cpi * config.cpi_samples
    (piece,) = Capture(config).pieces(first, first + config.cpi_samples)
    time = times(config, config.cpi_samples, first)
    models = [heard(config, time, lambda t: straight(t - lap), x) for x in (0, HALF)]
    echo, rest = fit_all(config, piece.samples, models)
    assert snr_db(echo, rest, 1) == pytest.approx(90, abs=snr_limit(rest.size))


def test_one_channel_takes_a_heading_too():
    one = small(targets=[CAR | {"snr_db": 90}], motion="continuous")
    samples = simulate(one)
    model = heard(arrayed([0, 1]), times(one, samples.size), path_of(**CAR), 0)
    assert snr_db(*fit(samples, model), 1) == pytest.approx(90, abs=snr_limit(samples.size))
    assert len(truth_of(one)(0)[0]) == 2


@pytest.mark.parametrize(
    ("kind", "width"), [("car", 1.7), ("walker", 0.5), ("drone", 0.24), ("hand", 0.08)]
)
def test_an_object_has_a_width_about_its_centre(kind, width):
    config = arrayed([0, HALF], targets=[{"kind": kind, "range": 100, "azimuth": 20}])
    (body,) = target_bodies(config)
    assert np.ptp(body.sides) == pytest.approx(width, rel=0.06)
    assert truths(config, [0])[0, 2] == pytest.approx(20, abs=0.01)


def test_each_scatterer_of_a_hand_has_its_own_way_to_each_element():
    hand = CIRCLE | {"heading": 90, "swing_period": 3}
    targets = [hand | {"kind": "hand", "snr_db": 60}]
    config = arrayed(MICROPHONES[:2], "sonar", keys={"waveform.pulses": 2}, targets=targets)
    samples, (body,) = simulate(config)[:, : config.cpi_samples], target_bodies(config)
    time, middle, palm = times(config, config.cpi_samples), path_of(0.4, -20)(0), path_of(**hand)

    def scatterer(n):
        def place(t):
            x, y = (m + (p - m) * (1 + body.lags[n]) for m, p in zip(middle, palm(t), strict=True))
            ahead = body.places[n] + body.swings[n] * np.sin(body.rates[n] * t + body.starts[n])
            return x + ahead, y - body.sides[n]

        return place

    gains = np.sqrt(body.shares) * body.turns
    models = [
        sum(gain * heard(config, time, scatterer(n), x) for n, gain in enumerate(gains))
        for x in MICROPHONES[:2]
    ]
    echo, rest = fit_all(config, samples, models)
    # The scatterers may cancel in part. A millimetre's error in one would leave under 30 dB.
    assert snr_db(echo, rest, 1) > 55


def reverberation(positions, **room):
    """What each microphone hears between the pulses of the direct sound, and that sound."""
    keys = {"array.positions": positions, "scene.targets": [], "scene.leakage_db": 110}
    keys |= {"scene.start_offset": 0, "waveform.code_period": 16, "scene.room": room}
    config = load_config("desk", keys)
    samples = simulate(config, 8)[:, 2 * config.cpi_samples : 8 * config.cpi_samples]
    pris = samples.reshape(len(positions), -1, config.pri_samples).astype(float)
    return pris[..., 100:-20].reshape(len(positions), -1), pris[..., :60].reshape(
        len(positions), -1
    )


def drawn_response(channels):
    taps = np.random.default_rng(1).normal(size=(9600, channels)) * 0.001
    taps[:100], taps[-100:], taps[40] = 0, 0, 1
    return taps


@pytest.mark.parametrize("measured", [False, True])
def test_reverberation_has_the_coherence_of_a_diffuse_field(measured, tmp_path):
    room = {"reverberation_time": 0.5, "reverberation_db": -20}
    if measured:
        soundfile.write(tmp_path / "room.wav", drawn_response(1), 48_000, "FLOAT")
        room = {"response": tmp_path / "room.wav"}
    tails, direct = reverberation([0, 0.004, 0.1], **room)
    # At the band's middle. Some 150 reflections count, so an estimate scatters by about 0.05.
    expected = np.sinc(2 * 14e3 / 343 * np.array([0.004, 0.1]))
    assert np.corrcoef(tails)[0, 1:] == pytest.approx(expected, abs=0.15)
    levels = 10 * np.log10(np.sum(tails**2, axis=1) / np.sum(direct**2, axis=1))
    assert levels == pytest.approx([-21.1] * 3, abs=1)


def test_a_response_with_a_channel_for_each_microphone(tmp_path):
    taps = drawn_response(2)
    # The second microphone was further from the loudspeaker, and heard half the reverberation.
    taps[100:, 1] = taps[100:, 0] / 2
    taps[:, 1] = np.roll(taps[:, 1], 9)
    soundfile.write(tmp_path / "room.wav", taps, 48_000, "FLOAT")
    (left, right), direct = reverberation([-0.05, 0.05], response=tmp_path / "room.wav")
    assert np.std(right - left / 2) < 0.02 * np.std(left)
    assert np.std(direct[0] - direct[1]) < 0.05 * np.std(direct)


def test_a_clap_comes_from_one_direction():
    config = arrayed([0, 0.1, 0.3], "sonar", room={"claps_db": 60})
    first, *others = simulate(config, math.ceil(3 / config.cpi_seconds))
    lags = [signal.correlate(other, first).argmax() - (first.size - 1) for other in others]
    assert 0 < abs(lags[0]) <= 0.1 / 343 * 48_000
    assert lags[1] == pytest.approx(3 * lags[0], abs=2)


def test_a_course_that_only_touches_its_loop_is_refused():
    target = {"range": 50, "heading": 90, "velocity": 9, "loop": [20, 50]}
    with pytest.raises(InputError, match="only touches its loop"):
        simulate(arrayed([0, HALF], targets=[target]))
