"""Tracks in the plane, from made-up reports. A path gives x + iy at an array of times."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsfsdr.results.reports import Spread
from rsfsdr.tracking.tracker import Tracker
from tests.tracking.motions import STREET, Radar, numbers, rms

DESK = Radar(0.115, (2e-4, 2e-3, 0.05), 30.0)


def azimuth(place):
    return np.degrees(np.arctan2(np.real(place), np.imag(place)))


def radial(range_, velocity, degrees):
    return lambda t: (range_ + velocity * t) * 1j * np.exp(-1j * math.radians(degrees))


def crossing(t):
    return -20 + 14 * t + 15j


def turning(t):
    """Straight for a second at 12 m/s, and then round a corner at 6 m/s²."""
    angle = np.maximum(t - 1, 0) / 2
    return 10 + 70j - 12j * np.minimum(t, 1) + 24 * (np.exp(-1j * angle) - 1)


def circle(t):
    return -0.15 + 0.08 * np.cos(2.6 * t) + 1j * (0.4 + 0.1 * np.sin(2.6 * t))


def seen(radar, path, cpi, rng, std=0.3, offset=0.0, **others):
    times = (cpi + (np.arange(16) + 0.5) / 16) * radar.length
    mean = float(azimuth(path(times)).mean() + offset + std * rng.normal())
    others = {"azimuth_deg": mean, "azimuth_std_deg": std} | others
    return radar.detect(lambda t: np.abs(path(t)), cpi, rng.normal(size=3), **others)


def run(radar, path, cpis, rng, details=lambda cpi: {}):
    return [radar.report(n, seen(radar, path, n, rng, **details(n))) for n in range(cpis)]


def errors(reports, path, number=1):
    """Of the azimuth, the error that the track states, and the distance from the true place."""
    pairs = [(path(r.time_s), t) for r in reports for t in r.tracks if t.id == number]
    rows = [
        (t.azimuth_deg - azimuth(true), t.azimuth_std_deg, abs(t.x_m + 1j * t.y_m - true))
        for true, t in pairs
    ]
    return np.array(rows).T


@pytest.mark.parametrize(
    ("radar", "path", "cpis", "gain"),
    [
        (STREET, radial(60, 14, 25), 100, 0.5),
        (STREET, crossing, 200, 0.5),
        (STREET, turning, 200, 0.5),
        (DESK, radial(0.5, 0.05, -40), 100, 0.6),
        (DESK, circle, 100, 1.0),
    ],
    ids=["steady", "crossing", "turning", "sonar", "circle"],
)
def test_the_azimuth_is_better_than_one_cpis_and_as_stated(radar, path, cpis, gain):
    rng = np.random.default_rng(1)
    runs = [radar.tracked(run(radar, path, cpis, rng)) for _ in range(8)]
    assert all(numbers(reports) == {1} for reports in runs)
    error, stated, _ = np.hstack([errors(reports, path) for reports in runs])
    assert rms(error) < gain * 0.3
    # The errors of a run last, so these are about 40 independent ones: chance moves an RMS by 11%.
    assert 1 / 1.5 < rms(error / stated) < 1.4


@pytest.mark.parametrize("std", [0.1, 0.5])
def test_a_hand_that_circles_is_within_a_centimetre_though_hidden_where_it_turns(std):
    reports = run(DESK, circle, 200, np.random.default_rng(2), lambda _: {"std": std})
    hidden = [r.cpi > 4 and abs(r.detections[0].velocity_mps) < 0.08 for r in reports]
    assert sum(hidden) > 35
    reports = [DESK.report(r.cpi) if gone else r for r, gone in zip(reports, hidden, strict=True)]
    for tracked in (DESK.tracked(reports), [*map(Tracker.of_results(reports).tracked, reports)]):
        assert numbers(tracked) == {1}
        error, stated, distance = errors(tracked, circle)
        assert rms(distance) < 0.01
        assert np.abs(error / stated).max() < 4


@pytest.mark.parametrize("spread", [None, Spread(0.02, 0.03)], ids=["points", "objects"])
def test_two_at_one_range_and_velocity_are_two_tracks_that_do_not_swap(spread):
    paths, rng = (radial(0.4, 0.05, -20), radial(0.4, 0.05, 20)), np.random.default_rng(3)
    reports = []
    for n in range(80):
        # The second is as weak as a limb, and each is missed now and then.
        both = [
            seen(DESK, path, n, rng, snr_db=snr_db, spread=spread)
            for path, snr_db in zip(paths, (30, 22), strict=True)
        ]
        reports.append(DESK.report(n, *(d for d in both if n < 3 or rng.random() > 0.2)))
    tracked = DESK.tracked(reports)[2:]
    assert all([track.id for track in report.tracks] == [1, 2] for report in tracked)
    assert all(d.track == 1 + (d.azimuth_deg > 0) for r in tracked for d in r.detections)


def test_a_car_keeps_its_number_while_it_crosses_without_a_doppler_shift():
    def path(t):
        return -20 + 14 * t + 36j

    reports = run(STREET, path, 200, np.random.default_rng(11))
    hidden = [abs(r.detections[0].velocity_mps) < 1.5 for r in reports]
    assert sum(hidden) > 40
    tracked = STREET.tracked(
        STREET.report(r.cpi) if gone else r for r, gone in zip(reports, hidden, strict=True)
    )
    assert numbers(tracked) == {1}
    error, stated, _ = errors(tracked, path)
    assert np.abs(error / stated).max() < 4


def test_a_track_does_not_pass_to_an_object_that_appears_elsewhere():
    first, second, rng = radial(60, 14, 25), radial(60, 14, -10), np.random.default_rng(4)
    tracked = STREET.tracked(
        STREET.report(n, seen(STREET, first if n < 30 else second, n, rng)) for n in range(60)
    )
    assert [track.id for track in tracked[-1].tracks] == [2]
    assert np.abs(errors(tracked, first)[0]).max() < 1
    assert np.abs(errors(tracked, second, 2)[0]).max() < 1


@pytest.mark.parametrize("wrong", [(0,), (1,), (2,), (3,), (20,), (20, 21), (20, 22, 24)])
def test_a_rare_wrong_lobe_neither_captures_nor_breaks_a_track(wrong):
    def details(cpi):
        # Elements 3 wavelengths apart have these at 32 dB.
        return {"std": 0.11, "offset": 19.5 * (cpi in wrong)}

    path = radial(60, 14, 0)
    tracked = STREET.tracked(run(STREET, path, 40, np.random.default_rng(5), details))
    assert {report.detections[0].track for report in tracked[2:]} == numbers(tracked) == {1}
    located = [r for r in tracked[2:] if r.tracks[0].azimuth_deg is not None]
    assert len(located) >= 34
    assert np.abs(errors(located, path)[0]).max() < 1


@pytest.mark.parametrize("sure", [0, 20])
@pytest.mark.parametrize("dead", [False, True], ids=["ambiguous", "dead channel"])
def test_without_a_sure_azimuth_it_is_one_track_with_none_or_a_true_error_bar(sure, dead):
    def details(cpi):
        if cpi < sure:
            return {}
        if dead:
            return {"azimuth_deg": None, "azimuth_std_deg": None}
        return {"offset": 19.5 * rng.integers(-2, 3), "p_wrong_peak": 0.8}

    rng = np.random.default_rng(6)
    tracked = STREET.tracked(run(STREET, turning, 300, rng, details))[2:]
    assert {report.detections[0].track for report in tracked} == numbers(tracked) == {1}
    located = [r for r in tracked if r.tracks[0].azimuth_deg is not None]
    assert bool(located) == bool(sure)
    if sure:
        error, stated, _ = errors(located, turning)
        assert np.abs(error / stated).max() < 4
    last = tracked[-1].tracks[0]
    # A track that knows its lobe follows the doubtful detections that lie on it.
    if dead or not sure:
        assert (last.azimuth_deg, last.azimuth_std_deg, last.x_m, last.y_m) == (None,) * 4
    # The doubt is not held against its range.
    assert last.std.range_m < STREET.std[0] / 5


def test_azimuths_in_some_doubt_that_agree_give_the_track_one():
    def details(cpi):
        return {"std": 0.11, "offset": 19.5 * (rng.random() < 0.1), "p_wrong_peak": 0.1}

    path, rng = radial(60, 14, 0), np.random.default_rng(10)
    for _ in range(10):
        tracked = STREET.tracked(run(STREET, path, 40, rng, details))[2:]
        located = [r for r in tracked if r.tracks[0].azimuth_deg is not None]
        assert len(located) >= 20
        assert np.abs(errors(located, path)[0]).max() < 1


def test_uncalibrated_changes_nothing_in_a_track():
    def tracks(**flags):
        reports = run(STREET, crossing, 30, np.random.default_rng(7), lambda _: flags)
        return [report.tracks for report in STREET.tracked(reports)]

    assert tracks(warnings=("uncalibrated",)) == tracks() != tracks(warnings=("misfit",))


def test_glint_that_lasts_stays_in_the_error_bar():
    path, rng, rows = radial(30, 5, 10), np.random.default_rng(8), []
    for _ in range(8):
        # Each draw lasts three CPIs, and one CPI in three takes the object for a point.
        glint, reports = np.repeat(rng.normal(size=34), 3), []
        for n in range(100):
            found = seen(STREET, path, n, rng, 0.1, glint[n])
            if n % 3 < 2:
                found = dataclasses.replace(found, spread=Spread(1.3, 0.1), azimuth_std_deg=1.0)
            reports.append(STREET.report(n, found))
        rows.append(errors(STREET.tracked(reports)[10:], path))
    error, stated, _ = np.hstack(rows)
    assert 1 / 1.5 < rms(error / stated) < 1.4


ANY = st.none() | st.floats() | st.floats(-100, 100) | st.sampled_from([0.0, 1e-8, 89.0])


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(ANY, ANY, st.floats()), min_size=6, max_size=6), st.sampled_from([0, 60]))
def test_azimuths_that_make_no_sense_give_none_or_numbers(wild, range_):
    def details(cpi):
        names = "azimuth_deg", "azimuth_std_deg", "p_wrong_peak"
        return dict(zip(names, wild[cpi // 2], strict=True))

    reports = run(STREET, radial(range_, 0, 0), 12, np.random.default_rng(9), details)
    for track in (track for report in STREET.tracked(reports) for track in report.tracks):
        place = dataclasses.astuple(track)[-4:]
        assert place == (None,) * 4 or np.isfinite(place).all()
