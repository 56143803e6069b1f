"""Where real drivers depart from what their interface suggests."""

import os
import re
import subprocess
import threading

import numpy as np
import pytest

from rsfsdr.radios.soapy import open_soapy, source
from tests.radios.soapy.bench import (
    DIGITAL,
    HARDWARE,
    RETUNE,
    TARGET,
    assert_all_right,
    capture,
    configured,
    good,
    run,
)
from tests.radios.zeromq.gnuradio import flowgraph, system_python
from tests.radios.zeromq.peers import Listener, config_for, free_endpoint

pytestmark = pytest.mark.usefixtures("virtual_radio")

#: 50 dB per CPI, whose bound is 0.3 m. A quarter of a sample is 37 m.
STRONG = "targets=9123.4:21.7:-24"


def peak_db(config):
    chunks = capture(config, lambda chunks: chunks[-1].end > 20_000)
    return 20 * np.log10(np.abs(np.concatenate([chunk.samples for chunk in chunks])).max())


def heard(chunks):
    return sum(np.abs(chunk.samples).max() > 1e-6 for chunk in chunks)


def recovered(reports):
    spoilt = [r.cpi for r in reports if r.status in ("gap", "unsynced") and r.time_s > 0.1]
    return bool(spoilt) and len([r for r in good(reports) if r.cpi > spoilt[-1]]) >= 4


def pausing(monkeypatch, seconds, after):
    """The host stops feeding the transmitter, once."""
    block, pauses = source.Playlist.block, [seconds]

    def hesitant(self, position, end):
        if position > after and pauses:
            threading.Event().wait(pauses.pop())
        return block(self, position, end)

    monkeypatch.setattr(source.Playlist, "block", hesitant)


def test_a_bladerf_comes_out_of_its_mute():
    config = configured(DIGITAL, "like=bladerf,targets=,leakage=-60,noise=-200", soapy__tx_gain=20)
    assert peak_db(config) == pytest.approx(20 * np.log10(0.7) - 60 + 20 + 23.75, abs=0.1)


def test_a_bladerf_takes_its_receive_gain():
    scene = "like=bladerf,targets=,leakage=-20,noise=-200"
    usual, lower = (peak_db(configured(DIGITAL, scene, soapy__rx_gain=gain)) for gain in (30, 12))
    assert usual - lower == pytest.approx(18, abs=0.1)


@pytest.mark.parametrize("slots", [16, 100])
def test_quick_tune_never_queues_two_carriers_in_one_slot(slots, journal):
    hops = {"waveform__slots": slots, "waveform__pulses": 16, "waveform__step": 500e3}
    timing = {"waveform__pri": 8e-3, "radio__settle": 7.9e-3, "radio__phase_reference": "direct"}
    scene = "like=bladerf,leakage=-6,targets=2123.4:0:-30,tune_time=0"
    config = configured(RETUNE, scene, journal, search__velocity=[-0.5, 0.5], **hops, **timing)
    reports = run(open_soapy(config), lambda reports: len(good(reports)) >= 3)
    assert "quick tune overwritten" not in journal.lines
    assert_all_right(reports, 2123.4, 0)


def test_a_limes_timestamps_count_at_the_rate_that_was_asked_for(caplog):
    # 20 ppm does in 25 ms what the real 4 parts in 10⁹ do in 13 s at 10 MS/s.
    config = configured(DIGITAL, TARGET, "like=lime,rate_step=999980")
    reports = run(open_soapy(config), lambda reports: len(good(reports)) >= 20)
    assert_all_right(reports, slack=0.1)
    assert "jumped" not in caplog.text
    assert "skipped" not in caplog.text


def test_a_limes_own_rounding_leaves_the_config_as_it_is(caplog):
    config = configured(DIGITAL, "like=lime")
    assert open_soapy(config).config == config
    assert not caplog.text


def test_a_b2xx_that_resumes_between_two_samples_gives_no_step_in_range(caplog):
    config = configured(DIGITAL, STRONG, "like=b200,overflow=0.2")
    assert_all_right(run(open_soapy(config), recovered), slack=1)
    assert "between two samples" in caplog.text


def test_a_host_paced_b2xx_carries_on_from_between_two_samples(caplog):
    brief = {"waveform__slots": 8, "waveform__pulses": 8, "search__velocity": [-0.5, 0.5]}
    scene = "like=b200,coherent=1,overflow=0.1,targets=2123.4:0:-15"
    config = configured(RETUNE, scene, radio__phase_reference="coherent", **brief)
    reports = good(run(open_soapy(config), lambda r: len(good(r)) >= 2 and r[-1].time_s > 0.4))
    assert_all_right(reports[-1:], 2123.4, 0)
    assert "misfit" not in reports[-1].detections[0].warnings
    assert "Restarting" not in caplog.text


@pytest.mark.parametrize("fault", ["like=lime,underflow=0.2,lost=3", "like=bladerf"])
def test_an_underflow_that_the_driver_would_not_report_moves_no_range(fault, monkeypatch):
    """The bladeRF's host is on time, but the driver holds 65 ms back until its buffer is full."""
    if "bladerf" in fault:
        pausing(monkeypatch, 0.235, after=245_000)
    config = configured(DIGITAL, STRONG, fault, soapy__stream_args="buflen=65536")
    reports = run(open_soapy(config), lambda r: recovered(r) or (r[-1].time_s > 1 and good(r[-1:])))
    assert_all_right(reports, slack=1)
    assert "gap" in {report.status for report in reports}


@pytest.mark.parametrize("samples", [0.25, 3, 250], ids=["a quarter", "three", "a PRI"])
def test_the_leakage_shows_a_slip_that_neither_driver_nor_host_can_see(samples, caplog):
    config = configured(DIGITAL, TARGET, f"like=bladerf,leakage=-24,underflow=0.2,lost={samples}")

    def enough(reports):
        told = "without a report" in caplog.text and reports[-1].time_s > 0.4
        return told and (samples < 1 or recovered(reports))

    reports = run(open_soapy(config), enough)
    assert_all_right(reports, slack=1)
    assert (good(reports)[-1].time_s > 0.2) == (samples >= 1)
    told = re.search(r"([\d.]+) samples late", caplog.text)
    assert float(told[1]) == pytest.approx(samples, abs=0.03)


def test_a_lime_calibrates_at_the_gain_that_it_will_use(journal):
    capture(configured(DIGITAL, "like=lime", journal, soapy__tx_gain=30), lambda c: c[-1].end > 0)
    assert "tx calibrated" in journal.lines
    journal.assert_transmitter_off(-12)


def test_a_plutos_queue_outlasts_a_pause_shorter_than_the_lead(monkeypatch, journal):
    pausing(monkeypatch, 0.05, after=600_000)
    config = configured(DIGITAL, soapy__args=f"driver=virtual,like=plutosdr,{journal}")
    capture(config, lambda chunks: chunks[-1].end > 700_000)
    assert "tx underflow" not in journal.lines


def test_an_old_pluto_drivers_short_queue_is_pointed_out(caplog):
    config = configured(DIGITAL, "like=plutosdr,tx_bufflen=0")
    capture(config, lambda chunks: True)
    assert "queues only 16 ms" in caplog.text


def test_a_usrp_gets_its_gain_before_any_timed_command(journal):
    config = configured(RETUNE, "like=x300", journal, soapy__tx_gain=1)
    capture(config, lambda chunks: chunks[-1].end > 0)
    lines = journal.lines
    raised = len(lines) - lines[::-1].index("tx0 gain 1")
    assert "gain behind timed commands" not in lines[:raised]


def test_an_x3x0s_up_converter_gets_the_times_that_its_retunes_wait_for(caplog):
    config = configured(RETUNE, "like=x300,queue=9999")
    capture(config, lambda chunks: chunks[-1].end > 200 * config.pri_samples)
    assert "command buffer" not in caplog.text


@pytest.fixture(scope="module")
def front_end(tmp_path_factory):
    system_python()
    folder = tmp_path_factory.mktemp("flowgraph")
    command = ["grcc", "-o", folder, HARDWARE.parent / "flowgraphs" / "soapy.grc"]
    subprocess.run(command, check=True, env=os.environ | {"HOME": str(folder)})
    return folder / "rsfsdr_soapy.py"


@pytest.mark.parametrize(
    ("like", "antennas", "gain"), [("lime", ("LNAH", "BAND2"), 0), ("bladerf", ("RX", "TX"), 0.75)]
)
def test_the_flowgraph_passes_the_whole_signal(
    front_end, virtual_radio, journal, like, antennas, gain
):
    config = config_for(tx_endpoint=free_endpoint())
    scene = f"like={like},targets=,leakage=-30,noise=-200,buffer=1,{journal}"
    flags = {
        "driver": "virtual",
        "dev-args": scene,
        "tx-gain": 10,
        "rx-gain": 24,
        "rx-antenna": antennas[0],
        "tx-antenna": antennas[1],
        "rx-endpoint": config.zmq.endpoint,
        "tx-endpoint": config.zmq.tx_endpoint,
    }
    words = [f"--{name}={value}" for name, value in flags.items()]
    module = {"SOAPY_SDR_PLUGIN_PATH": os.path.dirname(virtual_radio)}
    with Listener(config) as listener, flowgraph(front_end, *words, **module) as process:
        listener.until(lambda: process.poll() is not None or heard(listener.items) >= 40)
        assert process.poll() is None
    samples = np.concatenate([chunk.samples for chunk in listener.items[-20:]])
    expected = 0.7 * 10 ** ((-30 + 10 + gain - 6) / 20)
    peaks = [np.abs(samples.real).max(), np.abs(samples.imag).max()]
    assert peaks == pytest.approx([expected] * 2, rel=0.05)
    widths = {line.split()[0]: line.split()[-1] for line in journal.lines if "bandwidth" in line}
    assert widths == {"tx0": "2e+06", "rx0": "2e+06"}


def test_a_radio_that_hears_nothing_of_itself_says_so(monkeypatch, caplog):
    monkeypatch.setattr("rsfsdr.radios.hearing.PATIENCE", 0.2)
    capture(configured(DIGITAL, TARGET), lambda chunks: len(chunks) > 100)
    assert "heard nothing" not in caplog.text
    capture(configured(DIGITAL, "targets="), lambda chunks: "heard nothing" in caplog.text)
    assert "soapy.tx_gain" in caplog.text
