import json
import shutil
import tarfile
import threading
import tracemalloc

import numpy as np
import pytest
import sigmf
from sigmf.convert.wav import wav_to_sigmf

from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.recordings.makers import quantised, sigmf_pair, wav_bytes
from tests.recordings.scenes import CONFIG, CPI, REAL, RETUNE, noise, pairs, read, read_chunks, runs

SAMPLES = noise(3 * CPI)
DATA = SAMPLES.tobytes()
WIDE = [
    f"{kind}_{end}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for end in ("le", "be")
]


@pytest.fixture
def stem(tmp_path):
    return tmp_path / "take 1.5"


@pytest.mark.parametrize("kind", [*WIDE, "i8", "u8"])
@pytest.mark.parametrize("domain", "cr")
def test_every_datatype_agrees_with_the_sigmf_package(domain, kind, stem):
    number, _, end = kind.partition("_")
    dtype = f"{'>' if end == 'be' else '<'}{number[0]}{int(number[1:]) // 8}"
    values, config = (pairs(SAMPLES), CONFIG) if domain == "c" else (SAMPLES.real, REAL)
    meta = sigmf_pair(stem, quantised(values, dtype).tobytes(), datatype=domain + kind)
    theirs = sigmf.fromfile(meta, skip_checksum=True).read_samples()
    np.testing.assert_allclose(read(meta, config), theirs, atol=2e-7)
    np.testing.assert_allclose(theirs, SAMPLES if domain == "c" else values, atol=0.006)


@pytest.mark.parametrize("ending", ["", ".sigmf-meta", ".sigmf-data", ".sigmf"])
def test_any_of_its_names_opens_a_pair(ending, stem):
    sigmf_pair(stem, DATA)
    np.testing.assert_array_equal(read(f"{stem}{ending}"), SAMPLES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_saved_on_windows(encoding, stem):
    meta = sigmf_pair(stem, DATA, author="Cramér")
    text = json.dumps(json.loads(meta.read_text()), indent=4, ensure_ascii=False)
    meta.write_text(text, encoding, newline="\r\n")
    np.testing.assert_array_equal(read(meta), SAMPLES)


def test_numbers_in_quotes(stem):
    captures = [
        {"sample_start": "0", "global_index": str(2**60), "frequency": "5.8e9"},
        {"sample_start": "1e2", "global_index": str(2**60 + 101)},
    ]
    meta = sigmf_pair(stem, DATA, captures, sample_rate="20000000.0", num_channels="1")
    assert runs(read_chunks(meta)) == [(0, 100, False), (101, 19201, False)]


def test_channels(stem):
    samples = noise(channels=3)
    meta = sigmf_pair(stem, samples.T.tobytes(), num_channels=3)
    np.testing.assert_array_equal(read(meta, channel=2), samples[2])
    np.testing.assert_array_equal(read(meta, RETUNE), samples[:2])
    np.testing.assert_array_equal(read(meta, RETUNE, channel=1), samples[[1, 0]])
    with pytest.raises(InputError, match="0 to 2"):
        open_recording(meta, CONFIG, channel=3)
    with pytest.raises(InputError, match=r"one channel.*phase_reference"):
        open_recording(sigmf_pair(stem, DATA), RETUNE)


@pytest.mark.parametrize(
    ("captures", "fields", "expected"),
    [
        ([(0, None), (100, None)], {}, [(0, 19200, False)]),
        ([(100, None)], {}, [(0, 19200, False)]),
        ([(0, 0), (100, 150), (200, None)], {}, [(0, 100, False), (150, 19250, False)]),
        ([(0, None), (100, 150)], {}, [(0, 100, False), (150, 19250, False)]),
        ([(0, 10**15), (100, 10**15 + 101)], {}, [(0, 100, False), (101, 19201, False)]),
        ([(5000, 5000), (5100, 5150)], {"offset": 5000}, [(0, 100, False), (150, 19250, False)]),
        ([(0, 5000), (100, 5150)], {"offset": 5000}, [(0, 100, False), (150, 19250, False)]),
        (
            [(0, 500), (100, 0), (200, 130)],
            {},
            [(0, 100, False), (100, 200, True), (230, 19230, False)],
        ),
    ],
    ids=["plain", "late", "gap", "default", "counter", "absolute", "relative", "restart"],
)
def test_captures(captures, fields, expected, stem):
    tables = [
        {"sample_start": start} | ({} if index is None else {"global_index": index})
        for start, index in captures
    ]
    meta = sigmf_pair(stem, DATA, tables, **fields)
    assert runs(read_chunks(meta)) == expected
    np.testing.assert_array_equal(read(meta), SAMPLES)


def test_a_slip_before_the_start_cpi_is_not_forgotten(stem):
    captures = [{"sample_start": 0, "global_index": 9}, {"sample_start": 5, "global_index": 0}]
    assert read_chunks(sigmf_pair(stem, DATA, captures), start_cpi=1)[0].slipped


def test_an_endless_gap_stops_the_replay_and_says_how_to_read_on(stem):
    captures = [{"sample_start": 0}, {"sample_start": CPI, "global_index": 10**12 * CPI + 5}]
    meta = sigmf_pair(stem, DATA, captures)
    chunks = open_recording(meta, CONFIG).chunks(threading.Event())
    assert next(chunks).end == CPI
    with pytest.raises(InputError, match=f"limit of 1,000,000 .* --start-cpi {10**12}"):
        next(chunks)
    np.testing.assert_array_equal(read(meta, start_cpi=10**12), SAMPLES[CPI:])


def test_a_jump_in_time_alone_gets_a_notice(stem, caplog):
    captures = [
        {"sample_start": 0, "datetime": "2024-01-31T10:15:00Z"},
        {"sample_start": 100, "datetime": "2024-01-31T10:16:00.5Z"},
    ]
    open_recording(sigmf_pair(stem, DATA, captures, sample_rate=20e6), CONFIG)
    assert "core:datetime" in caplog.text


@pytest.mark.parametrize("name", ["take 1.5", "take 1.5.dat"])
def test_header_and_trailing_bytes_are_not_samples(name, stem, caplog):
    data = b"H" * 13 + DATA[:800] + b"h" * 7 + DATA[800:] + b"T" * 21
    captures = [{"sample_start": 0, "header_bytes": 13}, {"sample_start": 100, "header_bytes": 7}]
    sigmf_pair(stem, data, captures, dataset="take 1.5.dat", trailing_bytes=21)
    np.testing.assert_array_equal(read(stem.with_name(name)), SAMPLES)
    assert not caplog.text


def test_a_cut_data_file(stem, caplog):
    meta = sigmf_pair(stem, quantised(pairs(SAMPLES), "<i2").tobytes()[:-1], datatype="ci16_le")
    assert read(meta).size == SAMPLES.size - 1
    assert "middle of a sample" in caplog.text
    meta = sigmf_pair(stem, DATA, [{"sample_start": 0}, {"sample_start": 10**9}])
    np.testing.assert_array_equal(read(meta), SAMPLES)
    assert "past the end" in caplog.text


def test_a_missing_or_empty_data_file(stem):
    meta = sigmf_pair(stem, b"")
    with pytest.raises(InputError, match="is empty"):
        open_recording(meta, CONFIG)
    meta.with_suffix(".sigmf-data").unlink()
    for name in (meta, stem, meta.with_suffix(".sigmf-data")):
        with pytest.raises(InputError, match=r"data file .*1\.5\.sigmf-data is missing"):
            open_recording(name, CONFIG)


def extension(name, version, optional):
    return {"extensions": [{"name": name, "version": version, "optional": optional}]}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"datatype": "cf16_le"}, "core:datatype is 'cf16_le'"),
        ({"metadata_only": True}, "metadata_only"),
        ({"num_channels": 0}, "core:num_channels is 0"),
        ({"sample_rate": "fast"}, "core:sample_rate is 'fast'"),
        ({"dataset": "x.bin", "trailing_bytes": -1}, "core:trailing_bytes is -1"),
        (extension("rsfsdr", "1.1.0", True), r"version 1\.1\.0 of the rsfsdr extension"),
        (extension("rsfsdr", "10.0.0", True), r"version 10\.0\.0 of the rsfsdr extension"),
        (extension("packed", "1.0.0", False), "requires the SigMF extension 'packed'"),
    ],
)
def test_metadata_that_is_refused(fields, words, stem):
    with pytest.raises(InputError, match=words):
        open_recording(sigmf_pair(stem, DATA, **fields), CONFIG)


def test_an_optional_extension_is_passed_over(stem):
    assert read(sigmf_pair(stem, DATA, **extension("antenna", "9.0.0", True))).size == SAMPLES.size


def test_a_dataset_must_lie_beside_its_metadata(stem):
    meta = sigmf_pair(stem, DATA, dataset="x.bin")
    meta.write_text(meta.read_text().replace("x.bin", f"../{stem.parent.name}/x.bin"))
    with pytest.raises(InputError, match="same folder"):
        open_recording(meta, CONFIG)


def test_an_archive_of_several_recordings(tmp_path):
    archive = tmp_path / "day.sigmf"
    with tarfile.open(archive, "w") as tar:
        for name, samples in (("one", SAMPLES), ("._one", SAMPLES[:1]), ("two", -SAMPLES)):
            sigmf_pair(tmp_path / name, samples.tobytes())
            for suffix in (".sigmf-data", ".sigmf-meta"):
                tar.add(tmp_path / (name + suffix), f"day/{name}{suffix}")
    with pytest.raises(InputError, match=r"day/one, day/two; .*day\.sigmf:day/one"):
        open_recording(archive, CONFIG)
    np.testing.assert_array_equal(read(f"{archive}:two"), -SAMPLES)
    archive.write_bytes(archive.read_bytes()[:100_000])
    with pytest.raises(InputError, match="not a whole tar"):
        open_recording(archive, CONFIG)


@pytest.mark.parametrize("kind", ["tar", "gztar", "xztar", "zip"])
def test_a_folder_packed_with_everyday_tools(kind, tmp_path):
    (tmp_path / "day").mkdir()
    sigmf_pair(tmp_path / "day" / "x", DATA)
    archive = shutil.make_archive(tmp_path / "day", kind, tmp_path, "day")
    np.testing.assert_array_equal(read(archive), SAMPLES)


@pytest.mark.parametrize("in_place", [False, True])
def test_an_iq_wav_that_the_sigmf_package_converted(in_place, tmp_path):
    (tmp_path / "x.wav").write_bytes(wav_bytes(quantised(pairs(SAMPLES), "<i2")))
    wav_to_sigmf(tmp_path / "x.wav", tmp_path / "y", create_ncd=in_place)
    np.testing.assert_array_equal(read(tmp_path / "y"), read(tmp_path / "x.wav"))


def test_memory_does_not_grow_with_the_captures(tmp_path):
    def peak(count):
        captures = [{"sample_start": n, "global_index": 20 * n} for n in range(count)]
        meta = sigmf_pair(tmp_path / str(count), DATA[: 8 * count], captures, hw="x" * 200_000)
        tracemalloc.start()
        try:
            assert sum(1 for _ in open_recording(meta, CONFIG).chunks(threading.Event())) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(4000) < peak(400) + 400_000  # the parsed captures would take 900,000 more
