"""Faults on the wire, followed all the way to the reports."""

import numpy as np
import pytest
import zmq

from rsfsdr.config import load_config
from rsfsdr.radios.choice import open_radio
from rsfsdr.radios.zeromq import open_zmq
from rsfsdr.simulator import simulate
from rsfsdr.stream.pipeline import process
from tests.radios.zeromq.peers import PATIENCE, Background, config_for, free_endpoint, tag, tagged

CPI = 32_000
SCENE = {
    "waveform.pulses": 32,
    "scene.motion": "repeat",
    "scene.targets": [{"range": 3456.7, "velocity": 17.3, "snr_db": 30}],
}
#: Halfway through CPI 1. Three samples move the range by 225 m, and leave the echo as strong.
CUT, LOST = CPI + CPI // 2, 3


def reports_for(peer, config, messages, cpis):
    """Unpaced, so that nothing waits on time; but the whole stream fits the receiver's queue."""
    socket = peer(zmq.PUSH, config.zmq.endpoint)
    source = open_zmq(config)
    with Background(lambda stop: process(source, cpis=cpis, stop=stop)) as receiver:
        for message in messages:
            socket.send(message)
        reports = receiver.finish()
    assert [report.cpi - reports[0].cpi for report in reports] == list(range(cpis))
    (target,) = config.scene.targets
    for report in reports:
        assert bool(report.detections) == (report.status == "ok")
        for echo in report.detections:
            assert abs(echo.range_m - target.range) < 5 * echo.crlb_std.range_m
            assert abs(echo.velocity_mps - target.velocity) < 5 * echo.crlb_std.velocity_mps
    return [report.status for report in reports]


def at(offset, sample):
    return tag(offset, "rx_time", (50, sample / 2e6))


def faulty(fault, samples):
    before, after = samples[:CUT], samples[CUT + LOST :]
    if fault == "malformed and bare":
        return [before.tobytes(), bytes(8 * LOST - 1), after.tobytes()]
    rest = {
        "lost message": [tagged(CUT + LOST, after)],
        "malformed": [tagged(CUT, LOST)[:-1], tagged(CUT + LOST, after)],
        "overflow": [tagged(CUT, after, at(CUT, CUT + LOST))],
        "overflow of unknown size": [tagged(CUT, after, at(CUT, 0))],
        "restart": [tagged(0, samples, at(0, 0))],
        "NaN": [tagged(CUT, np.r_[np.full(1000, np.nan, np.complex64), samples[CUT + 1000 :]])],
    }
    return [tagged(0, before, at(0, 0)), *rest[fault]]


@pytest.mark.parametrize(
    ("fault", "statuses"),
    [
        ("lost message", "ok gap ok ok ok ok"),
        ("malformed", "ok gap ok ok ok ok"),
        ("overflow", "ok gap ok ok ok ok"),
        ("restart", "ok gap gap gap ok ok"),
        ("NaN", "ok invalid ok ok ok ok"),
        ("overflow of unknown size", "ok gap unsynced unsynced unsynced unsynced"),
        ("malformed and bare", "ok gap unsynced unsynced unsynced unsynced"),
    ],
)
def test_no_fault_gives_a_wrong_estimate(peer, fault, statuses):
    config = config_for(SCENE)
    messages = faulty(fault, simulate(config, 7))
    assert reports_for(peer, config, messages, 6) == statuses.split()


def test_the_direct_path_is_found_again_after_a_loss_of_unknown_size(peer):
    free_running = {"radio.sync": "direct", "scene.leakage_db": 60, "scene.start_offset": 777.3}
    config = config_for(SCENE | free_running)
    samples, cut = simulate(config, 16), 6 * CPI
    messages = [samples[:cut].tobytes(), b"odd", samples[cut + 4321 :].tobytes()]
    statuses = reports_for(peer, config, messages, 14)
    assert "ok" in statuses[:5]
    assert set(statuses[4:8]) & {"gap", "unsynced"}
    assert statuses[-2:] == ["ok", "ok"]


def test_two_channels_give_the_wideband_estimate(peer):
    settings = {"zmq": {"endpoint": free_endpoint(), "socket": "pull"}, "scene.motion": "repeat"}
    config = load_config("retune", settings)
    pairs = simulate(config, 3).T
    messages = [tagged(at, pairs[at : at + 4095]) for at in range(0, len(pairs), 4095)]
    assert reports_for(peer, config, messages, 2) == ["ok", "ok"]


@pytest.mark.parametrize("first", [0, 100])
def test_the_last_cpi_comes_when_the_peer_leaves_after_it(peer, first):
    # This window reaches past the end of the CPI, into samples that are never sent.
    config = config_for(SCENE | {"search.range": [0, 200_000]})
    samples, cpis = simulate(config, 3), 2 if first else 3
    socket = peer(zmq.PUSH, config.zmq.endpoint)
    source = open_radio(config, cpis)
    with Background(lambda stop: process(source, cpis=cpis, stop=stop)) as receiver:
        socket.send(tagged(first, samples[first : 3 * CPI]))
        socket.context.destroy(PATIENCE * 1000)
        reports = receiver.finish()
    assert [(report.cpi, report.status) for report in reports[-2:]] == [(1, "ok"), (2, "ok")]
    assert "truncated" in reports[-1].warnings
