"""What is not a sample is never read as one, and samples that belie their header are doubted."""

import bz2
import gzip
import lzma
import re
import zlib

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.recordings import makers
from tests.recordings.makers import EVERY_FORMAT, quantised, sdrangel_header, sigmf_pair, wav_bytes
from tests.recordings.scenes import CONFIG, REAL, noise, pairs, read

NUMBERS = quantised(pairs(noise()), "<i2")
SAMPLES, DATA = (NUMBERS / 32768).view(complex)[:, 0], NUMBERS.tobytes()
FOREIGN = {
    "gzip": gzip.compress(DATA),
    "bzip2": bz2.compress(DATA, 1),
    "xz": lzma.compress(DATA, preset=0),
    "zlib": zlib.compress(DATA),
    "ZIQ": b"ZIQ_" + DATA,
    "XML": b'<DataFile offset="000000064" xmlns="x">'.ljust(64) + DATA,
    "header in text": b"{TYPE: SMU-WV,0}{CLOCK: 20000000}{WAVEFORM-51201:#" + DATA,
}


@pytest.mark.parametrize("cause", FOREIGN)
@pytest.mark.parametrize("wrapper", ["bare", "flag", "sigmf", "wav", "sdriq", "gnuradio"])
def test_the_cause_is_named_in_every_reader(cause, wrapper, tmp_path):
    data, path = FOREIGN[cause], tmp_path / "x.cs16"
    header = {
        "wav": wav_bytes(np.empty(0), size=len(data)),
        "sdriq": sdrangel_header(32),
        "gnuradio": makers.meta_sink_header(len(data)),
    }
    path.write_bytes(header.get(wrapper, b"") + data)
    if wrapper == "sigmf":
        path = sigmf_pair(tmp_path / "x", data, datatype="ci16_le")
    with pytest.raises(InputError, match=cause):
        open_recording(path, CONFIG, format="cs16" if wrapper == "flag" else None)


@pytest.mark.parametrize(
    "header",
    [
        sdrangel_header(20),
        sdrangel_header(24) * 2,
        sdrangel_header(32, rate=0) + sdrangel_header(32),
        wav_bytes(np.empty(0)) + wav_bytes(np.empty(0), size=len(DATA)),
    ],
    ids=["oldest sdriq", "old sdriq twice", "sdriq twice", "wav twice"],
)
@pytest.mark.parametrize("format_", [None, "cs16"])
def test_older_and_doubled_headers_are_read(header, format_, tmp_path):
    (tmp_path / "x.bin").write_bytes(header + DATA)
    np.testing.assert_array_equal(read(tmp_path / "x.bin", format=format_), SAMPLES)


@pytest.mark.parametrize(("name", "size"), [("x.npy", 128), ("5.mat", 128), ("blue.tmp", 512)])
def test_other_doubled_headers_are_named(name, size, tmp_path):
    EVERY_FORMAT[name][0](path := tmp_path / name, noise())
    path.write_bytes(path.read_bytes()[:size] + path.read_bytes())
    with pytest.raises(InputError, match="header"):
        read(path)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (sdrangel_header(28) + b"oops" + DATA, "wrong checksum"),
        (sdrangel_header(16) + DATA, "unknown version"),
        ((sdrangel_header(32) + DATA) * 2, "several recordings"),
        ((wav_bytes(np.empty(0)) + DATA) * 2, "several recordings"),
    ],
    ids=["checksum", "32-bit time", "joined sdriq", "joined wav"],
)
def test_damaged_and_joined_files(data, words, tmp_path):
    (tmp_path / "x.sdriq").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "x.sdriq", format="cs16")


@pytest.mark.parametrize(
    "options",
    [{"dtype": ">i2"}, {"dtype": "<f4", "parts": "QI"}, {"size": 5000, "offset": False}],
    ids=str,
)
def test_samples_behind_an_xml_header(options, tmp_path):
    path = makers.xml_headed(tmp_path / "x.raw", noise(), **options)
    np.testing.assert_allclose(read(path, format="cu8"), noise(), atol=2**-15)


def advised(caplog):
    return re.search(r"do not look like .*; try --format (\w+)", caplog.text)[1]


@pytest.mark.parametrize("dtype", [">i2", ">i4", ">f4", ">f8"])
@pytest.mark.parametrize("gain", [1, 0.003])
def test_big_endian_numbers_are_named_with_the_format_that_reads_them(
    dtype, gain, tmp_path, caplog
):
    path = tmp_path / f"x.c{dtype[1].replace('i', 's')}{8 * int(dtype[2])}"
    quantised(pairs(noise()) * gain, dtype).tofile(path)
    open_recording(path, CONFIG)
    assert "byte order is big-endian" in caplog.text
    format_ = advised(caplog)
    caplog.clear()
    np.testing.assert_allclose(read(path, format=format_), noise() * gain, atol=2**-15)
    assert not caplog.text


@pytest.mark.parametrize("true", ["<f4", ">i2", "i1"])
@pytest.mark.parametrize("header", ["cf64_le", "ci16_le", "cf32_be", "wav", "sdriq"])
def test_a_header_with_the_wrong_type_gets_advice_that_works(true, header, tmp_path, caplog):
    samples, path = noise(60_000), tmp_path / "x"
    data = quantised(pairs(samples), true).tobytes()
    if "_" in header:
        path = sigmf_pair(path, data, datatype=header)
    else:
        wav = wav_bytes(np.empty(0), size=len(data))
        path.write_bytes((wav if header == "wav" else sdrangel_header(32)) + data)
    open_recording(path, CONFIG)
    np.testing.assert_allclose(read(path, format=advised(caplog)), samples, atol=2**-7)


@pytest.mark.parametrize("gains", [(1, 0.01), (0.01, 1), (1, 0), (0, 1), (0.001, 0.001), (9, 9)])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_32", "FLOAT"])
def test_unequal_channels_of_audio_are_not_doubted(gains, subtype, tmp_path, caplog):
    audio = (pairs(noise()) * gains).clip(-1, 1)
    soundfile.write(tmp_path / "x.wav", audio, 20_000_000, subtype)
    open_recording(tmp_path / "x.wav", REAL, channel=0)
    assert not caplog.text


@pytest.mark.parametrize("kind", ["VOC", "IRCAM", "AVR", "PVF", "PAF", "NIST"])
def test_rare_sound_files_are_read_whatever_the_format_flag_says(kind, tmp_path):
    # Several of these formats cannot state a radio's rate.
    soundfile.write(tmp_path / "x.bin", NUMBERS, 48_000, "PCM_16", format=kind)
    samples = read(tmp_path / "x.bin", CONFIG, {"radio.sample_rate": 20e6}, format="cs16")
    np.testing.assert_array_equal(samples, SAMPLES)


@pytest.mark.parametrize("values", [SAMPLES, NUMBERS], ids=["complex", "integers"])
def test_the_oldest_mat_files_are_named(values, tmp_path):
    savemat(tmp_path / "x.bin", {"rx": values}, appendmat=False, format="4")
    with pytest.raises(InputError, match="version 4; save it again"):
        open_recording(tmp_path / "x.bin", CONFIG, format="cs16")
