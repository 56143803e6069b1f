"""Several channels, as vectors and in turn."""

import struct
import threading

import numpy as np
import pytest
import zmq

from rsfsdr.errors import InputError
from rsfsdr.radios.zeromq import serve
from rsfsdr.stream.chunks import Chunk, Source
from tests.radios.zeromq.peers import Background, Listener, config_for, ramp, tag, tagged

ROWS = np.stack([ramp(1000 * channel, 40) for channel in range(3)])
#: Sample k of the stream belongs to channel k mod 3.
WOVEN = ROWS.T.ravel()
THREE = {"array.positions": [0, 0.06, 0.12]}


def received(peer, config, messages, count):
    socket = peer(zmq.PUSH, config.zmq.endpoint)
    with Listener(config) as listener:
        for message in messages:
            socket.send(message)
        return listener.samples(count), listener.runs(count)


def test_a_vector_holds_the_elements_and_then_the_reference(peer):
    keys = {"radio.hopping": "retune", "radio.phase_reference": "channel"}
    config = config_for(keys | {"array.positions": [0, 0.06]})
    samples, runs = received(peer, config, [tagged(0, ROWS.T[:7]), tagged(7, ROWS.T[7:])], 40)
    np.testing.assert_array_equal(samples, ROWS)
    assert runs == [(0, 40, False)]


@pytest.mark.parametrize("headers", [True, False])
def test_messages_that_end_within_a_frame(peer, headers, caplog):
    cuts = [(0, 7), (7, 8), (8, 8), (8, 50), (50, 60), (60, 120)]
    messages = [tagged(a, WOVEN[a:b]) if headers else WOVEN[a:b].tobytes() for a, b in cuts]
    samples, runs = received(peer, config_for(THREE, interleaved=True), messages, 40)
    np.testing.assert_array_equal(samples, ROWS)
    assert runs == [(0, 40, False)]
    assert ("change places" in caplog.text) != headers


def test_a_late_start_and_a_loss_within_frames_leave_each_channel_in_its_place(peer):
    messages = [tagged(a, WOVEN[a:b]) for a, b in [(4, 20), (20, 31), (62, 120)]]
    samples, runs = received(peer, config_for(THREE, interleaved=True), messages, 27)
    assert runs == [(2, 10, False), (21, 40, False)]
    np.testing.assert_array_equal(samples, ROWS[:, np.r_[2:10, 21:40]])


def test_an_overflow_s_time_in_a_frame_that_is_cut(peer):
    first = tagged(0, WOVEN[:31], tag(0, "rx_time", (5, 0.0)), tag(30, "rx_time", (5, 50e-6)))
    config = config_for(THREE, interleaved=True)
    samples, runs = received(peer, config, [first, tagged(31, WOVEN[31:])], 40)
    assert runs == [(0, 10, False), (100, 130, False)]
    np.testing.assert_array_equal(samples, ROWS)


@pytest.mark.parametrize(("vlen", "keys"), [(1, {}), (6, {}), (3, {"interleaved": True})])
def test_another_number_of_channels_is_refused(peer, vlen, keys):
    messages = [tagged(6 * n, np.zeros(6 * vlen, np.complex64)) for n in range(8)]
    with pytest.raises(InputError, match=f"items are {8 * vlen} bytes each.*zmq.interleaved"):
        received(peer, config_for(THREE, **keys), messages, 1000)


@pytest.mark.parametrize(("interleaved", "offset"), [(False, 25), (True, 75)])
def test_the_server_sends_a_sample_of_each_channel_in_turn(peer, interleaved, offset):
    config = config_for(THREE, interleaved=interleaved)

    def chunks(stop: threading.Event):
        yield from (Chunk(ROWS[:, :25], 0), Chunk(ROWS[:, 25:], 25))

    socket = peer(zmq.PULL, config.zmq.endpoint, bind=False)
    with Background(lambda stop: serve(Source(config, chunks, "rows"), config.zmq.endpoint, stop)):
        first, second = socket.recv(), socket.recv()
    assert first.endswith(WOVEN[:75].tobytes())
    assert second.endswith(WOVEN[75:].tobytes())
    assert struct.unpack_from("=Q", second, 3) == (offset,)
