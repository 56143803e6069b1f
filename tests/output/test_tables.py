"""The rows of estimates and the closing summary."""

import dataclasses
import math
import re

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.output.closing import summary_text
from rsfsdr.output.scatter import Scatter
from rsfsdr.output.summary import Summary
from rsfsdr.output.tables import Table
from rsfsdr.output.terminal import LiveTable
from rsfsdr.tracking.tracker import Tracker
from tests.output.reports import ASSORTED, CPI_SECONDS, LOCATED, TRACKED, detection, report


def summary_of(reports, truth):
    summary = Summary(None if truth else Scatter(Tracker(CPI_SECONDS)))
    for one in reports:
        summary.write(one)
    return summary_text(summary, "a.sigmf")


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_rows_show_each_estimate_its_bound_and_every_doubt():
    table = Table(load_config("sdr"))
    assert words(table.header + "".join(map(table.rows, ASSORTED))) == [
        "CPI time (s) range (m) velocity (m/s) SNR (dB) notes",
        "0 0.000 1501.37 ± 0.35 29.950 ± 0.076 20.3",
        "1 0.013 no detection",
        "2 0.026 gap",
        "3 0.038 dropped",
        "4 0.051 unsynced",
        "5 0.064 invalid",
        "6 0.077 no detection, learning_clutter, incoherent",
        "7 0.090 1501.37 ± 0.35 29.950 ± 0.076 41.5 clipped, truncated",
        "7 0.090 8200.25 ± 0.35 -17.500 ± 0.076 13.2 31% doubt, clipped, truncated, edge, misfit",
        "1099511627776 14073748835.533 1501.37 ± 0.35 - 20.3 range_only",
    ]


@pytest.mark.parametrize(
    ("std", "shown"),
    [
        ((35.3, 7.6), "11500 ± 35 -99.1 ± 7.6"),
        ((3.53e-5, 7.6e-6), "11500.123457 ± 3.5e-05 -99.1000000 ± 7.6e-06"),
        ((math.inf, math.nan), "11500.123 ± inf -99.100 ± nan"),
    ],
)
def test_a_value_has_the_places_that_its_bound_supports(std, shown):
    row = Table(load_config("sdr")).rows(report(3, detection(11500.1234567, -99.1, std)))
    assert words(row) == [f"3 0.038 {shown} 20.3"]


def test_a_bound_near_a_power_of_ten_does_not_shake_its_column():
    table = Table(load_config("sdr"))
    rows = [table.rows(report(0, detection(std=(std, 1)))) for std in (0.11, 0.093, 0.12, 0.012)]
    assert [row.split()[4] for row in rows] == ["0.11", "0.09", "0.12", "0.012"]


def test_the_table_is_in_the_quantities_of_the_search():
    table = Table(load_config("paper"))
    assert words(table.header + table.rows(ASSORTED[0])) == [
        "CPI time (s) delay (µs) stretch SNR (dB) notes",
        "0 0.000000 10.0161 ± 0.0024 0.99999980020 ± 5.1e-10 20.3",
    ]


def test_the_live_table_keeps_whole_cpis_and_every_note_on_a_small_screen(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "8")
    with LiveTable(Table(load_config("sdr")), Summary(), None) as live:
        for one in ASSORTED[:8]:
            live.write(one)
    shown = capsys.readouterr().err
    assert max(map(len, shown.splitlines())) <= 80
    assert [line for line in words(shown)[1:] if line] == [
        "6 0.077 no detection, learning_clutter, incoherent",
        "7 0.090 1501.37 ± 0.35 29.950 ± 0.076 41.5 clipped,",
        "truncated",
        "7 0.090 8200.25 ± 0.35 -17.500 ± 0.076 13.2 31% doubt,",
        "clipped, truncated, edge, misfit",
    ]


def test_the_ratio_is_the_quotient_of_the_columns_where_the_bound_varies():
    # Range: RMSE 5/√2 m and bound 10/√2 m agree with ½. Velocity: 13/√2 and 5/√2 mm/s do not with
    # √((25/9 + 9)/2), so weights of 16:9 give √((16·25 + 9·144)/25) and √(2·16·9/25).
    reports = [
        report(0, detection(std=(6, 0.003), error=(3, 0.005))),
        report(1, detection(std=(8, 0.004), error=(-4, 0.012))),
    ]
    assert words(summary_of(reports, truth=True)) == [
        "a.sigmf: 2 CPIs (2 ok), 2 detections.",
        "RMSE √CRLB ratio",
        "range 3.54 m 7.07 m 0.50",
        "velocity 8.24 mm/s 3.39 mm/s 2.43",
        "Weighted by 1/CRLB. The plain RMSE is 9.19 mm/s in velocity.",
    ]


def test_a_weak_target_on_its_bound_does_not_hide_a_strong_one_above_its_own():
    both = detection(std=(0.01, 0.01), error=(0.05, 0.01)), detection(std=(1, 1), error=(1, 1))
    lines = words(summary_of([report(0, *both)], truth=True))
    assert [line.split()[-1] for line in lines[2:4]] == [f"{math.sqrt(26 / 2):.2f}", "1.00"]


def test_an_outlier_stays_in_the_rmse_and_is_counted():
    errors = [(1, 2), (-1, -2), (1, 2), (math.sqrt(397), 2)]
    reports = [report(n, detection(std=(1, 1), error=error)) for n, error in enumerate(errors)]
    assert words(summary_of([*reports, report(4, detection())], truth=True))[2:] == [
        "range 10.0 m 1.00 m 10.00",
        "velocity 2.00 m/s 1.00 m/s 2.00",
        "1 estimate off by over 6 √CRLB; the ratios of the rest are 1.00 and 2.00.",
        "1 detection matched no true target.",
    ]


@pytest.mark.parametrize(
    ("offset", "origin_std", "ratio"),
    [
        (2.0, 1.5, 1.0),
        (0.0, 1.5, 1.0),
        (2.0, None, math.hypot(1, 20)),
        (0.5, 0.1, math.hypot(1, 2)),
    ],
    ids=["within it", "none at all", "unknown", "two √CRLB beyond three times it"],
)
@pytest.mark.parametrize("quantity", ["range_m", "delay_s"])
def test_the_ratio_leaves_out_what_the_origin_answers_for(offset, origin_std, ratio, quantity):
    errors = offset + 0.1 * np.random.default_rng(1).normal(size=2000)
    summary = Summary(None, (quantity,))
    for n, error in enumerate(errors.tolist()):
        summary.write(report(n, detection(std=(0.1, 1), error=(error, 0)), origin_std_m=origin_std))
    # Four standard errors, of 1/√(2N) each.
    assert summary.errors[quantity].ratio == pytest.approx(ratio, rel=0.063)
    assert summary.errors[quantity].rms / summary.errors[quantity].bound == pytest.approx(
        np.sqrt(np.mean(errors**2)) / 0.1
    )


def test_the_summary_gives_the_uncertainty_of_range_zero():
    reports = [report(n, detection(), origin_std_m=std) for n, std in enumerate((0.314, 0.251))]
    assert "Range zero is uncertain by ±0.25 to 0.31 m." in summary_of(reports, truth=False)
    assert "Range zero is uncertain by ±0.31 m." in summary_of(reports[:1], truth=True)
    assert "Range zero" not in summary_of(ASSORTED, truth=False)


def test_a_row_gives_the_acceleration_where_it_was_fitted():
    fitted = detection(acceleration_mps2=-1.5, acceleration_std_mps2=0.125)
    first, second = words(Table(load_config("sdr")).rows(report(0, fitted, detection())))
    assert first.endswith("20.3 -1.50 ± 0.12 m/s²")
    assert second.endswith("20.3")


def test_with_tracking_a_track_takes_the_place_of_its_detection():
    table, [seen, _] = Table(load_config("sdr", {"tracking.enabled": True})), TRACKED
    missed = dataclasses.replace(seen, detections=())
    lost = dataclasses.replace(missed, status="gap")
    assert words(table.header + "".join(map(table.rows, (seen, missed, lost, ASSORTED[1])))) == [
        "CPI time (s) track range (m) velocity (m/s) SNR (dB) notes",
        "0 0.000 7 1501.40 ± 0.26 30.000 ± 0.020 20.3 -1.40 ± 0.10 m/s²",
        "0 0.000 - 8200.25 ± 0.35 -17.500 ± 0.076 20.3",
        "0 0.000 7 1501.40 ± 0.26 30.000 ± 0.020 - coasting, -1.40 ± 0.10 m/s²",
        "0 0.000 7 1501.40 ± 0.26 30.000 ± 0.020 - gap, -1.40 ± 0.10 m/s²",
        "1 0.013 no detection",
    ]


def test_with_tracking_the_summary_counts_and_names_the_tracks():
    near, far = detection(900.0, 0.0), detection(5000.0, 0.0)
    reports = [report(n, *[near] * (n < 12), *[far] * (n > 1)) for n in range(20)]
    text = summary_of(map(Tracker(CPI_SECONDS).tracked, reports), truth=False)
    assert max(map(len, text.splitlines())) <= 80
    lines = words(text)
    assert lines[0].endswith("30 detections, 2 tracks.")
    assert [line.split()[:3] for line in (lines[1], lines[2], lines[4])] == [
        ["track", "CPIs", "last"],
        ["2", "18", "range"],
        ["1", "12", "range"],
    ]


def test_without_a_truth_scatter_stands_beside_the_bound():
    # The fourth difference of an alternating ±a is 16·a, and that of noise is √70·σ.
    jitter = [(-1) ** n * math.sqrt(70) / 16 for n in range(20)]
    reports = [report(n, detection(900 + 0.706 * j, 0.076 * j)) for n, j in enumerate(jitter)]
    assert words(summary_of(reports, truth=False))[1:] == [
        "CPIs last estimate scatter √CRLB ratio",
        "20 range 899.63 m 0.706 m 0.353 m 2.00",
        "velocity -0.040 m/s 0.0760 m/s 0.0760 m/s 1.00",
    ]
    assert "No target lasted the 10 CPIs" in summary_of(reports[:9], truth=False)


@pytest.mark.parametrize("truth", [True, False])
def test_the_summary_counts_every_status_and_warning_within_80_columns(truth):
    text = summary_of(ASSORTED, truth)
    assert max(map(len, text.splitlines())) <= 80
    assert re.sub(r"\s+", " ", text).startswith(
        "a.sigmf: 9 CPIs (5 ok, 1 gap, 1 dropped, 1 unsynced, 1 invalid), 4 detections. "
        "CPIs with warnings: 1 learning_clutter, 1 incoherent, 1 clipped, 1 truncated, 1 edge, "
        "1 misfit, 1 range_only."
    )


def test_a_run_of_no_cpi_says_so():
    assert summary_of([], truth=True) == "a.sigmf: no whole CPI was received."


def test_an_array_adds_a_column_of_azimuths_within_80_columns():
    table = Table(load_config("sdr", {"array.positions": [0, 0.0258], "tracking.enabled": True}))
    text = table.header + table.rows(LOCATED) + table.rows(report(1, detection()))
    assert words(text) == [
        "CPI time (s) track range (m) velocity (m/s) azimuth (deg) SNR",
        "0 0.000 7 1501.40 ± 0.26 30.000 ± 0.020 -30.00 ± 0.12 20.3",
        "0 0.000 - 8200.25 ± 0.35 -17.500 ± 0.076 12.50 ± 1.50 20.3 80% doubt",
        "1 0.013 - 1501.37 ± 0.35 29.950 ± 0.076 - 20.3",
    ]
    assert max(len(line.removesuffix("  80% doubt")) for line in text.splitlines()) <= 80


def test_the_summary_sets_sure_azimuths_beside_their_bound_and_explains_uncalibrated():
    def found(error, **others):
        azimuth = {"azimuth_deg": 5.0, "azimuth_std_deg": 0.25, "azimuth_error_deg": error}
        return detection(error=(0.1, 0.1), warnings=("uncalibrated",), **azimuth, **others)

    reports = [report(0, found(0.1)), report(1, found(-0.7), found(20.0, p_wrong_peak=0.5))]
    lines = words(summary_of(reports, truth=True))
    assert "azimuth 0.500 deg 0.250 deg 2.00" in lines
    assert "The azimuth's figures leave out 1 doubtful detection." in lines
    assert "rsfsdr calibrate --azimuth" in " ".join(lines)
    assert "azimuth" not in summary_of(ASSORTED, truth=True)


def test_without_a_truth_the_azimuths_scatter_stands_beside_its_bound():
    noise = np.random.default_rng(1).normal(size=1000).tolist()
    reports = [
        report(n, detection(velocity=0.0, azimuth_deg=n / 20 + 0.6 * z, azimuth_std_deg=0.3))
        for n, z in enumerate(noise)
    ]
    [line] = [line for line in words(summary_of(reports, truth=False)) if "azimuth" in line]
    last, scatter, bound, ratio = map(float, re.findall(r"[\d.]+", line))
    assert (last, bound) == pytest.approx((reports[-1].detections[0].azimuth_deg, 0.3), abs=0.005)
    # Over 1000 CPIs, chance moves the scatter by 3.6%.
    assert (scatter, ratio) == pytest.approx((0.6, 2.0), rel=0.11)
