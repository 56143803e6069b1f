"""Transmit samples, served scenes and reports, as they arrive at a real socket."""

import json
import struct
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.radios.zeromq import Publisher, serve
from rsfsdr.results.reports import Report
from rsfsdr.simulator import simulate
from tests.radios.zeromq.peers import (
    PERIOD,
    Background,
    Listener,
    config_for,
    free_endpoint,
    tagged,
    until,
)

SOURCES = {"push": zmq.PULL, "pub": zmq.SUB, "rep": zmq.REQ}


def fetch(socket, count):
    data = b""
    while len(data) < 8 * count:
        if socket.type == zmq.REQ:
            socket.send(struct.pack("=I", 5000))
        message = socket.recv()
        assert socket.type != zmq.REQ or len(message) <= 8 * 5000
        data += message
    return np.frombuffer(data, np.complex64, count)


def transmission(config, count):
    period = np.concatenate([config.train(cpi).samples() for cpi in range(config.code_period)])
    return 0.7 * np.resize(period, count)


def served(config, cpis):
    return Background(lambda stop: serve(open_loopback(config, cpis), config.zmq.endpoint, stop))


@pytest.mark.parametrize("kind", SOURCES)
def test_each_new_peer_gets_the_transmission_from_its_start_and_unbroken(peer, kind):
    config = config_for(tx_endpoint=free_endpoint(), tx_socket=kind)
    peer(zmq.PUSH, config.zmq.endpoint)
    with Listener(config):
        # More than every queue on the way holds, so the first peer holds the sender back.
        for count in (100 * PERIOD, PERIOD):
            socket = peer(SOURCES[kind], config.zmq.tx_endpoint, bind=False)
            assert np.abs(fetch(socket, count) - transmission(config, count)).max() < 1e-6
            socket.context.destroy()


def test_two_peers_never_share_one_transmission(peer, caplog):
    config = config_for(tx_endpoint=free_endpoint())
    peer(zmq.PUSH, config.zmq.endpoint)
    with Listener(config) as listener:
        first = peer(zmq.PULL, config.zmq.tx_endpoint, bind=False)
        first.recv()
        second = peer(zmq.PULL, config.zmq.tx_endpoint, bind=False)
        listener.until(lambda: "Several peers" in caplog.text)
        assert not second.poll(0)
        first.context.destroy()
        assert np.allclose(fetch(second, PERIOD), transmission(config, PERIOD), atol=1e-6)


def test_a_flowgraph_that_was_already_running_is_out_of_step(peer, caplog):
    config = config_for(tx_endpoint=free_endpoint())
    with Listener(config) as listener:
        peer(zmq.PUSH, config.zmq.endpoint).send(tagged(PERIOD + 3, 10))
        assert listener.runs(10) == [(PERIOD + 3, PERIOD + 13, True)]
    assert "when the transmission began" in caplog.text


@pytest.mark.parametrize(("ahead", "slipped"), [(96, False), (PERIOD, True)])
def test_only_a_delays_zeros_may_come_before_the_transmission(peer, ahead, slipped):
    config = config_for(tx_endpoint=free_endpoint(), tx_socket="rep")
    echoes = peer(zmq.PUSH, config.zmq.endpoint)
    with Listener(config) as listener:
        for run in (1, 2):
            echoes.send(tagged(0, ahead))
            listener.samples(run * (ahead + 10) - 10)
            socket = peer(zmq.REQ, config.zmq.tx_endpoint, bind=False)
            fetch(socket, 10)
            echoes.send(tagged(ahead, 10))
            listener.samples(run * (ahead + 10))
            socket.context.destroy()
    assert [chunk.slipped for chunk in listener.items] == [False, slipped] * 2


def test_a_transmitter_that_restarts_alone_is_out_of_step(peer, caplog):
    config = config_for(tx_endpoint=free_endpoint(), tx_socket="rep")
    echoes = peer(zmq.PUSH, config.zmq.endpoint)
    with Listener(config) as listener:
        for start in (0, 10):
            socket = peer(zmq.REQ, config.zmq.tx_endpoint, bind=False)
            fetch(socket, 10)
            echoes.send(tagged(start, 10))
            listener.samples(start + 10)
            socket.context.destroy()
        assert listener.runs(20) == [(0, 10, False), (10, 20, True)]


@pytest.mark.parametrize(
    "settings",
    [{"socket": "sub", "key": "iq"}, {"socket": "pull"}, {"socket": "req"}, {"bind": True}],
    ids=str,
)
def test_a_served_scene_arrives_whole_though_its_peer_comes_late(settings, caplog):
    config = config_for(**settings)
    expected = simulate(config, 20)
    with served(config, 20) as server:
        server.until(lambda: "Waiting for a peer" in caplog.text)
        began = time.monotonic()
        with Listener(config) as listener:
            server.finish()
            assert time.monotonic() - began >= 20 * config.cpi_seconds
            assert np.array_equal(listener.samples(expected.size), expected)
            assert listener.runs(1) == [(0, expected.size, False)]


@pytest.mark.parametrize("preset", ["retune", "sonar"])
@pytest.mark.parametrize("format_", [None, "cs16"])
def test_served_channels_and_formats(preset, format_):
    settings = {"endpoint": free_endpoint()} | ({"format": format_} if format_ else {})
    config = load_config(preset, {"zmq": settings, "waveform.pulses": 4})
    expected = simulate(config, 1)
    with served(config, 1), Listener(config) as listener:
        samples = listener.samples(expected.shape[-1])
    gain = np.abs(samples).max() / np.abs(expected).max() if format_ else 1
    assert np.abs(samples - gain * expected).max() <= (2**-14 if format_ else 0)


def test_a_scenes_losses_are_told_as_its_radio_would_tell_them():
    losses = [{"at": 1000, "count": 70}, {"at": 9000, "count": 50, "reported": "event"}]
    config = config_for({"scene.losses": losses})
    with served(config, 2), Listener(config) as listener:
        runs = listener.runs(15_000)
    assert runs[:2] == [(0, 1000, False), (1070, 9000, False)]
    assert [(start, slipped) for start, _, slipped in runs[2:]] == [(9000, True)]


def test_serving_stops_without_a_peer(caplog):
    with served(config_for(), None) as server:
        server.until(lambda: "Waiting for a peer" in caplog.text)
        server.stop.set()
        assert server.finish() == []


def test_reports_as_json(peer):
    endpoint = free_endpoint()
    socket = peer(zmq.SUB, endpoint, bind=False)
    with closing(Publisher(endpoint)) as publisher:
        until(lambda: publisher.write(Report(3, 24_000, 0.012, "gap")) or socket.poll(5))
    assert json.loads(socket.recv()) == {
        "version": 1,
        "cpi": 3,
        "start_sample": 24_000,
        "time_s": 0.012,
        "status": "gap",
        "warnings": [],
        "detections": [],
        "origin_std_m": None,
        "tracks": [],
        "sensitivity_db": None,
        "watched": [],
        "diagnosis": None,
    }


def test_publishing_to_a_bad_address():
    with pytest.raises(InputError, match="--publish 'results' should be an address with a port"):
        Publisher("results")


def test_a_local_socket_never_replaces_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").write_text("kept")
    with pytest.raises(InputError, match="File exists"):
        Publisher("ipc://results")
    assert (tmp_path / "results").read_text() == "kept"
