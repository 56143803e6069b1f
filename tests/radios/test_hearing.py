"""A radio that transmits and hears nothing of itself says so, and no other does."""

import itertools
from contextlib import closing

import numpy as np
import pytest
import zmq

from rsfsdr import load_config, simulate
from rsfsdr.radios import hearing
from rsfsdr.stream.chunks import Chunk
from tests.radios.zeromq.peers import Listener, config_for, free_endpoint, until
from tests.runs import noise

SMALL = {"waveform.pulses": 32, "waveform.code_period": 4, "scene.motion": "repeat"}


@pytest.fixture
def listen(monkeypatch):
    """Plays arrays in turn, with a tenth of a second of the host's time for each."""

    def play(config, arrays):
        ticks = itertools.count()
        monkeypatch.setattr(hearing, "time", type("", (), {"monotonic": lambda: next(ticks) / 10}))

        def chunks():
            start = 777
            for samples in arrays:
                yield Chunk(samples, start)
                start += samples.shape[-1]

        for _ in hearing.Hearing(config, "see the manual").along(chunks()):
            pass

    return play


def silence(config, count):
    rng = np.random.default_rng(1)
    return (noise(rng, config.cpi_samples) + np.complex64(3) for _ in range(count))


@pytest.mark.parametrize("preset", ["sdr", "retune"])
def test_noise_and_an_offset_bring_one_notice_after_three_seconds(listen, preset, caplog):
    config = load_config(preset, SMALL)
    listen(config, silence(config, 30))
    assert not caplog.text
    listen(config, silence(config, 70))
    assert caplog.text.count("heard nothing") == 1
    assert all(cause in caplog.text for cause in ("gain", "antenna port", "cable"))


def test_one_echo_of_20_db_is_enough(listen, caplog):
    config = load_config("sdr", SMALL | {"scene.targets.snr_db": 20})
    samples = simulate(config, 64)
    listen(config, np.array_split(samples, 61))
    assert not caplog.text


def test_a_transmitter_that_dies_and_comes_back(listen, caplog):
    caplog.set_level("INFO")
    config = load_config("sdr", SMALL | {"scene.leakage_db": 40})
    alive = [simulate(config)[: config.cpi_samples]]
    listen(config, itertools.chain(alive * 5, silence(config, 55), alive * 31))
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"]


def test_a_flowgraph_that_returns_only_noise(monkeypatch, caplog):
    monkeypatch.setattr(hearing, "PATIENCE", 0.1)
    config, rng = config_for(tx_endpoint=free_endpoint()), np.random.default_rng(2)
    with closing(zmq.Context.instance().socket(zmq.PUSH)) as socket, Listener(config):
        socket.linger = 0
        socket.bind(config.zmq.endpoint)
        until(lambda: socket.send(noise(rng, 8000).tobytes()) or "heard nothing" in caplog.text)
    assert "flowgraph" in caplog.text
