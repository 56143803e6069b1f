"""An array's channels, in one file or in a file each."""

import json
import os
import tarfile
import threading

import numpy as np
import pytest
import sigmf
import soundfile

from rsfsdr.config import with_overrides
from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording, record
from rsfsdr.recordings.export import export
from rsfsdr.stream.chunks import Chunk, Source
from tests.recordings.makers import mat5, mat73, sigmf_pair
from tests.recordings.scenes import (
    CONFIG,
    CPI,
    REAL,
    RETUNE,
    chunks_of,
    noise,
    pairs,
    read,
    read_chunks,
    runs,
)

ROWS = noise(channels=9)
same = np.testing.assert_array_equal


def array(count, base=CONFIG, **keys):
    return with_overrides(base, {"array.positions": [0.03 * n for n in range(count)]} | keys)


def columns(rows):
    """I and Q of the first channel, then of the second."""
    return pairs(rows.T).reshape(rows.shape[1], -1) if np.iscomplexobj(rows) else rows.T


def wav(path, rows):
    soundfile.write(path, columns(rows), 20_000_000, "FLOAT")


def real_sigmf(path, rows):
    numbers = columns(rows)
    sigmf_pair(path, numbers.tobytes(), datatype="rf32_le", num_channels=numbers.shape[1])


def timed_csv(path, rows):
    np.savetxt(path, np.c_[np.arange(rows.shape[1]), columns(rows)], "%.9g", ",")


def numpy_archive(path, rows):
    np.savez(path, rx_i=rows.real, rx_q=rows.imag)


WRITERS = {
    "x": lambda path, rows: sigmf_pair(path, rows.T.tobytes(), num_channels=len(rows)),
    "pairs": real_sigmf,
    "x.wav": wav,
    "rows.npy": np.save,
    "columns.npy": lambda path, rows: np.save(path, np.ascontiguousarray(columns(rows))),
    "x.npz": numpy_archive,
    "5.mat": lambda path, rows: mat5(path, rx=rows),
    "7.mat": lambda path, rows: mat73(path, rx=rows.T),
    "x.csv": timed_csv,
    "x.cf32": lambda path, rows: rows.T.tofile(path),
}


@pytest.mark.parametrize("count", [2, 8])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_each_channel(name, count, tmp_path):
    WRITERS[name](tmp_path / name, ROWS[:count, :CPI])
    same(read(tmp_path / name, array(count)), ROWS[:count, :CPI], strict=True)


@pytest.mark.parametrize("count", [2, 4, 8])
@pytest.mark.parametrize("name", ["pairs", "x.wav", "x.f32"])
def test_without_an_lo_each_real_channel_is_a_microphone(name, count, tmp_path):
    WRITERS.get(name, WRITERS["x.cf32"])(tmp_path / name, ROWS[:count].real)
    same(read(tmp_path / name, array(count, REAL)), ROWS[:count].real, strict=True)


def test_the_two_channels_of_bladerf_cli(tmp_path):
    counts = np.rint(2048 * columns(ROWS[:2])).astype("<i2")
    counts.tofile(tmp_path / "x.bin")
    np.savetxt(tmp_path / "x.csv", counts, "%d", ", ")
    expected = counts.astype(np.float32).view(np.complex64).T
    same(read(tmp_path / "x.bin", array(2), format="q11"), expected / 2048)
    same(read(tmp_path / "x.csv", array(2)), expected)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_holds_the_channels_in_turn(tmp_path, caplog):
    os.mkfifo(path := tmp_path / "x.cf32")
    threading.Thread(target=path.write_bytes, args=[ROWS[:3].T.tobytes()], daemon=True).start()
    same(read(path, array(3)), ROWS[:3])
    assert "taken to hold 3 channels" in caplog.text


def test_the_channel_flag_names_the_first_and_the_reference_comes_last(tmp_path, caplog):
    path = WRITERS["x"](tmp_path / "x", ROWS[:4])
    same(read(path, array(2), channel=2), ROWS[2:4])
    same(read(path, array(2, RETUNE), channel=1), ROWS[1:4])
    assert not caplog.text
    same(read(path, array(3)), ROWS[:3])
    assert "reading channels 0 to 2" in caplog.text
    with pytest.raises(InputError, match=r"has 4 channels, .* needs 2 .* at most 2"):
        open_recording(path, array(2), channel=3)
    with pytest.raises(InputError, match=r"needs 5 for array.positions and the reference"):
        open_recording(path, array(4, RETUNE))
    wav(tmp_path / "x.wav", ROWS[:1])
    with pytest.raises(InputError, match="has 1 channel of I and Q"):
        open_recording(tmp_path / "x.wav", array(2))


@pytest.mark.parametrize(
    ("pattern", "writer", "first"),
    [("a_ch{}.cf32", "x.cf32", 0), ("a_CH{:02}.wav", "x.wav", 7), ("a_ch{}", "x", 1)],
)
def test_a_file_for_each_channel_is_found_from_any_of_them(pattern, writer, first, tmp_path):
    paths = [tmp_path / pattern.format(first + n) for n in range(3)]
    for n, path in enumerate(paths):
        WRITERS[writer](path, ROWS[n : n + 1])
    referenced = {"radio.hopping": "retune", "radio.phase_reference": "channel"}
    same(read(paths[1], array(3)), ROWS[:3])
    same(read(paths[0], array(2), channel=1, start_cpi=1), ROWS[1:3, CPI:])
    same(read(paths[0], CONFIG, referenced), ROWS[:2])
    same(read(paths[2]), ROWS[2])


def test_files_of_unequal_length_and_a_missing_one(tmp_path, caplog):
    for n, length in [(0, 2 * CPI), (1, CPI + 5), (3, CPI)]:
        ROWS[n, :length].tofile(tmp_path / f"a_ch{n}.dat")
    same(read(tmp_path / "a_ch0.dat", array(2), format="cf32"), ROWS[:2, : CPI + 5])
    assert "unequal length, and is read up to the end of" in caplog.text
    with pytest.raises(InputError, match=r"needs 3 channels.*but \S*a_ch2.dat is missing"):
        open_recording(tmp_path / "a_ch0.dat", array(3), format="cf32")


def collection(folder, captures=([], []), rows=ROWS, extra=({}, {}), **fields):
    """Its streams are listed against the order of their names."""
    streams = [{"name": name, "hash": ""} for name in ("right", "left")]
    for stream, row, listed, keys in zip(streams, rows, captures, extra, strict=False):
        meta = {"global": {"core:datatype": "cf32_le"} | keys, "captures": listed}
        (folder / f"{stream['name']}.sigmf-meta").write_text(json.dumps(meta))
        row.tofile(folder / f"{stream['name']}.sigmf-data")
    path = folder / "both.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams} | fields}))
    return path


def test_a_collection_of_the_sigmf_package_also_in_an_archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, row in zip("zam", ROWS, strict=False):
        sigmf.fromarray(row).tofile(name)
    sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in "zam"]).tofile("all")
    files = sorted(tmp_path.iterdir())
    with tarfile.open("packed.sigmf", "w") as archive:
        for path in files:
            archive.add(path, f"packed/{path.name}")
    for name in ("all.sigmf-collection", "all", "packed.sigmf"):
        same(read(name, array(3)), ROWS[:3])
    same(read("all", channel=2), ROWS[2])
    same(read("packed.sigmf:a"), ROWS[1])


def test_a_collection_holds_what_each_of_its_channels_has(tmp_path):
    """By the receiver's count one starts 3 samples late, and the other loses 50."""
    at = [{"core:sample_start": a, "core:global_index": b} for a, b in [(0, 900), (100, 1050)]]
    late = [{"core:sample_start": 0, "core:global_index": 903}]
    path = collection(tmp_path, (at, late), [np.delete(ROWS[0], np.s_[100:150]), ROWS[1, 3:]])
    assert runs(read_chunks(path, array(2))) == [(3, 100, False), (150, 2 * CPI, False)]
    same(read(path, array(2)), ROWS[:2, np.r_[3:100, 150 : 2 * CPI]])


def test_a_worker_reads_only_its_turn_of_a_collection(tmp_path):
    rows = noise(12 * CPI, channels=2)
    source = open_recording(collection(tmp_path, rows=rows), array(2))
    chunks = list(source.chunks.skipping(threading.Event(), lambda start, end: end > 11 * CPI))
    assert [chunk.samples.shape for chunk in chunks[:-1]] == [(2, 0)]
    same(chunks[-1].samples, rows[:, chunks[-1].start :])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"extra": ({}, {"core:datatype": "ci16_le"})}, "differ in their type of sample"),
        ({"extra": [{"core:sample_rate": rate} for rate in (20e6, 1e6)]}, "their sample rate"),
        ({"captures": [[{"core:frequency": f}] for f in (5.8e9, 1e9)]}, "their centre frequency"),
        ({"core:streams": [["right", ""], ["gone", ""]]}, r"gone\.sigmf-meta is missing"),
        ({"core:streams": [{"name": "../right"}]}, "a recording in the same folder"),
        ({"core:streams": [7]}, "a stream is 7"),
        ({"core:streams": [["right", ""]]}, "has 1 channel, and the config needs 2"),
    ],
)
def test_a_faulty_collection(keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        open_recording(collection(tmp_path, **keys), array(2))


def geometry(*lefts, up=0):
    points = [{"point": [0, left, up * n]} for n, left in enumerate(lefts)]
    return {"spatial:element_geometry": points}


def test_a_collection_s_geometry_becomes_the_array_with_left_as_minus_x(tmp_path):
    path = collection(tmp_path, **geometry(-0.02, 0.01))
    assert open_recording(path, CONFIG).config.array.positions == (0.02, -0.01)
    assert open_recording(path, CONFIG, channel=1).config.array is None
    path = collection(tmp_path, ([], [geometry(0.5)]), **geometry(-0.02, 0.01))
    assert open_recording(path, CONFIG).config.array.positions == (0.02, -0.5)
    indices = [{"spatial:channel_index": n} for n in (1, 0)]
    path = collection(tmp_path, extra=indices, **geometry(-0.02, 0.01))
    assert open_recording(path, CONFIG).config.array.positions == (0.02, -0.01)
    same(read(path), ROWS[[1, 0]])


@pytest.mark.parametrize(
    ("capture", "config", "words"),
    [
        (geometry(0, -0.03), CONFIG, 'for the azimuth, --set "array.positions=[0.0, 0.03]"'),
        (geometry(0, 0.03), array(2), 'file is right, --set "array.positions=[0.0, -0.03]"'),
        (geometry(0, -0.03, up=0.01), array(2), "not side by side"),
        (geometry(0.015, -0.015), array(2), None),
        (geometry(0, "far") | {"spatial:phase_offset": 40}, array(2), None),
    ],
)
def test_one_file_s_geometry_only_brings_a_notice(capture, config, words, tmp_path, caplog):
    needed = [{"name": "spatial", "version": "1.1.0", "optional": False}]
    fields = {"core:num_channels": 2, "core:extensions": needed}
    collection(tmp_path, [[capture]], [ROWS[:2].T], [fields])
    source = open_recording(tmp_path / "right", config)
    assert source.config == config
    assert words in caplog.text if words else not caplog.text
    same(read(tmp_path / "right", config), ROWS[:2] if config.array else ROWS[0])


def test_each_file_s_phase_offset_is_subtracted(tmp_path):
    turned = [ROWS[0], ROWS[1] * np.complex64(np.exp(1j * np.radians(70)))]
    path = collection(tmp_path, ([], [{"spatial:phase_offset": 70}]), turned)
    np.testing.assert_allclose(read(path, array(2)), ROWS[:2], atol=1e-6)
    np.testing.assert_allclose(read(path, array(2), swap_iq=True), 1j * ROWS[:2].conj(), atol=1e-6)


def source_of(rows, config, truth=None):
    def chunks(stop):
        yield from (Chunk(rows[:, :CPI], 0), Chunk(rows[:, CPI:], CPI))

    return Source(config, chunks, "rows", cpis=2, truth=truth)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.wav", "x.cf32", "x.cs16"])
@pytest.mark.parametrize(("rows", "base"), [(ROWS[:8], CONFIG), (ROWS[:3].real, REAL)])
def test_what_is_written_keeps_every_channel(name, rows, base, tmp_path):
    config, path = array(len(rows), base), tmp_path / name
    export(source_of(rows, config), path, len(rows), False, threading.Event())
    gain = 0.9 / np.abs(rows).max() if name in ("x.wav", "x.cs16") else 1
    np.testing.assert_allclose(read(path, config), gain * rows, atol=2**-15)
    if "sigmf" in name:
        same(sigmf.fromfile(path).read_samples().T, rows)


@pytest.mark.parametrize("radio", ["soapy.args=driver=uhd", "audio.device=0", "zmq.endpoint=5555"])
@pytest.mark.parametrize("simulated", [False, True])
def test_a_recording_keeps_whether_a_radio_made_it(radio, simulated, tmp_path):
    live = with_overrides(array(2), [radio])
    chunks_of(record(source_of(ROWS[:2], live, list if simulated else None), tmp_path / "x"))
    for given in (None, array(2), live):
        assert open_recording(tmp_path / "x", given).config.names_radio != simulated
