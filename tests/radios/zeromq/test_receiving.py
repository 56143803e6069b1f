"""Messages from a real socket into chunks."""

import struct
from pathlib import Path

import numpy as np
import pytest
import zmq

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.radios.zeromq import decoder, inlet, open_zmq
from tests.radios.zeromq.peers import PERIOD, Listener, config_for, free_endpoint, ramp, tag, tagged

CAPTURED = Path(__file__).with_name("captured")
RATE = 2e6


def captured(name):
    return (CAPTURED / f"{name}.bin").read_bytes()


def clock(offset, sample):
    """An rx_time tag that puts the item at ``offset`` so many samples after the first."""
    return tag(offset, "rx_time", (1_700_000_000 + int(sample // RATE), sample % RATE / RATE))


@pytest.fixture
def pushed(peer):
    """Pushes messages to a new listener, and returns it once ``count`` samples have come."""

    def push(messages, count, config=None):
        config = config or config_for()
        socket = peer(zmq.PUSH, config.zmq.endpoint)
        with Listener(config) as listener:
            for message in messages:
                socket.send_multipart(message if isinstance(message, list) else [message])
            listener.samples(count)
        return listener

    return push


def test_captured_bare_message(pushed, caplog):
    listener = pushed([captured("push_plain")], 16)
    assert np.array_equal(listener.samples(16), ramp(0, 16))
    assert "lost samples cannot be seen" in caplog.text


def test_captured_headers_show_a_lost_message(pushed, caplog):
    listener = pushed([captured("push_tags_0"), captured("push_tags_2")], 32)
    assert listener.runs(32) == [(0, 16, False), (32, 48, False)]
    assert np.array_equal(listener.samples(32), np.r_[ramp(0, 16), ramp(32, 16)])
    assert all(chunk.samples.flags.aligned for chunk in listener.items)
    assert "16 did not arrive" in caplog.text
    assert "cannot be seen" not in caplog.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radio.sample_rate": 4e6}, "rx_rate tag at sample 0 says 2000000, but radio.sample_rate"),
        ({"waveform.carrier": 2.4e9}, "rx_freq tag at sample 0 says 2450000000, but radio.center"),
        ({}, "rx_freq tag at sample 20 says 2451000000"),
    ],
)
def test_captured_tags_that_contradict_the_config(pushed, changes, words):
    with pytest.raises(InputError, match=words):
        pushed([captured("push_tags_0"), captured("push_tags_1")], 32, config_for(changes))


def test_a_synthesisers_rounding_is_no_contradiction(pushed):
    tags = tag(0, "rx_rate", RATE - 0.002), tag(0, "rx_freq", 2.45e9 + 2.4)
    assert pushed([tagged(0, 8, *tags)], 8).runs(8) == [(0, 8, False)]


def test_a_limes_tuning_steps_are_no_contradiction(pushed):
    step = 30.72e6 / 2**21
    tags = [tag(0, "rx_freq", 2.45e9 - step), tag(4, "rx_freq", 2.45e9 + step)]
    assert pushed([tagged(0, 8, *tags)], 8).runs(8) == [(0, 8, False)]


@pytest.mark.parametrize(("seconds", "slipped"), [(40, False), (125, True)])
def test_times_that_a_driver_made_with_the_requested_rate(pushed, seconds, slipped):
    """After 125 s the two rates differ by one sample, and nothing says which is meant."""
    config = config_for({"waveform.pulses": 64})
    first = tagged(0, 8, tag(0, "rx_rate", RATE * (1 - 4e-9)), clock(0, 0))
    runs = pushed([first, tagged(8, 8, clock(8, seconds * RATE))], 16, config).runs(16)
    assert runs[1] == ((8, 16, True) if slipped else (seconds * RATE, seconds * RATE + 8, False))


@pytest.mark.parametrize("key", ["", "iq"])
def test_captured_key_and_a_longer_one(peer, key):
    config = config_for(socket="sub", key=key)
    socket = peer(zmq.XPUB, config.zmq.endpoint)
    with Listener(config) as listener:
        assert socket.recv() == b"\x01" + key.encode()
        socket.send_multipart([captured("pub_key_part0"), captured("pub_key_part1")])
        socket.send_multipart([b"iq2", tagged(16, np.ones(16, np.complex64))])
        socket.send_multipart([b"iq", tagged(16, 16)])
        assert np.array_equal(listener.samples(32), ramp(0, 32))


def test_requests_go_on_after_a_peer_dies_without_replying(peer):
    config = config_for(socket="req")
    first = peer(zmq.REP, config.zmq.endpoint)
    with Listener(config) as listener:
        assert len(first.recv()) == len(captured("req_request"))
        first.context.destroy()
        second = peer(zmq.REP, config.zmq.endpoint)
        for reply in (captured("rep_reply_5"), ramp(5, 3).tobytes()):
            assert struct.unpack("=I", second.recv())[0] >= 5
            second.send(reply)
        assert np.array_equal(listener.samples(8), ramp(0, 8))


def test_binding(peer):
    endpoint = free_endpoint()
    with Listener(config_for(endpoint=endpoint.rpartition(":")[2], bind=True)) as listener:
        socket = peer(zmq.PUSH, endpoint, bind=False)
        socket.send(tagged(0, 8))
        assert listener.runs(8) == [(0, 8, False)]


def test_integers_and_their_full_scale(pushed):
    numbers = np.array([16384, -32768, 0, 8192], np.int16)
    listener = pushed([tagged(0, numbers)], 2, config_for(format="cs16"))
    assert listener.samples(2).tolist() == [0.5 - 1j, 0.25j]
    assert 0.999 < listener.items[0].full_scale < 1


def test_real_samples(pushed):
    config = load_config("sonar", {"zmq": {"endpoint": free_endpoint(), "socket": "pull"}})
    samples = pushed([np.float32([1, -2, 3]).tobytes()], 3, config).samples(3)
    assert (samples.dtype, samples.tolist()) == (np.float32, [1, -2, 3])


def test_two_channels_whose_lo_follows_the_hops(pushed):
    config = load_config("retune", {"zmq": {"endpoint": free_endpoint(), "socket": "pull"}})
    pairs = np.stack([ramp(0, 8), ramp(100, 8)], axis=1)
    hop = tag(4, "rx_freq", 2.45e9 - 31.75e6)
    listener = pushed([tagged(0, pairs[:4]), tagged(4, pairs[4:], hop)], 8, config)
    assert np.array_equal(listener.samples(8), pairs.T)
    assert listener.runs(8) == [(0, 8, False)]


@pytest.mark.parametrize(("format_", "size"), [("cf32", 4), ("cs16", 8), ("cf32", 16)])
def test_offsets_betray_the_wrong_item_size(pushed, format_, size):
    messages = [tagged(16 * number, np.zeros(16 * size, np.uint8)) for number in range(8)]
    with pytest.raises(InputError, match=f"items are {size} bytes each.*zmq.format"):
        pushed(messages, 1000, config_for(format=format_))


@pytest.mark.parametrize(
    ("messages", "runs"),
    [
        pytest.param(
            [tagged(0, 10, clock(0, 0)), tagged(10, 10, clock(14, 514)), tagged(20, 10)],
            [(0, 14, False), (514, 530, False)],
            id="overflow within a message",
        ),
        pytest.param(
            [tagged(0, 10, clock(0, 0)), tagged(50, 10, clock(50, 50)), tagged(60, 10)],
            [(0, 10, False), (50, 70, False)],
            id="a loss that both offset and time show counts once",
        ),
        pytest.param(
            [tagged(0, 10, clock(0, 0)), tagged(10, 20, clock(10, 500.4))],
            [(0, 10, False), (10, 30, True)],
            id="time between two samples",
        ),
        pytest.param(
            [tagged(0, 10, clock(0, 900)), tagged(10, 20, clock(10, 0))],
            [(0, 10, False), (10, 30, True)],
            id="clock set back",
        ),
        pytest.param(
            [tagged(0, 10, clock(0, 0)), tagged(10, 20, clock(10, 1e14))],
            [(0, 10, False), (10, 30, True)],
            id="clock set far ahead",
        ),
        pytest.param(
            [tagged(70, 10), tagged(80, 20, clock(80, 9000))],
            [(70, 80, False), (80, 100, True)],
            id="overflow after joining late",
        ),
        pytest.param(
            [tagged(0, 10), tagged(10, 20, clock(12, 9000))],
            [(0, 30, False)],
            id="the first time tag delayed by a filter",
        ),
        pytest.param(
            [tagged(0, 10, clock(0, 0)), tagged(10, 10, clock(10, 17)), tagged(0, 10, clock(0, 5))],
            [(0, 10, False), (17, 27, False), (PERIOD, PERIOD + 10, False)],
            id="restart",
        ),
        pytest.param(
            [tagged(PERIOD + 500, 10), tagged(40, 20)],
            [(PERIOD + 500, PERIOD + 510, False), (2 * PERIOD + 40, 2 * PERIOD + 60, False)],
            id="restart whose first messages were missed",
        ),
        pytest.param(
            [tagged(0, 10), tagged(PERIOD * 10**9 + 77, 20)],
            [(0, 10, False), (77, 97, False)],
            id="a wild offset keeps its place in the code",
        ),
        pytest.param(
            [tagged(2**45, 10), tagged(2**45 + 10, 20)],
            [(2**45, 2**45 + 30, False)],
            id="a peer that has run for months",
        ),
    ],
)
def test_where_samples_are_placed(pushed, messages, runs):
    assert pushed(messages, 30).runs(30) == runs


def test_a_free_running_radio_must_be_found_again_after_a_restart(pushed):
    listener = pushed([tagged(0, 10), tagged(0, 10)], 20, config_for({"radio.sync": "direct"}))
    assert listener.runs(20) == [(0, 10, False), (PERIOD, PERIOD + 10, True)]


def test_malformed_messages_are_counted_and_skipped(pushed, caplog, monkeypatch):
    monkeypatch.setattr(decoder, "MOST_MESSAGE_BYTES", 100_000)
    junk = [
        b"\xf0\x5f\x01",
        bytes(64),
        tagged(10, 10)[:-3],
        tagged(2**63, 10),
        tagged(10, 10, tag(10, "rx_time", 1.5)),
        tagged(10, 10, tag(10, "rx_rate", float("nan"))),
        tagged(10, 10, clock(999, 0)),
        struct.pack("=HBQQ", 0x5FF0, 1, 10, 2**63) + bytes(80),
        tagged(10, 20_000),
        [b"", b"", tagged(10, 10)],
        captured("msg_pdu_c32"),
    ]
    listener = pushed([tagged(0, 10), *junk, b"", tagged(20, 10)], 20)
    assert listener.runs(20) == [(0, 10, False), (20, 30, False)]
    assert f"Messages skipped in all: {len(junk)}." in caplog.text


@pytest.mark.parametrize("before", [0, 1])
def test_without_headers_a_skipped_message_is_a_loss_of_unknown_size(pushed, before):
    good = ramp(0, 10).tobytes()
    listener = pushed([good] * before + [good[:-1], good], 10 * before + 10)
    assert listener.runs(10)[-1] == (10 * before, 10 * before + 10, True)


def test_samples_that_look_like_a_header_stay_samples(pushed):
    odd = b"\xf0\x5f\x01" + bytes(77)
    assert pushed([bytes(80), odd], 20).samples(20).tobytes() == bytes(80) + odd


def test_a_message_too_long_to_read_does_not_end_the_stream(peer, caplog, monkeypatch):
    monkeypatch.setattr(inlet, "MOST_READ_BYTES", 1000)
    config = config_for()
    socket = peer(zmq.PUSH, config.zmq.endpoint)
    with Listener(config) as listener:
        socket.send(tagged(0, 10))
        listener.samples(10)
        socket.send(tagged(10, 1000))
        listener.until(lambda: caplog.text.count("Connected to") == 2)
        socket.send(tagged(1010, 10))
        assert listener.runs(20) == [(0, 10, False), (1010, 1020, False)]
    assert "Messages skipped in all: 1." in caplog.text


@pytest.mark.parametrize(
    ("message", "second_run"),
    [(tagged(0, 10), (PERIOD, PERIOD + 10, False)), (bytes(80), (10, 20, True))],
    ids=["headers", "bare"],
)
def test_a_peer_that_starts_late_stalls_and_restarts(
    peer, caplog, monkeypatch, message, second_run
):
    monkeypatch.setattr(inlet, "_PATIENCE_SECONDS", 0.05)
    config = config_for()
    with Listener(config) as listener:
        listener.until(lambda: "There is no peer" in caplog.text)
        first = peer(zmq.PUSH, config.zmq.endpoint)
        first.send(message)
        listener.samples(10)
        listener.until(lambda: "sends nothing" in caplog.text)
        first.context.destroy()
        listener.until(lambda: "has gone" in caplog.text)
        peer(zmq.PUSH, config.zmq.endpoint).send(message)
        assert listener.runs(20) == [(0, 10, False), second_run]


def test_the_wrong_kind_of_peer_is_named_and_the_right_one_still_found(peer, caplog):
    config = config_for()
    wrong = peer(zmq.PUB, config.zmq.endpoint)
    with Listener(config) as listener:
        listener.until(lambda: 'not the PUSH socket that "pull" needs' in caplog.text)
        wrong.context.destroy()
        peer(zmq.PUSH, config.zmq.endpoint).send(tagged(0, 10))
        assert listener.runs(10) == [(0, 10, False)]


@pytest.mark.parametrize("text", [5555, ":5555", "localhost:5555", " tcp://127.0.0.1:5555/ "])
def test_a_bare_port_means_this_machine(text):
    assert open_zmq(config_for(endpoint=text)).name == "tcp://127.0.0.1:5555"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"endpoint": "tcp://127.0.0.1"}, "zmq.endpoint.*address with a port"),
        ({"endpoint": "udp://127.0.0.1:5555"}, "zmq.endpoint.*address with a port"),
        ({"endpoint": 70000}, "zmq.endpoint.*address with a port"),
        ({"key": "iq"}, 'only socket = "sub"'),
        ({"endpoint": 5555, "tx_endpoint": "localhost:5555"}, "another endpoint"),
        ({"format": "f32"}, "for real samples"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(InputError, match=words):
        open_zmq(config_for(**settings))


def test_a_port_in_use(peer):
    config = config_for(bind=True)
    peer(zmq.PUSH, config.zmq.endpoint)
    with Listener(config) as listener, pytest.raises(InputError, match=r"Cannot listen.*in use"):
        listener.finish()
