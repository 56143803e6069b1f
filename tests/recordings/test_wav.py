import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile

from rsfsdr.config import with_overrides
from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.recordings.makers import quantised, riff_chunk, wav_bytes
from tests.recordings.scenes import CONFIG, CPI, REAL, RETUNE, noise, pairs, read
from tests.system import need

NUMBERS = quantised(pairs(noise()), "<i2")
SAMPLES = (NUMBERS / 32768).view(complex)[:, 0]
LIST = riff_chunk(b"LIST", b"INFO odd length")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.WAV"


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
def test_mono_audio_equals_what_libsndfile_reads(subtype, endian, path):
    soundfile.write(path, noise(2 * CPI + 1).real, 20_000_000, subtype, endian, "WAV")
    expected = soundfile.read(path, dtype="float32")[0]
    np.testing.assert_array_equal(read(path, REAL), expected, strict=True)


def test_stereo_is_two_real_channels_when_the_centre_is_zero(path, caplog):
    path.write_bytes(wav_bytes(NUMBERS))
    np.testing.assert_array_equal(read(path, REAL, channel=1), SAMPLES.imag)
    assert not caplog.text
    np.testing.assert_array_equal(read(path, REAL), SAMPLES.real)
    assert "reading channel 0" in caplog.text
    with pytest.raises(InputError, match=r"no channel 1 .*I and Q"):
        open_recording(path, CONFIG, channel=1)


def test_four_channels_are_echoes_and_reference(path):
    samples = noise(channels=2)
    soundfile.write(path, np.hstack(pairs(samples)), 2_000_000, "FLOAT", format="WAV")
    np.testing.assert_array_equal(read(path, RETUNE), samples)


@pytest.mark.parametrize(
    "sizes", [(0, 0), (0, 36), (2**32 - 1,) * 2, (10**8, 10**8 + 36), (4000, 4036)], ids=str
)
def test_wrong_sizes_give_way_to_the_length_of_the_file(sizes, path, caplog):
    path.write_bytes(wav_bytes(NUMBERS, size=sizes[0], riff_size=sizes[1]))
    np.testing.assert_array_equal(read(path), SAMPLES)
    assert f"declares {sizes[0]} bytes" in caplog.text


@pytest.mark.parametrize("after", [b"", LIST], ids=["alone", "then a chunk"])
def test_a_size_that_wrapped_past_4_gib(after, path):
    frames = 2**30 + 5000
    with path.open("wb") as file:  # sparse
        file.write(wav_bytes(np.empty(0), size=4 * frames % 2**32))
        file.seek(44 + 4 * frames - NUMBERS.nbytes)
        file.write(NUMBERS.tobytes() + after)
    last = frames // CPI - 1
    np.testing.assert_array_equal(read(path, start_cpi=last), SAMPLES[last * CPI - frames :])


def test_rf64_that_was_never_closed(path):
    soundfile.write(path, NUMBERS, 20_000_000, "PCM_16", format="RF64")
    data = bytearray(path.read_bytes())
    data[20:44] = bytes(24)
    path.write_bytes(data)
    np.testing.assert_array_equal(read(path), SAMPLES)


@pytest.mark.parametrize("cut", [0, 5])
def test_chunks_around_the_samples_are_not_samples(cut, path, caplog):
    data = wav_bytes(NUMBERS, before=LIST, after=LIST + LIST)
    path.write_bytes(data[: len(data) - cut])
    np.testing.assert_array_equal(read(path), SAMPLES)
    assert not caplog.text


def test_a_cut_loses_only_the_last_sample(path, caplog):
    path.write_bytes(wav_bytes(NUMBERS)[:-1])
    np.testing.assert_array_equal(read(path), SAMPLES[:-1])
    assert "last sample" in caplog.text


def test_no_samples_before_another_chunk_is_empty(path):
    path.write_bytes(wav_bytes(np.empty(0), after=LIST))
    with pytest.raises(InputError, match="is empty"):
        open_recording(path, CONFIG)


def binary_auxi(frequency, length):
    return riff_chunk(b"auxi", (bytes(32) + struct.pack("<I", frequency)).ljust(length, b"\0"))


XML = '<?xml version="1.0"?><Definition RadioCenterFreq="915000000" SampleRate="1"/>'


@pytest.mark.parametrize("place", ["before", "after"])
@pytest.mark.parametrize(
    "auxi",
    [
        *(binary_auxi(915_000_000, length) for length in (36, 68, 163, 164, 70_000)),
        *(riff_chunk(b"auxi", XML.encode(code)) for code in ("utf-8", "utf-16", "utf-16-le")),
    ],
    ids=lambda auxi: str(len(auxi)),
)
def test_the_centre_in_auxi(auxi, place, path):
    path.write_bytes(wav_bytes(NUMBERS, **{place: auxi}))
    with pytest.raises(InputError, match=r"915 MHz.*5\.8 GHz"):
        open_recording(path, CONFIG)
    tuned = with_overrides(CONFIG, {"waveform.carrier": 915e6})
    np.testing.assert_array_equal(read(path, tuned), SAMPLES)


@pytest.mark.parametrize(
    "auxi",
    [binary_auxi(5_800_000_000 % 2**32, 68), binary_auxi(0, 68), riff_chunk(b"auxi", b"short")],
    ids=["wrapped", "zero", "short"],
)
def test_an_auxi_that_cannot_hold_the_centre_does_not_contradict(auxi, path):
    path.write_bytes(wav_bytes(NUMBERS, before=auxi))
    assert open_recording(path, CONFIG).config.center == 5.8e9


def test_a_compressed_encoding_says_how_to_convert(path):
    soundfile.write(path, noise().real, 8000, "ULAW", format="WAV")
    with pytest.raises(InputError, match="convert it to PCM"):
        open_recording(path, REAL)


def test_what_sox_writes_to_a_pipe(path):
    need(shutil.which("sox"), "sox is not installed")
    command = "sox -t raw -e signed -b 16 -c 2 -r 20000000 - -b 24 -t wav -"
    piped = subprocess.run(
        command.split(), input=NUMBERS.tobytes(), capture_output=True, check=True
    )
    path.write_bytes(piped.stdout)
    np.testing.assert_array_equal(read(path), SAMPLES)
