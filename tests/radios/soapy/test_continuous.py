"""The right range and velocity, and never a wrong one marked ok, through every fault."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rsfsdr.errors import RunError
from rsfsdr.radios.soapy import open_soapy, source, transmit_only
from tests.radios.soapy.bench import (
    DIGITAL,
    RANGE,
    TARGET,
    VELOCITY,
    assert_all_right,
    capture,
    configured,
    good,
    run,
    sigmas,
    since_lock,
    virtual,
)

pytestmark = pytest.mark.usefixtures("virtual_radio")

FAULT = 0.2
#: Across a restart or a silent loss, time is known only as well as the host's pauses allow.
FREE_SLACK = VELOCITY * 1.0
LEAKAGE = "leakage=-15"


def past_the_fault(reports):
    spoilt = [r.cpi for r in reports if r.status in ("gap", "unsynced") and r.time_s > FAULT / 2]
    return bool(spoilt) and len([r for r in good(reports) if r.cpi > spoilt[0]]) >= 6


def test_estimates_meet_their_bound():
    reports = run(open_soapy(configured(DIGITAL, TARGET)), lambda r: len(good(r)) >= 100)
    assert reports[0].cpi == 0
    assert_all_right(reports)
    errors = [sigmas(r.detections[0], RANGE + VELOCITY * r.time_s, VELOCITY) for r in good(reports)]
    # Each mean square has a standard deviation of 0.14, and each mean of 0.1.
    assert np.mean(np.square(errors), axis=0) == pytest.approx([1, 1], abs=0.55)
    assert np.mean(errors, axis=0) == pytest.approx([0, 0], abs=0.4)


@pytest.mark.parametrize("like", ["b200", "bladerf"])
def test_short_transfers_and_time_outs_lose_nothing(like, caplog):
    arguments = f"like={like},partial=1,timeouts=1,fragments=1"
    config = configured(DIGITAL, TARGET, arguments, soapy__lead=0.6)
    reports = run(open_soapy(config), lambda reports: len(good(reports)) >= 15)
    assert_all_right(reports)
    assert {r.status for r in reports} <= {"ok", "dropped"}
    assert "discarded" not in caplog.text


@pytest.mark.parametrize(
    ("arguments", "notice"),
    [
        (f"like=b200,overflow={FAULT}", "an overflow"),
        (f"like=lime,overflow={FAULT},status_delay=0.04", "skipped 1237 samples"),
        (f"overflow={FAULT},overflow_report=never,lost=1", "skipped 1 samples"),
        (f"overflow={FAULT},overflow_report=never,fragments=1", "skipped 1237 samples"),
        (f"like=b200,underflow={FAULT},lost=3,status_delay=0.04", "an underflow"),
        (f"like=lime,underflow={FAULT}", "late or dropped"),
        (f"write_error={FAULT}", "a stream error"),
        (f"like=bladerf,stall={FAULT}", "Restarting"),
        (f"tx_stall={FAULT},tx_status=0", "Restarting"),
        ("like=b200,late_burst=1", "late"),
        ("like=bladerf,late_burst=1", "late"),
    ],
)
def test_a_fault_of_a_timed_radio_is_a_gap(arguments, notice, caplog):
    reports = run(open_soapy(configured(DIGITAL, TARGET, arguments)), past_the_fault)
    assert reports[0].cpi == 0
    assert_all_right(reports)
    assert {r.status for r in reports} - {"dropped"} == {"ok", "gap"}
    assert notice in caplog.text


def test_an_underflow_that_the_driver_keeps_quiet_about_is_caught(monkeypatch, caplog):
    block, pauses = source.Playlist.block, [0.4]

    def hesitant(self, position, end):
        if position > FAULT * 1e6 and pauses:
            threading.Event().wait(pauses.pop())
        return block(self, position, end)

    monkeypatch.setattr(source.Playlist, "block", hesitant)
    assert_all_right(run(open_soapy(configured(DIGITAL, TARGET, "tx_status=0")), past_the_fault))
    assert "fell behind" in caplog.text


def test_restarts_are_bounded(monkeypatch, journal):
    monkeypatch.setattr(source, "PATIENCE", 0.1)
    config = configured(DIGITAL, "dead=0", journal, soapy__lead=0.05, soapy__tx_gain=9)
    with pytest.raises(RunError, match="after 3 restarts: no samples came"):
        capture(config, lambda chunks: False)
    assert journal.lines.count("rx start") == 4
    journal.assert_transmitter_off()


@pytest.mark.parametrize(
    "arguments",
    [
        "like=plutosdr,overflow=0.4",
        "like=plutosdr,underflow=0.4",
        "like=plutosdr,overflow=0.4,overflow_report=read",
        "like=plutosdr,overflow=0.4,overflow_report=status,status_delay=0.04",
        "like=plutosdr,write_error=0.4",
        "like=plutosdr,stall=0.4",
    ],
)
def test_a_free_running_radio_locks_again_after_a_fault(arguments):
    config = configured(DIGITAL, TARGET, LEAKAGE, arguments, soapy__lead=0.05)
    reports = run(open_soapy(config), lambda r: past_the_fault([x for x in r if x.time_s > 0.3]))
    assert_all_right(since_lock(reports), slack=FREE_SLACK)


def test_two_radios_with_their_own_crystals(caplog):
    receiver = "air=two,like=rtlsdr,ppm=-6,targets=9123.4:21.7:-34,overflow=0.6"
    transmitter = virtual("air=two,like=hackrf,ppm=7")
    config = configured(DIGITAL, LEAKAGE, receiver, soapy__tx_args=transmitter)
    reports = run(open_soapy(config), lambda r: past_the_fault([x for x in r if x.time_s > 0.4]))
    assert_all_right(since_lock(reports), slack=FREE_SLACK)
    assert "an overflow" in caplog.text


def test_one_end_transmits_and_the_other_receives(journal):
    receiving = configured(DIGITAL, TARGET, LEAKAGE, "air=link", journal, soapy__mode="receive")
    sending = configured(DIGITAL, "air=link,ppm=2", soapy__mode="transmit")
    stop, transmitting = threading.Event(), []

    def enough(reports):
        if len(reports) == 3:
            transmitting.append(pool.submit(transmit_only, sending, stop, None))
        return len(good(reports)) >= 8

    with ThreadPoolExecutor(1) as pool:
        try:
            reports = run(open_soapy(receiving), enough)
        finally:
            stop.set()
        transmitting[0].result()
    assert [report.status for report in reports[:3]] == ["unsynced"] * 3
    assert_all_right(since_lock(reports), slack=FREE_SLACK)
    assert not [line for line in journal.lines if line.startswith("tx")]


def test_a_mover_is_found_past_leakage_and_clutter_without_timestamps():
    """Leakage at 76 dB, 30 scatterers at 40 to 60 dB around it, and the mover at 25 dB."""
    draws = np.random.default_rng(5)
    clutter = zip(draws.uniform(4000, 15000, 30), draws.uniform(-44, -24, 30), strict=True)
    scene = "/".join([f"{RANGE}:45:-59", *(f"{r:.1f}:0:{level:.1f}" for r, level in clutter)])
    config = configured(
        DIGITAL,
        f"like=plutosdr,buffer=30,noise=-60,leakage=-8,lag=17.3,targets={scene}",
        radio__sync="direct",
        search__clutter="remove",
        search__false_alarm=1e-4,
    )

    reports = good(since_lock(run(open_soapy(config), lambda reports: len(good(reports)) >= 100)))
    errors, ghosts = [], 0
    for report in reports:
        found = [sigmas(d, RANGE + 45 * report.time_s, 45) for d in report.detections]
        hits = [error for error in found if max(map(abs, error)) < 6]
        errors += hits
        ghosts += len(found) - len(hits)
    assert len(errors) >= 95
    assert ghosts < 5
    assert np.mean(np.square(errors), axis=0).max() < 1.5
