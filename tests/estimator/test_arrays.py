"""Azimuth, against a generator and a bound that share no code with the product.

A mean of n squared errors has a relative deviation of √(2/n).
"""

import logging
import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rsfsdr
from tests.background.rooms import drawn_room, measured_room, receive
from tests.estimator.arrays import (
    Point,
    Stage,
    bars_of,
    circle,
    line,
    radar,
    sonar,
    street_samples,
    two_microphones,
    values_of,
)
from tests.estimator.street import EVERYTHING, errors_of, is_near, is_sure, sightings
from tests.runs import detections, noise, run, target

OUTSIDE = Path(os.environ.get("RSFSDR_CASES", "none")).parent
needs_outside = pytest.mark.skipif(not (OUTSIDE / "arrays").is_dir(), reason="no outside data")
AZIMUTHS = (-60, -35, 0, 20, 60)


def squared_errors(stage, point, cpis, seed, crossing=False):
    """Over the independent bound, and over the reported one, for the detections on their lobe."""
    found = [report.detections[0] for report in stage.reports([point], cpis, seed)]
    errors, bound = values_of(found) - stage.truth(point), stage.bound(point, crossing)
    # Half a wavelength apart, noise can carry 60° over the horizon to −90°. That must be said.
    wrong = np.abs(errors[:, 2]) > 10 * bound[2]
    assert wrong.mean() <= 0.02
    assert not any(is_sure(one) for one, is_wrong in zip(found, wrong, strict=True) if is_wrong)
    return np.stack([errors / bound, errors / bars_of(found)])[:, ~wrong] ** 2


@pytest.mark.parametrize("snr_db", [20, 40])
@pytest.mark.parametrize("elements", [2, 4])
def test_azimuth_range_and_velocity_reach_the_bound_of_all_channels(elements, snr_db):
    stage = Stage(radar(line(elements)))
    each = [
        squared_errors(stage, Point(600, 31, azimuth, snr_db), 100, [elements, snr_db, n])
        for n, azimuth in enumerate(AZIMUTHS)
    ]
    # 1.2 is 3.2 deviations for all azimuths together, and 1.5 is 3.5 for one.
    ratios = np.hstack(each).mean(axis=1)
    assert ((ratios > 0.8) & (ratios < 1.2)).all(), ratios
    assert max(one[0, :, 2].mean() for one in each) < 1.5


@pytest.mark.long
@pytest.mark.parametrize("azimuth", AZIMUTHS)
@pytest.mark.parametrize("snr_db", [20, 40])
@pytest.mark.parametrize("elements", [2, 4])
def test_so_does_each_azimuth_alone(elements, snr_db, azimuth):
    stage, point = Stage(radar(line(elements))), Point(600, 31, azimuth, snr_db)
    ratios = squared_errors(stage, point, 1000, [elements, snr_db, azimuth + 90]).mean(axis=1)
    assert ((ratios > 0.7) & (ratios < 1.2)).all(), ratios


@pytest.mark.parametrize(
    ("positions", "keys", "across"),
    [
        ([-0.05, 0.05], {}, 0.0),
        ([0.15, 0, 0.03, 0.07], {"array.transmitter": -0.1, "search.acceleration": [-1, 1]}, 0.2),
    ],
)
def test_the_near_field_is_exact_and_the_hops_tell_its_lobes(positions, keys, across):
    stage, point = Stage(sonar(positions, keys)), Point(0.4, 0.2, -35, 40, across)
    ratios = squared_errors(stage, point, 100, 5, crossing=bool(across)).mean(axis=1)
    # An acceleration that is fitted widens the error bars, which the bound leaves out.
    assert (ratios[0] < (1.9 if across else 1.5)).all(), ratios
    assert ((ratios[1] > 0.5) & (ratios[1] < 1.5)).all(), ratios


@pytest.mark.parametrize(
    "config",
    [
        radar(line(4), {"search.false_alarm": 0.1}),
        radar(line(2, 3), {"search.false_alarm": 0.1}),
        pytest.param(radar(line(2), {"search.false_alarm": 0.1}), marks=pytest.mark.long),
        pytest.param(sonar([-0.05, 0.05], {"search.false_alarm": 0.1}), marks=pytest.mark.long),
    ],
)
def test_false_alarms_keep_their_rate(config):
    count = sum(bool(report.detections) for report in Stage(config).reports([], 500, 3))
    low, high = stats.binom.interval(0.999, 500, 0.1)
    assert low <= count <= high


def test_the_channels_together_find_what_one_misses():
    point = Point(600, 31, 25, 15.5)
    stage = Stage(radar(line(4)))
    samples, alone = stage.samples([point], 40, 1), radar(line(4), {"array": None})
    together, first = (
        sum(bool(report.detections) for report in rsfsdr.Receiver(config).push(some)[:40])
        for config, some in ((stage.config, samples), (alone, samples[0]))
    )
    assert together >= 32
    assert first <= 8


def on_wrong_lobes(found, azimuth):
    """Their sines are a third apart."""
    sines = np.sin(np.radians([one.azimuth_deg for one in found]))
    return np.abs(sines - np.sin(np.radians(azimuth))) > 1 / 6


def test_three_wavelengths_apart_the_doubt_is_the_share_of_wrong_lobes():
    stage, rng, found, wrong = Stage(radar(line(2, 3))), np.random.default_rng(1), [], []
    for seed in range(75):
        point = Point(600, 31, np.degrees(np.arcsin(rng.uniform(-1, 1))), rng.uniform(45, 68))
        found += (own := [report.detections[0] for report in stage.reports([point], 4, seed)])
        wrong += on_wrong_lobes(own, point.azimuth).tolist()
    wrong, doubts = np.array(wrong), np.array([one.p_wrong_peak for one in found])
    assert abs(wrong.sum() - doubts.sum()) < 3.3 * np.sqrt((doubts * (1 - doubts)).sum())
    assert (doubts < 0.01).sum() > 50
    assert not wrong[doubts < 0.01].any()


@pytest.mark.long
def test_three_wavelengths_apart_few_sure_detections_are_on_a_wrong_lobe():
    stage, rng, wrong = Stage(radar(line(2, 3))), np.random.default_rng(4), []
    for seed in range(150):
        point = Point(600, 31, rng.uniform(-60, 60), rng.uniform(50, 70))
        sure = filter(is_sure, detections(stage.reports([point], 30, seed)))
        wrong += on_wrong_lobes(sure, point.azimuth).tolist()
    assert len(wrong) > 2000
    assert np.mean(wrong) <= 0.003


def test_a_window_of_azimuth_settles_the_lobe_and_leaves_out_other_targets():
    wide = Stage(radar(line(2, 3), {"search.azimuth": [10, 25]}))
    found = detections(wide.reports([Point(600, 31, 17, 30)], 20, 1))
    assert len(found) == 20
    assert all(is_sure(one) and abs(one.azimuth_deg - 17) < 1 for one in found)
    narrow = Stage(radar(line(4), {"search.azimuth": [-10, 30]}))
    found = detections(narrow.reports([Point(600, 31, -40, 50), Point(620, -80, 5, 25)], 20, 1))
    assert [round(one.range_m / 20) for one in found] == [31] * 20


@pytest.mark.parametrize(
    ("elements", "one", "other"),
    [
        (4, Point(600, 31, -20, 30), Point(600, 31, 25, 30)),
        (4, Point(600, 31, -20, 40), Point(600, 31, 25, 28)),
        (2, Point(600, 31, -20, 35), Point(603, 40, 25, 35)),
    ],
)
def test_two_targets_in_one_cell_are_two(elements, one, other):
    stage = Stage(radar(line(elements)))
    pairs = [r.detections for r in stage.reports([one, other], 40, 2) if len(r.detections) == 2]
    assert len(pairs) >= 36
    found = [d for pair in pairs for d in sorted(pair, key=lambda d: d.azimuth_deg)]
    errors = (values_of(found) - [stage.truth(one), stage.truth(other)] * len(pairs)) / bars_of(
        found
    )
    assert 0.7 < np.sqrt(np.mean(errors**2)) < 1.4
    assert np.mean([is_sure(d) for d in found]) > 0.9


def test_on_the_street_the_error_bars_are_true():
    cars, errors, false = ((60.0, 14.0, 40.0, 25.0), (140.0, -9.0, 30.0, -40.0)), [], 0
    for seed in range(4):
        config, samples = street_samples(EVERYTHING, cars, line(2), seed, 8)
        reports = rsfsdr.Receiver(config).push(samples)[:8]
        errors += [
            (*errors_of(report, d, car), (d.azimuth_deg - car[3]) / d.azimuth_std_deg)
            for car in cars
            for report, d in sightings(reports, car)
            if is_sure(d)
        ]
        others = (d for d in detections(reports) if is_sure(d))
        false += sum(not any(is_near(d.range_m, d.velocity_mps, c) for c in cars) for d in others)
    by_range, *others = np.sqrt(np.mean(np.square(errors), axis=0))
    assert len(errors) >= 56
    assert not false
    # The bar of range includes that of range zero, which allows for more than this scene has.
    assert by_range < 1.4
    assert all(0.7 < one < 1.4 for one in others), others


def misses_of(reports, course):
    assert len({track.id for report in reports for track in report.tracks}) == 1
    placed = [(r.time_s, t) for r in reports for t in r.tracks if t.x_m is not None]
    assert len(placed) > 0.6 * len(reports)
    return np.array([abs(track.y_m + 1j * track.x_m - course(time)) for time, track in placed])


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(15, 23))]
)
def test_a_hand_that_draws_a_circle_is_one_track_within_a_centimetre(measured, seed):
    if (room := measured_room() if measured else drawn_room(0.3, seed)) is None:
        pytest.skip("no measured room")
    config = rsfsdr.load_config("desk")
    reports = receive(config, two_microphones(config, room, circle, 5.0, seed))
    assert np.sqrt(np.mean(misses_of(reports, circle) ** 2)) < 0.01


@needs_outside
def test_another_programs_hand():
    keys = {"array.positions": [-0.05, 0.05], "tracking.enabled": True}
    reports = list(rsfsdr.replay(OUTSIDE / "arrays" / "hand.wav", "room", keys))

    def course(time):
        return 0.4 + 0.1 * np.sin(2.6 * time) + 1j * (-0.15 + 0.08 * np.cos(2.6 * time))

    assert np.sqrt(np.mean(misses_of(reports, course) ** 2)) < 0.01


@needs_outside
def test_another_programs_cars():
    path, config = OUTSIDE / "arrays" / "two_cars.sigmf-meta", OUTSIDE / "scenes" / "radar.toml"
    reports = list(rsfsdr.replay(path, config, {"array.positions": [0, 0.0258]}))
    assert len(reports) == 2
    for report in reports:
        truths = [(60 + 14 * report.time_s, 14, 25), (140 - 9 * report.time_s, -9, -40)]
        assert (
            np.abs(values_of(report.detections) - truths) < 4 * bars_of(report.detections)
        ).all()
        assert [d.snr_db for d in report.detections] == pytest.approx([41, 33], abs=0.5)
        assert all(map(is_sure, report.detections))


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("field", {}),
        ("retune", {"radio.phase_reference": "direct", "scene.leakage_db": 70}),
        ("retune", {"radio.phase_reference": "channel"}),
        ("sdr", {"scene.leakage_db": 70, "waveform.code": "ofdm", "waveform.pulses": 16}),
        ("sdr", {"radio.sync": "direct", "scene.leakage_db": 70, "array.transmitter": -0.3}),
        ("sdr", {"search.clutter": "remove", "search.range": [0, 2e4], "waveform.code_period": 1}),
    ],
    ids=str,
)
def test_every_way_of_syncing_gives_the_azimuth(preset, keys):
    half = 299_792_458 / rsfsdr.load_config(preset).waveform.carrier / 2
    scene = {
        "array.positions": [0, half, 2 * half],
        "scene.targets": [target(1200, 15, 35) | {"azimuth": -33}],
    }
    found = detections(run(preset, scene | keys, 8))
    movers = [d for d in found if abs(d.velocity_mps) > 1]
    assert len(movers) >= 4
    assert all(is_sure(d) and abs(d.azimuth_error_deg) < 4 * d.azimuth_std_deg < 3 for d in movers)
    assert all(d.azimuth_deg is None for d in found if abs(d.range_m) < 1)


def faulty(samples, fault, channel):
    samples = samples.copy()
    samples[channel] = {
        "dead": 0.01,
        "copy": -0.5 * samples[1 - channel],
        "does not hear": noise(np.random.default_rng(1), samples.shape[1]),
    }[fault]
    return samples


@pytest.mark.parametrize("fault", ["dead", "copy", "does not hear"])
@pytest.mark.parametrize(("elements", "channel"), [(2, 0), (2, 1), (4, 1)])
def test_a_faulty_channel_is_named_and_gives_no_azimuth(caplog, fault, elements, channel):
    stage, point = Stage(radar(line(elements))), Point(600, 31, 25, 35)
    samples = faulty(stage.samples([point], 6, 1), fault, channel)
    with caplog.at_level(logging.WARNING):
        found = detections(rsfsdr.Receiver(stage.config).push(samples)[:6])
    (message,) = caplog.messages
    assert fault in message
    assert re.search(rf"hannel {channel}\b", message)
    assert len(found) == 6
    assert all(is_sure(d) and abs(d.range_m - 600) < 4 * d.crlb_std.range_m for d in found)
    if elements == 2:
        assert {d.azimuth_deg for d in found} == {None}
    else:
        assert all(abs(d.azimuth_deg - 25) < 4 * d.azimuth_std_deg for d in found)


@pytest.mark.parametrize("fault", ["dead", "copy", "does not hear"])
@pytest.mark.parametrize("preset", ["crossing", "desk"])
def test_the_lock_comes_from_a_channel_that_works(caplog, preset, fault):
    config = rsfsdr.load_config(preset)
    samples = rsfsdr.simulate(config, 6 if preset == "crossing" else 14)
    if preset == "desk" and fault == "does not hear":
        samples[0] = np.random.default_rng(1).normal(size=samples.shape[1]) * samples.std() / 50
    else:
        samples = faulty(samples, fault, 0)
    with caplog.at_level(logging.WARNING):
        reports = receive(config, samples)
    assert all(report.detections for report in reports[-3:])
    assert {d.azimuth_deg for d in detections(reports)} == {None}
    assert any("hannel 0" in message for message in caplog.messages)


def test_unequal_gains_do_no_harm():
    stage, point = Stage(radar(line(2))), Point(600, 31, 25, 60)
    samples = stage.samples([point], 20, 1) * np.float32([[1e-9], [5e-9]])
    found = detections(rsfsdr.Receiver(stage.config).push(samples)[:20])
    assert len(found) == 20
    assert (np.abs(values_of(found) - stage.truth(point)) < 4 * bars_of(found)).all()
    assert all(map(is_sure, found))


def test_samples_need_a_row_for_each_element():
    with pytest.raises(rsfsdr.InputError, match=r"shape \(4, n\), a row for each of array"):
        rsfsdr.Receiver(radar(line(4))).push(np.zeros((100, 4), np.complex64))


def test_results_depend_on_neither_the_chunks_nor_the_workers():
    config = rsfsdr.load_config("crossing")
    samples, receiver = rsfsdr.simulate(config, 4), rsfsdr.Receiver(config)
    pieces = [r for part in np.array_split(samples, 37, axis=1) for r in receiver.push(part)]
    assert pieces + receiver.flush() == receive(config, samples)
    assert run("crossing", {}, 14, workers=2) == run("crossing", {}, 14)


def test_maps_and_watched_ranges_work_with_an_array():
    config = sonar([-0.05, 0.05], {"watch.ranges": [0.5]})
    samples = Stage(config).samples([Point(0.5, 0.0, 0, 40), Point(0.3, 0.2, 40, 45)], 2, 1)
    found = rsfsdr.range_velocity_map(samples, config)
    row, column = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
    assert (found.ranges[row], found.velocities[column]) == pytest.approx((0.3, 0.2), abs=0.03)
    assert found.power_db.max() == pytest.approx(45, abs=2)
    assert rsfsdr.estimate(samples, config).watched[0].displacement_std_m < 1e-4


def test_a_cars_glint_is_in_its_azimuths_error_bar():
    car = {"kind": "car", "range": 40, "azimuth": -25, "heading": 10, "velocity": 14, "snr_db": 50}
    keys = {"array.positions": line(2), "search.range": [0, 300], "scene.targets": [car]}
    keys |= {"waveform.step": 1e6, "waveform.slots": 16, "waveform.pulse_width": 2e-6}
    found = [r.detections[0] for r in run("sdr", keys | {"search.velocity": [-50, 50]}, 30)]
    errors = [one.azimuth_error_deg / one.azimuth_std_deg for one in found]
    assert np.mean([one.spread is not None for one in found]) > 0.9
    # The glint lasts for several CPIs, so these are worth about ten.
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 2
