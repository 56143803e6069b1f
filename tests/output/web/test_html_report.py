import dataclasses
import html
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from rsfsdr.cli.main import run_cli
from rsfsdr.output.meanings import MEANINGS
from rsfsdr.output.readers import read_reports
from rsfsdr.output.web import digest, verdict
from rsfsdr.output.web.digest import Digest
from tests.output.reports import ASSORTED, report
from tests.output.web.runs import estimate, noise, run, saved


def words(reports):
    summed = Digest(reports)
    cautions = map(" ".join, verdict.cautions(summed))
    return " ".join([verdict.headline(summed)[0], *verdict.paragraphs(summed), *cautions])


def interval(text, name):
    found = re.search(rf"([\d.]+) × √CRLB in {name} \(95% confidence: ([\d.]+) to ([\d.]+)", text)
    return [float(number) for number in found.groups()]


def signs(count):
    """Errors of exactly one √CRLB."""
    return np.sign(noise(count))


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return saved(tmp_path / "results.jsonl", run(noise(50)))


@pytest.mark.parametrize(
    ("count", "scale", "start"),
    [
        (500, 1, "The estimates are at the Cramér-Rao bound, to within 10%."),
        (60, 1, "The estimates are consistent with the Cramér-Rao bound."),
        (500, 1.12, "The estimates are close to the Cramér-Rao bound."),
        (500, (1, 3), "The estimates are 3.0 times the Cramér-Rao bound in velocity."),
        (500, 0.5, "The estimates are below the Cramér-Rao bound"),
        (3, 1, "There are too few estimates"),
    ],
)
def test_the_headline_claims_no_more_than_the_interval_allows(count, scale, start):
    assert words(run(signs(count) * scale)).startswith(start)


def test_the_ratios_are_the_rms_of_the_normalised_errors():
    errors = noise(400) * (1.5, 0.7)
    text = words(run(errors))
    for name, expected in zip(("range", "velocity"), np.sqrt(np.mean(errors**2, 0)), strict=True):
        value, low, high = interval(text, name)
        assert value == pytest.approx(expected, abs=0.005)
        assert low < value < high


def test_without_truth_the_scatter_is_measured_and_its_limits_are_said():
    text = words(run(2 * noise(2000), truth=False))
    # Four standard errors: 1/√(2n/2.63) is 2.6%.
    assert interval(text, "range")[0] == pytest.approx(2, rel=0.1)
    assert "RMS scatter" in text
    assert "cannot show a bias" in text
    assert "from 2,000 estimates" in text


def test_a_weak_target_on_its_bound_does_not_hide_a_strong_one_above_its_own():
    reports = [
        report(n, estimate(0, 5 * z, (800, 0), (0.0036, 0.0008)), estimate(0, z))
        for n, z in enumerate(signs(200))
    ]
    assert words(reports).startswith("The estimates are 3.6 times the Cramér-Rao bound")


def test_the_error_of_range_zero_is_stated_and_not_held_against_the_bound():
    shifted = run(signs(500) + np.array([5, 0]))
    assert re.match(r"The estimates are 5.\d times the Cramér-Rao bound in range", words(shifted))
    text = words([dataclasses.replace(each, origin_std_m=1.2) for each in shifted])
    assert text.startswith("The estimates are at the Cramér-Rao bound")
    assert "Range zero is uncertain by ±1.2 m." in text


def test_an_outlier_is_counted_and_the_rest_are_given_without_it():
    errors = signs(1000)
    errors[700, 0] = 30
    text = words(run(errors))
    assert text.startswith("Outliers leave it open")
    assert "In range, 1 is off by over 6 √CRLB; the rest have an RMS of 1.00." in text


@pytest.mark.parametrize(("truth", "fate"), [(True, "no true target"), (False, "no lasting")])
def test_the_headline_owns_up_to_the_detections_that_it_leaves_out(truth, fate):
    reports = run(noise(400), truth=truth)
    for n in range(0, 400, 10):
        reports[n] = report(n, estimate(0, (0, 0), (5000 + 100 * n, 0), truth=False))
    text, tone = verdict.headline(Digest(reports))
    assert re.search(f"leaves out the 10% of detections that .* {fate}", text)
    assert tone == "fair"


def test_lost_cpis_are_counted_by_cause():
    reports = run(noise(100))
    for n, status in enumerate(["gap"] * 3 + ["dropped"] * 2 + ["unsynced", "invalid", "ok"], 10):
        reports[n] = report(n, status=status)
    del reports[50:54]
    text = words(reports)
    assert "11 of 100 CPIs were lost: 4 missing from the file, 3 to gaps in the samples, 2 " in text
    assert "1 usable CPI had no detection." in text


@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        ([report(0, status="unsynced")], "No CPI could be estimated. 1 of 1 CPI was lost"),
        ([report(7), report(8)], "Nothing was detected. No CPI was lost, of 2."),
        (run(noise(4), truth=False), "No target lasted long enough"),
        (run(noise(20)) * 2, "The file joins 2 runs"),
    ],
)
def test_runs_that_went_badly_say_so(reports, expected):
    assert expected in words(reports)


@pytest.mark.parametrize(
    ("scale", "words_"), [(0.8, "within the"), (0.4, "below the"), (1.5, "times the")]
)
def test_scatter_may_lie_a_little_under_the_bound_but_not_over_it(scale, words_):
    assert words_ in verdict.headline(Digest(run(scale * noise(500), truth=False)))[0]


def test_every_status_and_warning_of_the_manual_is_explained():
    manual = (Path(__file__).parents[3] / "docs" / "results.md").read_text(encoding="utf-8")
    tables = manual[manual.index("| `status` | The CPI") : manual.index("## CSV")]
    assert {*re.findall(r"^\| `(\w+)`", tables, re.M)[1:], "doubtful"} == set(MEANINGS)
    for word in ("gap", "invalid", "clipped", "misfit"):
        assert f"{word} in 1 of 9 CPIs: {MEANINGS[word]}" in words(ASSORTED)


def test_each_file_of_a_batch_keeps_its_own_cause(rsfsdr, tmp_path):
    for name, seed in (("right", 1), ("wrong", 2)):
        assert not rsfsdr(
            f"simulate sonar --cpis 8 --set waveform.seed={seed} --out {name}.wav"
        ).status
    assert not rsfsdr("replay right.wav wrong.wav --config sonar --workers 1 --out all/").status
    right, wrong = (list(read_reports(tmp_path / f"all/{n}.jsonl")) for n in ("right", "wrong"))
    assert len(right) == len(wrong) == 8
    assert not any(one.diagnosis for one in right)
    assert "--set waveform.seed=2" in wrong[-1].diagnosis
    assert not words(wrong + right).startswith("No target was found")
    assert "One of them found no target. The pulses hop" in words(wrong + right)


def test_a_run_without_velocity_is_judged_in_range_alone():
    text = words(run(signs(500), ranging=True))
    assert interval(text, "range")[0] == 1
    assert "velocity" not in text


def test_a_long_run_keeps_an_even_sample_and_its_rare_events(monkeypatch):
    monkeypatch.setattr(digest, "MOST_USUAL_ROWS", 200)
    errors = noise(6400)
    errors[4321, 1] = 9
    reports = run(errors)
    reports[1234] = report(1234, estimate(0, (0, 0), (9000, -70), truth=False))
    reports[3333] = report(3333, status="gap")
    summed = Digest(reports)
    cpis = np.array([row.cpi for row in summed.rows()])
    assert 150 < cpis.size < 220
    assert {1234, 4321} <= set(cpis)
    assert np.diff(cpis).max() < 100
    assert set(cpis % 16) == set(range(16))
    assert summed.accuracy.measured(True)["range"].count == 6398
    outcomes = summed.outcomes()
    assert len(outcomes) <= digest.MOST_SPANS
    assert outcomes.sum(axis=0).tolist() == [6399, 0, 1]
    assert outcomes[3333 // summed.span_size, 2] == 1


def test_the_command_reads_a_file_whose_last_line_was_cut_off(results, capsys):
    results.write_bytes(results.read_bytes()[:-100])
    assert run_cli(["report", results]) == 0
    assert "cut off" in capsys.readouterr().err
    page = results.with_name("report.html").read_text(encoding="utf-8")
    assert "No CPI was lost, of 49." in page
    assert str(results.parent) not in page
    assert sorted(path.name for path in results.parent.iterdir()) == ["report.html", results.name]


def test_a_name_that_is_not_unicode_or_looks_like_a_template_is_kept(results):
    odd = results.rename("$data & \udcff.jsonl")
    assert run_cli(["report", odd]) == 0
    page = results.with_name("report.html").read_text(encoding="utf-8")
    assert html.escape("$data & ?.jsonl") in page


def test_figures_that_are_not_finite_do_not_stop_it(results):
    broken = dataclasses.replace(estimate(0, (np.nan, np.inf)), snr_db=np.inf)
    saved(results, [*run(signs(500)), report(500, broken)])
    assert run_cli(["report", results]) == 0
    assert "1.00 × √CRLB" in results.with_name("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.jsonl"], "Cannot read absent.jsonl"),
        (["empty.jsonl"], "holds no results"),
        (["old.html", "--out", "old.html", "--force"], "is also an input"),
        (["old.html", "--out", "new.html"], "is not a result"),
        (["empty.jsonl", "--out", "old.html", "--force"], "holds no results"),
        (["results.jsonl", "--out", "old.html"], "add --force"),
        (["results.jsonl", "--out", "empty.jsonl", "--force"], "should end in .html"),
        (["results.jsonl", "--out", "."], "is a folder"),
        (["results.jsonl", "--out", "absent/report.html"], "no folder absent"),
    ],
)
def test_bad_input_is_named_and_changes_no_file(results, capsys, arguments, message):
    results.with_name("empty.jsonl").touch()
    results.with_name("old.html").write_text("<p>An earlier report</p>\n")
    before = {path: path.read_bytes() for path in results.parent.iterdir()}
    assert run_cli(["report", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in results.parent.iterdir()} == before


@pytest.mark.parametrize("command", [["report", "results.jsonl"], ["run", "sonar", "--web"]])
def test_without_bokeh_both_pages_say_what_to_install(results, capsys, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert run_cli(command) == 2
    assert 'pip install ".[web]"' in capsys.readouterr().err
