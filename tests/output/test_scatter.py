"""Scatter without a truth: it must show the noise that was put in, and none of the motion."""

import math

import numpy as np
import pytest

from rsfsdr.output.scatter import MOST_TARGETS, Scatter, Series
from rsfsdr.results.reports import Motion, Track
from rsfsdr.tracking.tracker import Tracker
from tests.output.reports import CPI_SECONDS, detection, report

STD = (0.353, 0.076)
CPIS = 1500
#: Four standard deviations of a ratio. Overlapping fourth differences give the mean square a
#: variance of 2/N · C(16, 8)/C(8, 4)².
TOLERANCE = 4 * math.sqrt(2 / CPIS * 12870 / 70**2) / 2
MOTIONS = {
    "steady": lambda t: (1500 + 30 * t, 30),
    "accelerating": lambda t: (1500 + 30 * t - 2 * t**2, 30 - 4 * t),
    "swaying": lambda t: (1500 + 3 * math.sin(2 * t), 6 * math.cos(2 * t)),
    "a target simulator's": lambda t: (1500, 30),
}


def noisy(rng, motion, cpi, excess=(1, 1)):
    return detection(*(motion(cpi * CPI_SECONDS) + rng.normal(size=2) * STD * excess).tolist())


def tracks_of(reports):
    scatter = Scatter(Tracker(CPI_SECONDS))
    for one in reports:
        scatter.write(one)
    return scatter.targets()


@pytest.mark.parametrize("motion", MOTIONS)
def test_scatter_is_the_noise_whatever_the_motion(motion):
    rng = np.random.default_rng(1)
    [track] = tracks_of(report(n, noisy(rng, MOTIONS[motion], n)) for n in range(CPIS))
    assert track.count == CPIS
    assert (track.range.bound, track.velocity.bound) == pytest.approx(STD)
    assert (track.range.rms, track.velocity.rms) == pytest.approx(STD, rel=TOLERANCE)


def test_motion_alone_leaves_no_scatter():
    motion = MOTIONS["accelerating"]
    [track] = tracks_of(report(n, detection(*motion(n * CPI_SECONDS))) for n in range(0, 90, 3))
    assert max(track.range.ratio, track.velocity.ratio) < 1e-9


@pytest.mark.parametrize(("cpis_a_cycle", "excess"), [(7, 1), (17, 1), (40, 1), (17, 2)])
def test_a_swing_of_a_thousand_bounds_is_no_scatter_and_hides_none(cpis_a_cycle, excess):
    rng, rate, scatter = np.random.default_rng(5), 2 * math.pi / cpis_a_cycle, Series(1)
    for n in range(CPIS):
        # Clutter removal takes the echo away where it turns round.
        if abs(math.cos(rate * n)) > 0.2:
            swing = 1000 * np.array([math.sin(rate * n), math.cos(rate * n)])
            values = (swing + excess * rng.normal(size=2)) * STD
            scatter.extend(n * CPI_SECONDS, detection(*values.tolist()))
    # Twelfth differences overlap by C(48, 24)/C(24, 12)² = 4.41.
    tolerance = 4 * math.sqrt(4.41 / (2 * scatter.count))
    assert (scatter.range.ratio, scatter.velocity.ratio) == pytest.approx([excess] * 2, tolerance)


def test_the_reports_own_tracks_outrank_those_of_another_tracker():
    def tracked(n, range_, track):
        state = Track(track, range_, 0.0, 0.0, Motion(1, 1, 1))
        return report(n, detection(range_, 0.0, track=track), tracks=(state,))

    # Track 1 makes a jump that no tracker would follow, and track 2 begins where it ends.
    places = [(700.0, 1)] * 15 + [(900.0, 1)] * 15 + [(900.0, 2)] * 12
    tracks = tracks_of(tracked(n, *place) for n, place in enumerate(places))
    assert [(one.track, one.count) for one in tracks] == [(1, 30), (2, 12)]


def test_scatter_beyond_the_bound_shows_in_full():
    rng = np.random.default_rng(2)
    [track] = tracks_of(report(n, noisy(rng, MOTIONS["steady"], n, (6, 2))) for n in range(CPIS))
    assert (track.range.ratio, track.velocity.ratio) == pytest.approx((6, 2), rel=TOLERANCE)


def test_crossing_targets_stay_apart_through_misses_gaps_and_false_alarms():
    rng = np.random.default_rng(3)
    motions = [MOTIONS["steady"], lambda t: (2200 - 17 * t, -17)]
    reports, counts = [], [0, 0]
    for cpi in range(3 * CPIS // 2):
        if 300 <= cpi < 340:
            reports.append(report(cpi, status="gap"))
            continue
        found = [detection(rng.uniform(3000, 12000), rng.uniform(-100, 100))]
        for number, motion in enumerate(motions):
            if cpi < 5 or rng.random() < 0.9 - 0.1 * number:
                found.insert(rng.integers(2), noisy(rng, motion, cpi))
                counts[number] += 1
        reports.append(report(cpi, *found))
    tracks = tracks_of(reports)
    assert [track.count for track in tracks] == counts
    for track in tracks:
        assert (track.range.ratio, track.velocity.ratio) == pytest.approx((1, 1), rel=TOLERANCE)


@pytest.mark.parametrize("offsets", [[-15, 5], [-15, -16, 5], [-5, 17, 13, 1]], ids=str)
def test_near_wrong_peaks_do_not_split_a_target(offsets):
    # At this SNR and bound a resolution cell is 9.4 m.
    ranges = [900.0 + offset for offset in [0] * 20 + offsets + [offsets[-1]] * 20]
    [track] = tracks_of(report(n, detection(range_, 0.0)) for n, range_ in enumerate(ranges))
    assert track.count >= len(ranges) - sum(abs(offset) > 9.4 for offset in offsets)


def test_without_a_clock_there_is_range_alone():
    errors = np.random.default_rng(4).normal(size=CPIS) * STD[0]
    [track] = tracks_of(report(n, detection(900 + e, None)) for n, e in enumerate(errors.tolist()))
    assert track.range.ratio == pytest.approx(1, rel=TOLERANCE)
    assert track.velocity.count == 0


def test_only_the_longest_targets_are_kept():
    lengths = [9, *range(10, 30)]
    ranges = [1000.0 * number for number, length in enumerate(lengths) for _ in range(length)]
    tracks = tracks_of(report(n, detection(range_, 0.0)) for n, range_ in enumerate(ranges))
    assert [track.count for track in tracks] == lengths[::-1][:MOST_TARGETS]


def test_results_of_two_runs_joined_end_to_end():
    run = [report(n, detection(700.0, 0.0)) for n in range(12)]
    assert [track.count for track in tracks_of(run + run)] == [12, 12]
