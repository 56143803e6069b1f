"""What holds for every format."""

import pickle
import threading
import tracemalloc

import cloudpickle
import numpy as np
import pytest

from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.recordings.makers import EVERY_FORMAT
from tests.recordings.scenes import CONFIG, CPI, noise, pairs, read, read_chunks, runs

every_format = pytest.mark.parametrize("name", EVERY_FORMAT)


def written(folder, name, samples):
    folder.mkdir(exist_ok=True)
    EVERY_FORMAT[name][0](folder / name, samples)
    return folder / name


@every_format
def test_samples_come_back_within_a_step_and_without_a_notice(name, tmp_path, caplog):
    samples = noise(6 * CPI + 11)
    path = written(tmp_path, name, samples)
    chunks = read_chunks(path)
    assert runs(chunks) == [(0, samples.size, False)]
    assert {chunk.samples.dtype for chunk in chunks} == {np.dtype(np.complex64)}
    got = np.concatenate([chunk.samples for chunk in chunks])
    assert np.abs(pairs(got - samples)).max() <= EVERY_FORMAT[name][1]
    assert open_recording(path, CONFIG).cpis == 6
    assert not [record for record in caplog.records if record.name.startswith("rsfsdr")]


@every_format
def test_swapping_and_starting_late(name, tmp_path):
    path = written(tmp_path, name, noise(3 * CPI))
    whole, options = read(path), {"swap_iq": True, "start_cpi": 2}
    assert runs(read_chunks(path, **options)) == [(2 * CPI, 3 * CPI, False)]
    assert open_recording(path, CONFIG, **options).cpis == 1
    np.testing.assert_array_equal(read(path, **options), (whole.imag + 1j * whole.real)[2 * CPI :])


@every_format
def test_a_worker_that_is_not_forked_can_be_sent_the_reader(name, tmp_path):
    path = written(tmp_path, name, noise(2 * CPI))
    sent = pickle.loads(cloudpickle.dumps(open_recording(path, CONFIG)))
    chunks = sent.chunks(threading.Event())
    np.testing.assert_array_equal(np.concatenate([chunk.samples for chunk in chunks]), read(path))


@every_format
def test_less_than_a_cpi_is_refused_with_both_lengths(name, tmp_path):
    with pytest.raises(InputError, match=f"shorter than one CPI.* {CPI - 1} samples.* {CPI}"):
        open_recording(written(tmp_path, name, noise(CPI - 1)), CONFIG)


@every_format
def test_an_empty_file_is_called_empty(name, tmp_path):
    (tmp_path / name).touch()
    with pytest.raises(InputError, match="is empty"):
        open_recording(tmp_path / name, CONFIG)


@pytest.mark.parametrize(
    "name",
    [
        "x.cf32",
        "x.cu8",
        "24.wav",
        "float.sigmf-meta",
        "tar.sigmf",
        "gz.sigmf.gz",
        "zip.sigmf.zip",
        "meta_sink.dat",
        "x.npy",
        "5.mat",
        "7.mat",
        "73.mat",
        "x.aiff",
    ],
)
def test_peak_memory_is_the_same_for_ten_times_the_length(name, tmp_path):
    def peak(path):
        tracemalloc.start()
        try:
            source = open_recording(path, CONFIG)
            count = sum(chunk.samples.size for chunk in source.chunks(threading.Event()))
            return count, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Repeats are quick to compress, and the hardest case for a reader that inflates too much.
    short, long = (written(tmp_path / str(n), name, np.tile(noise(500), 200 * n)) for n in (1, 10))
    peak(short)  # imports happen here
    (few, low), (many, high) = peak(short), peak(long)
    assert (few, many) == (100_000, 1_000_000)
    assert high < low + 500_000  # the samples take 7,200,000 bytes more


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("x.wav", bytes(99), "no valid WAV header"),
        ("x.npy", b"\x80\x04\x95", "no valid NumPy header"),
        ("x.mat", b"# Created by Octave", "save it with -v7"),
        ("x.cf32.gz", b"\x1f\x8b\x08\0", "is compressed"),
        ("x.flac", b"fLaC\0", "damaged sound file"),
        ("x.MP3", b"ID3", "lossy"),
        ("x.sdriq", bytes(99), "no valid SDRangel header"),
        ("x.npz", b"PK\x03\x04", "not a whole tar or zip"),
        ("x.dat", b"Take 1, on the roof\r\n", "is text"),
        ("x.h5", b"\x89HDF", "plain HDF5"),
        ("x.sigmf", b"not a tar", "not a whole tar or zip"),
        ("x.sigmf-collection", b"{}", "should list 1 to 256 recordings"),
        ("x.sigmf-data", bytes(99), "metadata file .*x.sigmf-meta is missing"),
    ],
)
def test_other_files_are_named_for_what_they_are(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        open_recording(tmp_path / name, CONFIG)


@pytest.mark.parametrize(
    ("name", "words"), [("absent.cf32", "no recording named"), (".", "folder"), ("x" * 999, "long")]
)
def test_paths_that_are_not_files(name, words, tmp_path):
    with pytest.raises(InputError, match=words):
        open_recording(tmp_path / name, CONFIG)


def test_a_header_outranks_the_name_and_the_format_flag(tmp_path, caplog):
    path = written(tmp_path, "float.wav", noise()).rename(tmp_path / "x.cs16")
    np.testing.assert_array_equal(read(path, format="cs8"), noise())
    assert "--format is not used" in caplog.text


def test_starting_past_the_end_names_the_flag(tmp_path):
    path = written(tmp_path, "x.cf32", noise())
    for start_cpi in (2, 10**30, -1):
        with pytest.raises(InputError, match="--start-cpi"):
            open_recording(path, CONFIG, start_cpi=start_cpi)
