import gzip
import io
import os
import sys
import threading

import numpy as np
import pytest

from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from rsfsdr.recordings.names import stated_in_name
from rsfsdr.recordings.sniffing import likely_format
from tests.recordings.makers import quantised, wav_bytes
from tests.recordings.scenes import CONFIG, CPI, REAL, chunks_of, noise, pairs, read, read_chunks

DTYPES = {"cf32": "<f4", "cf64": "<f8", "cs16": "<i2", "cs8": "i1", "cu8": "u1"}


def raw(path, dtype, samples=None):
    quantised(pairs(noise() if samples is None else samples), dtype).tofile(path)
    return path


@pytest.mark.parametrize(
    ("dtype", "names"),
    [
        ("<f4", "a.cfile b.FC32 c.complex d.Cf32 gqrx_20240131_101500_5800000000_20000000_fc.raw"),
        ("<f8", "a.fc64"),
        ("<i2", "a.sc16 b.C16 c.complex32s"),
        ("<u2", "a.complex32u"),
        ("i1", "a.sc8 b.c8 c.COMPLEX16S"),
        ("u1", "a.uc8 b.complex16u c.CU8"),
    ],
)
def test_other_programs_names(dtype, names, tmp_path):
    for name in names.split():
        np.testing.assert_allclose(read(raw(tmp_path / name, dtype)), noise(), atol=0.012)


@pytest.mark.parametrize("extension", [".raw", ".bin", ".DAT", ".iq", ""])
@pytest.mark.parametrize("format_", DTYPES)
def test_a_vague_name_asks_for_the_format_and_suggests_it(extension, format_, tmp_path):
    path = raw(tmp_path / f"x{extension}", DTYPES[format_])
    with pytest.raises(InputError, match=f"looks like --format {format_} "):
        open_recording(path, CONFIG)
    np.testing.assert_allclose(read(path, format=format_.upper()), noise(), atol=0.012)


@pytest.mark.parametrize("stated", DTYPES)
@pytest.mark.parametrize("true", DTYPES)
def test_a_warning_exactly_when_the_type_is_wrong(stated, true, tmp_path, caplog):
    open_recording(raw(tmp_path / f"x.{stated}", DTYPES[true], noise(8 * CPI)), CONFIG)
    assert (f"do not look like {stated}; try --format {true}" in caplog.text) == (stated != true)
    assert bool(caplog.text) == (stated != true)


@pytest.mark.parametrize("format_", DTYPES)
@pytest.mark.parametrize("kind", ["faint", "loud", "clipped", "offset", "pulses", "doubles"])
def test_the_guess_is_never_wrong_on_ordinary_signals(format_, kind):
    step = 2**-15 if format_ == "cs16" else 2**-7
    values = {
        "faint": pairs(noise()) * 20 * step,
        "loud": pairs(noise()) * 3,
        "clipped": pairs(noise()) * 12,
        "offset": pairs(noise()) * 10 * step + [9 * step, 0],
        "pulses": pairs(CONFIG.train(0).samples()) * 0.9,
        "doubles": np.random.default_rng(2).normal(0, 0.01, 9999),
    }[kind]
    guess = likely_format(quantised(values.clip(-1, 1 - step), DTYPES[format_]).tobytes())
    assert guess == format_ or (kind == "clipped" and guess is None)


@pytest.mark.parametrize(
    ("format_", "numbers"),
    [
        ("cs16", quantised(pairs(noise()), "<i2") & -16),
        ("cs16", quantised(pairs(noise()), "i1").astype("<i2") * 256),
        ("cu16", quantised(pairs(noise()), "<u2")),
        ("cs32", quantised(pairs(noise()), "<i4")),
        ("cs32", quantised(pairs(noise()), "<i4") & -256),
        ("cs32", quantised(pairs(noise()), "<i2").astype("<i4")),
        (None, quantised(pairs(noise().real), "i1")),
        (None, np.random.default_rng(1).integers(0, 256, 9999, "u1")),
    ],
    ids=["12 in 16", "8 in 16", "cu16", "cs32", "24 in 32", "16 in 32", "no Q", "any bytes"],
)
def test_the_guess_on_padded_and_unusual_numbers(format_, numbers):
    assert likely_format(numbers.tobytes()) == format_


def test_sixteen_bit_data_called_q11_is_doubted(tmp_path, caplog):
    open_recording(raw(tmp_path / "x.bin", "<i2"), CONFIG, format="q11")
    assert "try --format cs16" in caplog.text


def test_an_unknown_format_lists_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"cs12.* cf32.* cu8"):
        open_recording(raw(tmp_path / "x.bin", "<i2"), CONFIG, format="cs12")


@pytest.mark.parametrize("format_", DTYPES)
def test_a_cut_loses_only_the_last_sample(format_, tmp_path, caplog):
    path = raw(tmp_path / f"x.{format_}", DTYPES[format_])
    whole = read(path)
    path.write_bytes(path.read_bytes()[:-1])
    np.testing.assert_array_equal(read(path), whole[:-1])
    assert caplog.text.count("middle of a sample") == 1


@pytest.mark.parametrize(
    ("name", "dtype", "rails"),
    [
        ("x.cs8", "i1", (-128, 127)),
        ("x.cu8", "u1", (0, 255)),
        ("x.cs16", "<i2", (-32768, 32767)),
        ("left.cs16", "<i2", (-32768, 32752)),
        ("bladerf.cs16", "<i2", (-2048, 2047)),
        ("x.sc16q11", "<i2", (-2048, 2047)),
        ("8.cs16", "<i2", (-128, 127)),
        ("10.cs16", "<i2", (-512, 511)),
        ("14.cs16", "<i2", (-8192, 8191)),
        ("18.cs32", "<i4", (-(2**17), 2**17 - 1)),
        ("24.cs32", "<i4", (1 - 2**23, 2**23 - 1)),
        ("6.cs8", "i1", (-32, 31)),
        ("14.cf32", "<f4", (-8192, 8191)),
        ("12 of 16.cf32", "<f4", (-1 / 16, 2047 / 32768)),
        ("soapy.cf32", "<f4", (-1, 32767 / 32768)),
        ("uhd.cf32", "<f4", (-32768 / 32767, 1)),
        ("rtl.cf32", "<f4", (-127.4 / 128, 127.6 / 128)),
        ("counts.cf64", "<f8", (-2048, 2047)),
    ],
)
def test_both_rails_reach_full_scale_and_less_does_not(name, dtype, rails, tmp_path):
    middle, half = np.mean(rails), np.ptp(rails) / 2
    for gain, clipped in ((5, True), (1, False)):
        (pairs(noise()) * gain * half + middle).clip(*rails).astype(dtype).tofile(tmp_path / name)
        (chunk,) = read_chunks(tmp_path / name)
        values, full_scale = pairs(chunk.samples), chunk.full_scale or np.inf
        assert (values.max() >= full_scale, -values.min() >= full_scale) == (clipped, clipped)


@pytest.mark.parametrize("dtype", ["<i2", "<f4"])
def test_neither_faint_noise_nor_a_clean_waveform_clips(dtype, tmp_path):
    pulses = pairs(np.tile(CONFIG.train(0).samples(), 5)) * 1024
    for values in (pulses, *(pairs(noise(5 * CPI)) * steps for steps in range(2, 120, 3))):
        np.rint(values).astype(dtype).tofile(tmp_path / "x")
        for chunk in read_chunks(tmp_path / "x", format="cs16" if dtype == "<i2" else "cf32"):
            # One step of a float is also its usual full scale.
            assert (chunk.full_scale or np.inf) > np.abs(pairs(chunk.samples)).max() or (
                chunk.full_scale == 0.99
            )


def test_floats_that_clip_only_late_in_the_file(tmp_path):
    values = pairs(noise(20 * CPI))
    values[-CPI:] = (values[-CPI:] * 5).clip(-1, 1)
    values.tofile(tmp_path / "x.cf32")
    assert read_chunks(tmp_path / "x.cf32")[-1].full_scale <= 1


def test_real_samples_need_a_centre_of_zero(tmp_path):
    path = tmp_path / "x.f32"
    noise().real.tofile(path)
    with pytest.raises(InputError, match=r"real samples.*radio\.center = 0"):
        open_recording(path, CONFIG)
    with pytest.raises(InputError, match="--swap-iq"):
        open_recording(path, REAL, swap_iq=True)
    np.testing.assert_array_equal(read(path, REAL), noise().real, strict=True)


@pytest.mark.parametrize(
    ("name", "rate", "center"),
    [
        ("gqrx_20240131_101500_433920000_1800000_fc.raw", 1.8e6, 433.92e6),
        ("baseband_100100000Hz_12-30-00_31-01-2024.wav", None, 100.1e6),
        ("SDRSharp_20240131_101500Z_433920000Hz_IQ.wav", None, 433.92e6),
        ("HDSDR_20240131_101500Z_7100kHz_RF.wav", None, 7.1e6),
        ("HackRF-20240131_101500-433_92MHz-2MSps-1_75MHz.complex16s", 2e6, 433.92e6),
        ("RTL-SDR-868,3MHz-250KSps-1MHz.complex", 250e3, 868.3e6),
        ("g001_433.92M_250k.cu8", 250e3, 433.92e6),
        ("roof_5.8GHz_20Msps.cf32", 20e6, 5.8e9),
        ("take_2_2.048Msps.cu8", 2.048e6, None),
        ("2Msps.cu8", 2e6, None),
        ("2024-01-31_10-15-00-250_6000000SPS_1701300000Hz.cs16", 6e6, 1701.3e6),
        ("name-f4.342500e+08-s2.000000e+06-t20200916152347.cfile", 2e6, 434.25e6),
        ("sigdigger_20220308_165547Z_2560000_433500000_float32_iq.raw", 2.56e6, 433.5e6),
        ("sigdigger_250000_433920000_float32_iq.raw", 250e3, 433.92e6),
        ("door bell_1024k-868.3M_2.cs16", 1024e3, 868.3e6),
        ("gate_433.92MHz.cu8", None, 433.92e6),
        ("car_at_900m.cf32", None, None),
        ("hops_over_16MHz.cf32", None, None),
        ("ping_12000Hz.wav", None, None),
    ],
)
def test_rate_and_frequency_in_names(name, rate, center):
    assert [stated and stated.value for stated in stated_in_name(name)] == [rate, center]


@pytest.fixture
def pipe(monkeypatch):
    """The writing end of a real pipe that stands as standard input."""
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield writer


def feed(open_writer, data):
    def write():
        with open_writer() as writer:
            for at in range(0, len(data), 1001):
                writer.write(data[at : at + 1001])

    threading.Thread(target=write, daemon=True).start()


def test_standard_input_in_pieces_that_split_samples(pipe, caplog):
    feed(lambda: pipe, noise(3 * CPI).tobytes()[:-3])
    chunks = read_chunks("-", format="cf32", start_cpi=1)
    assert chunks[0].start == CPI
    np.testing.assert_array_equal(np.hstack([c.samples for c in chunks]), noise(3 * CPI)[CPI:-1])
    assert "middle of a sample" in caplog.text


def test_a_silent_pipe_does_not_hold_up_a_stop(pipe):
    stop = threading.Event()
    threading.Timer(0.05, stop.set).start()
    assert list(open_recording("-", CONFIG, format="cu8").chunks(stop)) == []


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_named_pipe_whose_writer_comes_late(tmp_path):
    path = tmp_path / "x.cf32"
    os.mkfifo(path)
    source = open_recording(path, CONFIG)
    threading.Timer(0.05, feed, (lambda: path.open("wb"), noise().tobytes())).start()
    np.testing.assert_array_equal(np.hstack([c.samples for c in chunks_of(source)]), noise())


@pytest.mark.parametrize(
    ("data", "format_", "words"),
    [
        (b"", "cf32", "is empty"),
        (bytes(800), "cf32", "shorter than one CPI: it holds 100 samples"),
        (bytes(800), None, "--format"),
        (wav_bytes(np.zeros(4 * CPI)), "cs16", "WAV header; leave out --format"),
        (gzip.compress(noise().tobytes()), "cf32", "compressed"),
        (b"12, -7\n" * 9999, "cs16", "is text"),
    ],
    ids=["empty", "short", "untyped", "wav", "gzip", "text"],
)
def test_unusable_standard_input(data, format_, words, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    with pytest.raises(InputError, match=words):
        read("-", format=format_)
