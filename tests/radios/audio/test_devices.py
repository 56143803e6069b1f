"""Choosing and closing devices as Windows and macOS list them, with a stand-in for PortAudio."""

import sys
import threading
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.errors import InputError, RunError
from rsfsdr.radios.audio import duplex
from rsfsdr.radios.audio.devices import choose
from tests.radios.audio.test_source import said

#: The host API, the name, the channels in and out, and the rate. MME cuts names at 31 letters.
WINDOWS = [
    ("MME", "Microphone Array (Realtek(R) Au", 2, 0, 44100),
    ("MME", "Speakers (Realtek(R) Audio)", 0, 2, 44100),
    ("Windows WASAPI", "Microphone Array (Realtek(R) Audio)", 4, 0, 48000),
    ("Windows WASAPI", "Speakers (Realtek(R) Audio)", 0, 2, 48000),
    ("Windows WASAPI", "Microphone (USB Codec)", 1, 0, 44100),
    ("Windows WASAPI", "Line (USB Codec)", 0, 2, 44100),
    ("Windows WASAPI", "Headset (Hands-Free)", 1, 0, 16000),
]
MAC = [
    ("Core Audio", "MacBook Air Microphone", 1, 0, 48000),
    ("Core Audio", "MacBook Air Speakers", 0, 2, 48000),
]


class Library:
    """Each host API's first devices are its defaults. ``refuses`` is asked at each opening."""

    PortAudioError, CallbackStop, CallbackAbort = (type(n, (Exception,), {}) for n in "ESA")
    default = SimpleNamespace(device={"input": 0, "output": 1})

    def __init__(self, rows, refuses=lambda settings: False):
        self.hosts, self.refuses = list(dict.fromkeys(row[0] for row in rows)), refuses
        keys = ("name", "max_input_channels", "max_output_channels", "default_samplerate")
        self.devices = [
            dict(zip(keys, rest, strict=True), index=n, hostapi=self.hosts.index(host))
            for n, (host, *rest) in enumerate(rows)
        ]
        self.streams = []

    def query_devices(self):
        return self.devices

    def query_hostapis(self, index=None):
        hosts = [
            {"name": name, "default_input_device": 2 * n, "default_output_device": 2 * n + 1}
            for n, name in enumerate(self.hosts)
        ]
        return hosts if index is None else hosts[index]

    def check_input_settings(self, *_):
        pass

    def WasapiSettings(self, **options):
        return type("Settings", (), options | {"_streaminfo": SimpleNamespace(streamOption=0)})

    def RawInputStream(self, extra_settings, **options):
        if self.refuses(extra_settings):
            raise self.PortAudioError("Invalid device")
        self.streams.append(Stream(**options))
        return self.streams[-1]

    check_output_settings, RawOutputStream = check_input_settings, RawInputStream


class Stream(threading.Thread):
    latency, stopped, running = 0.1, True, False

    def __init__(self, **options):
        super().__init__(daemon=True)
        self.options, self.closed = options, threading.Event()

    def start(self):
        self.stopped, self.running = False, True
        super().start()

    def run(self):
        size = self.options["blocksize"]
        with suppress(Library.CallbackStop, Library.CallbackAbort):
            while not self.closed.wait(0.02):
                self.options["callback"](bytearray(4 * size * self.options["channels"]), size, 0, 0)
        self.running = False
        self.options["finished_callback"]()

    def close(self):
        self.closed_running = self.running
        self.closed.set()


def chosen(library, device, **keys):
    keys = {f"audio.{key}": value for key, value in keys.items()}
    return choose(library, load_config("room", {"audio.device": device} | keys))


@pytest.mark.parametrize(
    ("rows", "device", "keys", "numbers"),
    [
        (WINDOWS, "default", {}, (2, 3)),
        (WINDOWS, "array", {}, (2, 3)),
        (WINDOWS, "Microphone Array (Realtek(R) Au", {}, (2, 3)),
        (WINDOWS, "usb", {}, (4, 5)),
        (WINDOWS, "usb", {"output_device": "speakers"}, (4, 3)),
        (WINDOWS, "0", {"output_device": 1}, (0, 1)),
        (MAC, "microphone", {}, (0, 1)),
    ],
)
def test_a_name_means_one_microphone_and_one_loudspeaker(rows, device, keys, numbers, caplog):
    assert tuple(port.number for port in chosen(Library(rows), device, **keys)) == numbers
    assert not caplog.messages


def test_each_device_is_listed_once():
    with pytest.raises(InputError, match=r"these: 2 \(Microphone Array [^,]*, 4 [^,]*, 6 [^,]*$"):
        chosen(Library(WINDOWS), "list")


def test_wasapi_s_microphone_is_exclusive_or_else_raw_and_has_all_its_channels():
    microphone, speaker = chosen(Library(WINDOWS), "default")
    assert (microphone.channels, microphone.settings.exclusive) == (4, True)
    shared, _ = chosen(Library(WINDOWS, lambda settings: settings.exclusive), "default")
    for settings in (shared.settings, speaker.settings):
        assert (settings.exclusive, settings.auto_convert) == (False, True)
        assert settings._streaminfo.streamOption == 1


@pytest.mark.parametrize(
    ("rows", "first", "count", "words"),
    [
        (MAC, 0, 2, r"channels 0 to 1, but 'MacBook Air Microphone' has 1; .* leave out \[array\]"),
        (WINDOWS, 3, 2, "channels 3 to 4, but .* has 4; set audio.input_channel to 2 or less"),
        (WINDOWS, 0, 6, "has 4; list 4 places"),
    ],
)
def test_too_few_microphones_are_refused(rows, first, count, words):
    keys = {"audio.input_channel": first, "array.positions": list(range(count))}
    with pytest.raises(InputError, match=words):
        choose(Library(rows), load_config("room", keys))


def test_an_array_is_the_channels_from_the_input_channel_on():
    config = load_config("room", {"audio.input_channel": 1, "array.positions": [0, 0.1, 0.2]})
    library, frames = Library(WINDOWS), np.arange(4 * 960, dtype=np.float32).reshape(-1, 4)
    both = duplex.Duplex(library, config, *choose(library, config))
    with closing(both.blocks(threading.Event())) as blocks:
        next(blocks)
        library.streams[-2].options["callback"](frames.tobytes(), 960, 0, 0)
        heard = next(block.samples for block in blocks if block.samples.any())
    np.testing.assert_array_equal(heard, frames.T[1:])
    assert heard.flags.c_contiguous


def test_a_headset_s_rate_is_noticed(caplog):
    chosen(Library(WINDOWS), "headset")
    assert "'Headset (Hands-Free)' runs at 16000 S/s" in caplog.text


def test_each_system_s_way_of_denying_permission_gets_its_advice(monkeypatch, caplog):
    advice = {sys.platform: " Ask here."}
    monkeypatch.setattr("rsfsdr.radios.audio.systems._PERMISSIONS", advice)
    with pytest.raises(RunError, match=r"cannot record .* Ask here\."):
        chosen(Library(WINDOWS, lambda settings: True), "default")
    assert "right device. Ask here." in said(caplog, change=lambda x, t: 0 * x)


@pytest.mark.parametrize("ending", ["stop", "close", "fault"])
def test_no_stream_is_closed_while_it_runs(ending):
    library, stop = Library(MAC), threading.Event()
    both = duplex.Duplex(library, load_config("room"), *chosen(library, "default"))
    with closing(both.blocks(stop)) as blocks:
        for _ in blocks:
            if ending == "close":
                break
            stop.set() if ending == "stop" else setattr(both, "fault", "an overflow")
    assert [stream.closed_running for stream in library.streams] == [False, False]


def test_a_dead_stream_that_will_not_close_is_left_behind(monkeypatch):
    library, stop, released = Library(MAC), threading.Event(), threading.Event()
    monkeypatch.setattr(duplex, "_PATIENCE", 0.01)
    monkeypatch.setattr(duplex, "_MOST_POLLS", 2)
    monkeypatch.setattr(Stream, "run", lambda stream: None)
    monkeypatch.setattr(Stream, "close", lambda stream: released.wait())
    both = duplex.Duplex(library, load_config("room"), *chosen(library, "default"))
    with pytest.raises(RunError, match="stopped giving sound"):
        list(both.blocks(stop))
    released.set()
