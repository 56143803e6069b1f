"""Retune hopping: on the radio's schedule, and paced by the host with and without a clock."""

import numpy as np
import pytest

from rsfsdr.errors import RunError
from rsfsdr.radios.soapy import open_soapy, paced
from tests.radios.soapy.bench import (
    RETUNE,
    assert_all_right,
    capture,
    configured,
    good,
    run,
    sigmas,
)

pytestmark = pytest.mark.usefixtures("virtual_radio")

RANGE, VELOCITY = 2123.4, 3.7
#: Decibels of an echo with 30 dB per CPI: 32 pulses of energy 0.7² × 5.456 over noise of 1e-5.
LEVEL = -39.32
SCHEDULED = "like=x300,queue=9999"
REFERENCES = {"channel": "", "direct": "leakage=-6", "coherent": "coherent=1"}
#: A host paces about 200 pulses a second, so these CPIs are short and their target is slow.
BRIEF = {"waveform__slots": 16, "waveform__pulses": 16, "search__velocity": [-0.5, 0.5]}
#: A bladeRF queues 13 pulses ahead, which has to outlast the pauses of a busy host.
QUICK = BRIEF | {"waveform__pri": 5e-3, "radio__settle": 4.9e-3, "radio__phase_reference": "direct"}


def target(velocity=VELOCITY, level=LEVEL):
    return f"targets={RANGE}:{velocity}:{level}"


def range_errors(reports):
    return np.array([r.detections[0].range_m - RANGE - VELOCITY * r.time_s for r in good(reports)])


def after_a_gap(reports):
    gaps = [r.cpi for r in reports if r.status == "gap"]
    return bool(gaps) and len([r for r in good(reports) if r.cpi > gaps[0]]) >= 2


@pytest.fixture(scope="module")
def narrowband_rmse():
    """Of the same receiver and target, with every pulse on one carrier."""
    still = {
        "waveform__code": "monotone",
        "radio__hopping": "digital",
        "radio__phase_reference": "coherent",
    }
    reports = run(open_soapy(configured(RETUNE, target(), **still)), lambda r: len(good(r)) >= 100)
    assert_all_right(reports, RANGE, VELOCITY)
    return np.sqrt(np.mean(range_errors(reports) ** 2))


@pytest.mark.parametrize("reference", REFERENCES)
def test_two_megasamples_give_the_accuracy_of_64_megahertz(reference, narrowband_rmse):
    arguments = SCHEDULED, target(), REFERENCES[reference]
    config = configured(RETUNE, *arguments, radio__phase_reference=reference)
    reports = run(open_soapy(config), lambda reports: len(good(reports)) >= 300)
    assert_all_right(reports, RANGE, VELOCITY)
    found = [(r.detections[0], RANGE + VELOCITY * r.time_s) for r in good(reports)]
    assert np.mean([detection.snr_db for detection, _ in found]) == pytest.approx(30, abs=0.2)
    # Each ratio has a standard deviation of 0.08.
    ratios = np.mean([np.square(sigmas(*pair, VELOCITY)) for pair in found], axis=0)
    assert ratios == pytest.approx([1, 1], abs=0.3)
    assert np.sqrt(np.mean(range_errors(reports) ** 2)) < narrowband_rmse / 100
    assert not any(report.warnings for report in good(reports))


def test_random_phases_that_are_called_coherent_bring_a_warning():
    config = configured(RETUNE, SCHEDULED, target(level=-30), radio__phase_reference="coherent")
    reports = run(open_soapy(config), lambda reports: len(good(reports)) >= 10)
    assert not [report for report in good(reports) if "incoherent" not in report.warnings]


def test_a_bladerf_hops_by_quick_tune(journal, caplog):
    config = configured(RETUNE, "like=bladerf,leakage=-6,lag=21.4", target(0.2), journal, **QUICK)
    caplog.set_level("INFO")
    assert_all_right(run(open_soapy(config), lambda r: len(good(r)) >= 4), RANGE, 0.2)
    assert "host paces" not in caplog.text
    assert "stray command time" not in journal.lines


@pytest.mark.parametrize(
    ("arguments", "overrides"), [(SCHEDULED, {}), ("like=bladerf,leakage=-6", QUICK)]
)
def test_a_late_retune_spoils_its_cpis_visibly(arguments, overrides, journal, caplog):
    slow = "slow_tune=0.1,slow_tune_time=0.3"
    config = configured(RETUNE, arguments, slow, target(0.2), journal, **overrides)
    reports = run(open_soapy(config), lambda r: "slow tune" in journal.lines and after_a_gap(r))
    assert_all_right(reports, RANGE, 0.2)
    assert "a retune was late" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [
        ("like=b200,lag=46.3", "channel"),
        ("like=lime,leakage=-6,lag=30.5,slow_tune=0.05,slow_tune_time=0.1", "direct"),
        ("like=bladerf,leakage=-6,quick_tune=0", "direct"),
        ("coherent=1,partial=1,timeouts=1", "coherent"),
    ],
)
def test_the_host_paces_a_radio_with_a_clock(arguments, reference, journal):
    scene = target(0.2), journal
    config = configured(RETUNE, arguments, *scene, radio__phase_reference=reference, **BRIEF)
    reports = run(open_soapy(config), lambda reports: len(good(reports)) >= 4)
    # A first burst that was late started the target moving a few milliseconds early.
    assert_all_right(reports, RANGE, 0.2, slack=0.05)
    assert "stray command time" not in journal.lines


def test_a_radio_that_could_keep_a_schedule_is_paced_on_request():
    config = configured(RETUNE, SCHEDULED, soapy__host_paced=True)
    chunks = capture(config, lambda chunks: len(chunks) >= 5)
    assert {chunk.samples.shape for chunk in chunks} == {(2, config.pri_samples)}
    times = [chunk.pulse_time for chunk in chunks]
    assert np.diff(times).min() > 2e-3  # the two retunes alone take that long


@pytest.mark.parametrize("fault", ["like=b200,late_burst=20", "like=b200,write_error=0.1"])
def test_a_fault_while_the_host_paces_is_a_gap(fault):
    config = configured(RETUNE, fault, target(0), **BRIEF)
    assert_all_right(run(open_soapy(config), after_a_gap), RANGE, 0)


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [("like=plutosdr,leakage=-6,lag=17.5", "direct"), ("like=bladerf,lag=8.2", "channel")],
)
def test_without_a_clock_only_range_is_estimated(arguments, reference, journal, caplog):
    scene = target(0), journal
    config = configured(RETUNE, arguments, *scene, radio__phase_reference=reference, **BRIEF)
    reports = good(run(open_soapy(config), lambda reports: len(good(reports)) >= 4))
    for report in reports:
        (found,) = report.detections
        assert "range_only" in report.warnings
        assert (found.velocity_mps, found.crlb_std.velocity_mps) == (None, None)
        assert abs(found.range_m - RANGE) < 6 * found.crlb_std.range_m < 1
    assert "only range is estimated" in caplog.text
    assert "stray command time" not in journal.lines


def test_without_a_clock_a_mover_gives_a_warning_and_no_velocity():
    direct = {"radio__phase_reference": "direct"}
    config = configured(RETUNE, "like=plutosdr,leakage=-6", target(), **direct, **BRIEF)
    for report in good(run(open_soapy(config), lambda reports: len(good(reports)) >= 4)):
        for found in report.detections:
            assert found.velocity_mps is None
            assert "incoherent" in report.warnings or "misfit" in found.warnings, report


def test_captures_without_a_clock_do_not_jitter():
    direct = {"radio__phase_reference": "direct"}
    config = configured(RETUNE, "like=plutosdr,leakage=-20,lag=17.5,targets=", **direct)
    chunks = capture(config, lambda chunks: len(chunks) >= 24)
    powers = np.abs([chunk.samples[:24] for chunk in chunks]) ** 2
    assert np.ptp(powers @ np.arange(24) / powers.sum(axis=1)) < 0.5
    assert np.isnan([chunk.pulse_time for chunk in chunks]).all()


def test_a_missing_reference_ends_the_run_with_advice(monkeypatch, journal):
    monkeypatch.setattr(paced, "PATIENCE", 0.05)
    overrides = {"radio__phase_reference": "direct", "soapy__lead": 0.01, "soapy__tx_gain": 9}
    config = configured(RETUNE, "like=plutosdr,targets=", journal, **overrides)
    with pytest.raises(RunError, match=r"reference pulse was not found; raise soapy\.tx_gain"):
        capture(config, lambda chunks: False)
    journal.assert_transmitter_off()
