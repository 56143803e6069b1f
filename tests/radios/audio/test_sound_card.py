"""Whole commands, through real PortAudio and PulseAudio."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import rsfsdr
from tests.radios.audio.sound_server import RATE

RUN = "run room --audio default --out -"


def next_reports(child, count):
    return [json.loads(child.stdout.readline()) for _ in range(count)]


def count_ok(reports):
    return sum(report["status"] == "ok" for report in reports)


def believed(reports):
    """Each detection without a warning, with its report's time."""
    return [
        found | {"time": report["time_s"]}
        for report in reports
        for found in report["detections"]
        if not found["warnings"] and found["p_wrong_peak"] < 0.01
    ]


def test_a_bare_loop_locks_reports_nothing_and_is_recorded(server):
    status, reports, messages = server.run(f"{RUN} --cpis 25 --record take")
    assert (status, len(reports)) == (0, 25)
    assert count_ok(reports) >= 18
    assert not any(report["detections"] for report in reports)
    assert "The microphone" not in messages
    again = list(rsfsdr.replay(server.folder / "take.sigmf-meta"))[:24]
    assert [report.status for report in again] == [report["status"] for report in reports[:24]]


def test_two_microphones_are_recorded_apart(server):
    """The loop brings the right loudspeaker to the right channel alone."""
    keys = "--set array.positions=[0,0.1] --set audio.output_channel=1 --set audio.volume=0.3"
    status, _, _ = server.run(f"{RUN} {keys} --cpis 3 --record take")
    left, right = np.fromfile(server.folder / "take.sigmf-data", np.float32).reshape(-1, 2).T
    assert status == 0
    assert not left.any()
    assert np.abs(right).max() == pytest.approx(0.3, rel=0.02)


def test_a_moving_echo_is_found_with_the_preset_as_it_is(server):
    with server.echo(0.3, 0.25) as env:
        status, reports, _ = server.run(f"{RUN} --cpis 25", **env)
    found = believed(reports)
    assert status == 0
    assert len(found) >= 15
    assert [one["velocity_mps"] for one in found] == pytest.approx([0.25] * len(found), abs=0.02)
    starts = [one["range_m"] - 0.25 * one["time"] for one in found]
    assert np.median(np.abs(np.diff(starts))) < 1e-3


def test_a_stall_keeps_the_background_and_gives_no_wrong_estimate(server):
    with server.echo(0.3, 0.1) as env, server.start(RUN, **env) as child:
        before = next_reports(child, 22)[16:]
        child.send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        child.send_signal(signal.SIGCONT)
        after = next_reports(child, 22)
        child.terminate()
        messages = child.communicate(timeout=30)[1]
    stalls = messages.count("The sound card lost samples")
    assert 0 < sum(not report["detections"] for report in after) <= 8 * stalls
    for one in believed(before + after):
        assert one["velocity_mps"] == pytest.approx(0.1, abs=5 * one["crlb_std"]["velocity_mps"])
    assert len(believed(after)) >= 22 - 10 * stalls


@pytest.mark.parametrize("seconds", [0.17, 1.0])
def test_an_echo_is_at_its_range_and_a_stall_costs_a_few_cpis(server, seconds):
    line = f"{RUN} --set search.clutter=keep"
    with server.echo(0.6123, 0) as env, server.start(line, **env) as child:
        before = next_reports(child, 10)
        child.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        child.send_signal(signal.SIGCONT)
        after = []
        while count_ok(after) < 15 and len(after) < 60:
            after += next_reports(child, 1)
        child.terminate()
        messages = child.communicate(timeout=30)[1]
    # A busy machine adds stalls of its own.
    assert 0 < len(after) - 15 <= 7 * messages.count("The sound card lost samples")
    assert len(believed(after)) >= 12
    assert "The microphone" not in messages
    for one in believed(before + after):
        assert one["range_m"] == pytest.approx(0.6123, abs=5 * one["crlb_std"]["range_m"])


@pytest.mark.parametrize("ending", [signal.SIGINT, "closed pipe"])
def test_one_loudspeaker_fades_in_to_its_volume_and_falls_silent(server, ending):
    line = f"{RUN} --set audio.volume=0.3 --set audio.output_channel=1 --set audio.input_channel=1"
    with server.listening() as heard, server.start(line) as child:
        assert count_ok(next_reports(child, 3))
        child.stdout.close() if ending == "closed pipe" else child.send_signal(ending)
        child.wait(30)
        assert "Traceback" not in child.stderr.read()
        assert not server.control("list", "short", "sink-inputs")
    left, right = np.abs(heard[0]).T
    sound = np.trim_zeros(right)
    assert not left.any()
    assert sound.max() == pytest.approx(0.3, rel=0.02)
    assert sound[: RATE // 10].max() < 0.05 * sound.max()
    assert not right[-RATE // 5 :].any()


def test_calibrate_finds_the_loop_flat(server):
    status, _, _ = server.run("calibrate room --audio card_two --out loop.toml --cpis 8")
    made = rsfsdr.load_config("room", {"radio.calibration": server.folder / "loop.toml"})
    assert status == 0
    assert abs(made.calibration.delay) * RATE < 0.01


def test_a_server_that_dies_ends_the_run_with_its_cause(server):
    with server.start(RUN) as child:
        next_reports(child, 1)
        server.close()
        _, messages = child.communicate(timeout=30)
    assert child.returncode == 1
    assert "Error: 'default' has stopped" in messages or "in use, or gone" in messages


def test_a_card_that_keeps_breaking_off_ends_the_run(server):
    with server.start(f"{RUN} --set audio.latency=0.02") as child:
        child.stderr.readline()
        deadline = time.monotonic() + 60
        while child.poll() is None and time.monotonic() < deadline:
            for number in (signal.SIGSTOP, signal.SIGCONT):
                child.send_signal(number)
                time.sleep(0.12)
        assert child.poll() == 1
        assert "broke off 20 times running" in child.stderr.read()


def test_a_real_echo_canceller_is_noticed(server):
    masters = "source_master=ear.monitor sink_master=air source_name=mic sink_name=speaker"
    server.control("load-module", "module-echo-cancel", f"aec_method=webrtc rate={RATE} {masters}")
    with server.echo(0.5, 0):
        _, _, messages = server.run(f"{RUN} --cpis 25", PULSE_SOURCE="mic", PULSE_SINK="speaker")
    assert "seems to have echo cancellation on" in messages


REFUSALS = {
    "--audio nope": "one of these: 0 (card_one), 1 (card_two), 2 (default).",
    "--audio CARD": "Several sound devices that can record match 'CARD'",
    "--audio 1 --set audio.output_device=7": "can play matches '7'; give audio.output_device",
    "--audio 1 --set radio.sample_rate=768e3": "one of 8000, 16000, 22050, 32000, 44100, 48000",
    "--audio 1 --set audio.input_channel=200": "has no input channel 200",
}
EACH_IN_TURN = """
import contextlib, io, json, sys
from rsfsdr.cli.main import run_cli
for flags in sys.argv[1:]:
    with contextlib.redirect_stderr(io.StringIO()) as messages:
        status = run_cli(["run", "room", *flags.split()])
    print(json.dumps([status, messages.getvalue()]))
"""


def test_what_a_device_lacks_is_refused_with_what_exists(server):
    command = [sys.executable, "-c", EACH_IN_TURN, *REFUSALS]
    with server.child(command, stdout=subprocess.PIPE) as child:
        outcomes = map(json.loads, child.communicate(timeout=180)[0].splitlines())
    for (status, messages), expected in zip(outcomes, REFUSALS.values(), strict=True):
        assert status == 2
        assert expected in messages
