"""The tracker on made-up reports, whose truth and errors are known."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsfsdr.output.writers import json_line
from rsfsdr.tracking.tracker import Tracker
from tests.output.reports import detection
from tests.tracking.motions import (
    SDR,
    SONAR,
    STREET,
    Radar,
    braking,
    errors,
    hand,
    numbers,
    rms,
    steady,
)

CAR = steady(1500, 30)


def owners(reports, rank=0):
    return [report.detections[rank].track for report in reports if report.detections]


def last_errors(radar, motion, cpis, runs, change=lambda reports: reports, excess=1):
    rng = np.random.default_rng(1)
    ends = [radar.tracked(change(radar.run(motion, cpis, rng, excess)))[-1] for _ in range(runs)]
    return errors(ends, motion)


@pytest.mark.parametrize(
    ("radar", "motion"),
    [(SDR, CAR), (SDR, steady(900, 1)), (STREET, steady(60, 14, -3))],
    ids=["fast", "slow", "accelerating"],
)
def test_after_50_cpis_the_error_is_under_a_quarter_of_the_bound_and_as_stated(radar, motion):
    # Over 120 runs, chance moves an RMS by 6%.
    error, stated = last_errors(radar, motion, 50, 120)
    assert rms(error)[0] < radar.std[0] / 4
    assert all(1 / 1.5 < ratio < 1.5 for ratio in (rms(error) / rms(stated))[:2])


def test_scatter_beyond_the_bound_stays_in_one_track_and_widens_its_error():
    error, stated = last_errors(SDR, CAR, 50, 60, excess=(6, 2, 1))
    assert 1 / 1.5 < rms(error)[0] / rms(stated)[0] < 1.5
    assert set(owners(SDR.tracked(SDR.run(CAR, 500, np.random.default_rng(2), (6, 2, 1)))[2:])) == {
        1
    }


def test_without_a_velocity_it_comes_from_the_ranges():
    error, stated = last_errors(Radar(0.1, (0.03, None, None), 30), steady(900, 0.4), 30, 60)
    assert 1 / 1.5 < rms(error)[0] / rms(stated)[0] < 1.5
    # Twice the error of a straight line through the same ranges.
    assert rms(error)[1] < 2 * 0.03 / 0.1 * math.sqrt(12 / 30**3) < 0.4 / 10


@pytest.mark.parametrize("acceleration_std", [None, 0.025], ids=["not fitted", "fitted"])
def test_the_state_is_at_the_start_of_the_cpi_however_it_was_fitted(acceleration_std):
    # At the CPI's middle the velocity is 48 mm/s more; a straight fit starts 2.6 mm short.
    radar, motion = Radar(0.32, (1e-4, 1e-3, acceleration_std), 40), steady(3, -1.2, 0.3)
    reports = [radar.report(n, radar.detect(motion, n)) for n in range(20)]
    error, _ = errors(radar.tracked(reports)[-1:], motion)
    assert np.abs(error).max() < 1e-5


@pytest.mark.parametrize("status", ["gap", "unsynced", "ok"])
@pytest.mark.parametrize(
    ("radar", "motions"),
    [
        (SDR, (steady(1500, 30), steady(1530.08, -17))),
        (STREET, (steady(60, 14), steady(61.28, 12))),
        (SONAR, (steady(2, 0.1), steady(5.2, -0.1))),
    ],
    ids=["sdr", "overtaking", "sonar"],
)
def test_targets_that_cross_in_ten_lost_cpis_keep_their_numbers(radar, motions, status):
    assert motions[0](50 * radar.length) == pytest.approx(motions[1](50 * radar.length))
    rng = np.random.default_rng(3)
    reports = [
        radar.report(n, status=status)
        if 45 <= n < 55
        else radar.report(
            n, *(radar.detect(m, n, rng.normal(size=3)) for m in motions[:: (-1) ** n])
        )
        for n in range(100)
    ]
    tracked = radar.tracked(reports)[2:]
    assert all([track.id for track in report.tracks] == [1, 2] for report in tracked)
    for report in tracked:
        assert [d.track for d in report.detections] in ([], [1, 2][:: (-1) ** report.cpi])
    error, stated = errors(tracked, motions[0])
    assert np.abs(error / stated).max() < 5
    assert stated[52, 0] > stated[42, 0]


@pytest.mark.parametrize("velocity", [None, 0.0])
def test_a_vague_detection_does_not_take_a_track_from_a_sharp_one(velocity):
    vague = detection(1000.0, velocity, (900.0, 200.0), snr_db=90.0)
    reports = [SDR.report(n, SDR.detect(CAR, n), *[vague] * (n == 8)) for n in range(10)]
    for tracker in (Tracker(SDR.length, 9.4), Tracker.of_results(reports)):
        assert owners(map(tracker.tracked, reports))[2:] == [1] * 8


def test_the_assignment_is_global():
    # The nearest pair is the second track and the first detection, which would strand the others.
    radar = Radar(0.1, (1.0, None, None))
    reports = [
        radar.report(n, *(radar.detect(steady(r, 0), n) for r in (100, 103))) for n in range(30)
    ]
    reports.append(radar.report(30, *(radar.detect(steady(r, 0), 30) for r in (102, 105))))
    assert [found.track for found in radar.tracked(reports)[-1].detections] == [1, 2]


@pytest.mark.parametrize(
    ("radar", "window"), [(SDR, (12000, 100)), (STREET, (200, 40)), (SONAR, (8, 5))]
)
def test_false_alarms_in_one_cpi_of_a_hundred_confirm_no_track(radar, window):
    rng = np.random.default_rng(4)
    # A false alarm has about 12 dB, and the bound that goes with that.
    weak = Radar(
        radar.length,
        (*np.multiply(radar.std[:2], 10 ** (radar.snr_db / 20 - 0.6)).tolist(), None),
        12,
    )
    reports = []
    for n, alarms in enumerate(rng.poisson(0.01, 10_000)):
        places = rng.uniform((0, -window[1]), window, (alarms, 2))
        reports.append(radar.report(n, *(weak.detect(steady(*place), 0) for place in places)))
    assert sum(len(report.detections) for report in reports) > 70
    assert not numbers(radar.tracked(reports))


def test_a_track_is_confirmed_coasts_is_deleted_and_its_number_is_not_used_again():
    seen = [*range(10), *range(40, 43)]
    tracked = SDR.tracked(SDR.report(n, *[SDR.detect(CAR, n)] * (n in seen)) for n in range(43))
    assert owners(tracked) == [None, None, *[1] * 8, None, None, 2]
    assert [report.cpi for report in tracked if report.tracks] == [*range(2, 26), 42]


def test_a_track_outlasts_lost_cpis_for_five_seconds():
    reports = [SDR.report(n, SDR.detect(CAR, n)) for n in range(5)]
    reports += [SDR.report(n, status="unsynced") for n in range(5, 500)]
    last = max(report.time_s for report in SDR.tracked(reports) if report.tracks)
    assert last - reports[4].time_s == pytest.approx(5, abs=SDR.length)


@pytest.mark.parametrize("flag", [{"warnings": ("misfit",)}, {"p_wrong_peak": 0.3}])
@pytest.mark.parametrize("offset", [(3, 0, 0), (10, 0, 0), (0, 8, 0), (20, 20, 0)])
def test_suspect_detections_do_not_drag_a_track(flag, offset):
    def shift(**flags):
        reports = [SDR.report(n, SDR.detect(CAR, n)) for n in range(50)]
        reports += [SDR.report(n, SDR.detect(CAR, n, offset, **flags)) for n in range(50, 58)]
        tracked = SDR.tracked(reports)
        error, stated = errors(tracked[50:], CAR)
        return (
            np.abs(error[:, :2] / SDR.std[:2]).max(),
            np.abs(error / stated).max(),
            numbers(tracked),
        )

    in_bounds, in_stated_errors, ids = shift(**flag)
    assert in_bounds < min(0.25, shift()[0] / 2)
    assert in_stated_errors < 1
    assert ids == {1}


def test_a_target_that_never_fits_is_still_followed():
    reports = STREET.run(braking, 400, np.random.default_rng(5))
    flagged = [
        STREET.report(r.cpi, dataclasses.replace(r.detections[0], warnings=("misfit",)))
        for r in reports
    ]
    tracked = STREET.tracked(flagged)[2:]
    assert set(owners(tracked)) == {1}
    assert (rms(errors(tracked, braking)[0])[:2] < np.multiply(STREET.std[:2], 2)).all()


def test_an_emergency_stop_is_followed():
    tracked = STREET.tracked(STREET.run(braking, 400, np.random.default_rng(6)))[2:]
    assert set(owners(tracked)) == {1}
    error, stated = errors(tracked, braking)
    assert (rms(error)[:2] < np.multiply(STREET.std[:2], (0.25, 1))).all()
    assert rms(error)[0] < 1.5 * rms(stated)[0]
    assert tracked[200].tracks[0].acceleration_mps2 == pytest.approx(-9, abs=0.3)


@pytest.mark.parametrize("fitted", [False, True], ids=["not fitted", "fitted"])
@pytest.mark.parametrize("std", [1e-3, 2e-5])
@pytest.mark.parametrize("rate", [8, 13, 20])
def test_a_waving_hand_keeps_one_track_though_it_is_hidden_where_it_turns(rate, std, fitted):
    stds = (std, std * rate / 2, 4 * std * rate**2 if fitted else None)
    radar = Radar(1 / rate, stds, -40 - 20 * math.log10(std))
    reports = radar.run(hand, 10 * rate, np.random.default_rng(7))
    # Three CPIs at each turn, which is at 0.373 s and every second from then.
    turning = [
        r.cpi > 4 and abs((r.time_s + 0.5 / rate + 0.127) % 1 - 0.5) < 1.5 / rate for r in reports
    ]
    assert sum(turning) >= 27
    hidden = [radar.report(r.cpi) if gone else r for r, gone in zip(reports, turning, strict=True)]
    for run in (reports, hidden):
        tracked = radar.tracked(run)[2:]
        assert set(owners(tracked)) == numbers(tracked) == {1}
        error, stated = errors(tracked, hand)
        assert rms(error)[0] < 3.5e-3
        assert np.abs(error / stated).max() < 5


def test_a_target_simulators_range_stands_still():
    rng = np.random.default_rng(8)
    parked = steady(4.2, -2.5)
    reports = [SONAR.report(n, SONAR.detect(parked, 0, rng.normal(size=3))) for n in range(50)]
    [track] = SONAR.tracked(reports)[-1].tracks
    assert track.id == 1
    assert abs(track.range_m - 4.2) < 4 * track.std.range_m < SONAR.std[0]
    assert abs(track.velocity_mps + 2.5) < 4 * track.std.velocity_mps


def test_a_target_that_stood_still_for_long_may_move_off():
    def motion(t):
        return 2 + 0.05 * np.maximum(t - 160, 0) ** 2

    tracked = SONAR.tracked(SONAR.run(motion, 530, np.random.default_rng(9)))
    assert numbers(tracked) == {1}
    assert abs(errors(tracked[-1:], motion)[0][0, 0]) < 4 * SONAR.std[0]


def test_a_step_in_range_is_taken_within_a_few_cpis():
    def motion(t):
        return CAR(t) + 5 * (t > 49.999 * SDR.length)

    tracked = SDR.tracked(SDR.run(motion, 80, np.random.default_rng(10)))
    assert numbers(tracked) == {1}
    error, stated = errors(tracked[55:], motion)
    assert np.abs(error / stated)[:, 0].max() < 4


def test_the_uncertainty_of_the_origin_is_not_averaged_down():
    reports = SDR.run(CAR, 100, np.random.default_rng(11))
    gap = SDR.report(100, status="gap")
    plain = SDR.tracked([*reports, gap])
    shared = SDR.tracked([*(dataclasses.replace(r, origin_std_m=0.5) for r in reports), gap])
    for without, report in zip(plain[2:], shared[2:], strict=True):
        assert report.tracks[0].range_m == without.tracks[0].range_m
        assert report.tracks[0].std.range_m == pytest.approx(
            math.hypot(without.tracks[0].std.range_m, 0.5)
        )


def test_memory_stays_flat_in_a_stream_of_strays():
    rng, tracker, sizes = np.random.default_rng(12), Tracker(SDR.length), []
    for n in range(2000):
        strays = (
            detection(*place) for place in rng.uniform((0, -100), (12000, 100), (4, 2)).tolist()
        )
        tracker.assign(SDR.report(n, SDR.detect(CAR, n), *strays))
        if n % 20 == 0:
            sizes.append(len(pickle.dumps(tracker)))
    assert np.median(sizes[50:]) < 1.1 * np.median(sizes[:50])


ANY = st.floats() | st.floats(-10, 10) | st.sampled_from([0.0, 1e-14, 1e14, 1.0])
WILD = st.builds(
    detection,
    ANY,
    st.none() | ANY,
    st.tuples(ANY, ANY),
    snr_db=ANY,
    crlb_correlation=ANY,
    acceleration_mps2=st.none() | ANY,
    acceleration_std_mps2=st.none() | ANY,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(WILD, min_size=1, max_size=3))
def test_numbers_that_make_no_sense_spoil_no_track(wild):
    tracked = SDR.tracked(SDR.report(n, SDR.detect(CAR, n), *wild * (n > 4)) for n in range(12))
    assert set(owners(tracked[2:])) == {1}
    for track in tracked[-1].tracks:
        assert np.isfinite([*dataclasses.astuple(track)[:4], *dataclasses.astuple(track.std)]).all()
    assert json_line(tracked[-1])
