"""Files that GNU Radio's own file meta sink writes, in the system's Python."""

import subprocess

import numpy as np
import pytest

from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.radios.zeromq.gnuradio import system_python
from tests.recordings.makers import meta_sink_header
from tests.recordings.scenes import CONFIG, CPI, noise, read, read_chunks, runs

SAMPLES = noise(3 * CPI)
FLOWGRAPH = """
import numpy, pmt
from gnuradio import blocks, gr

samples = numpy.fromfile("samples", numpy.complex64)

def tag(offset, key, value):
    return gr.tag_utils.python_to_tag([offset, pmt.intern(key), value, pmt.PMT_F])

def time(offset, lost):
    fraction = pmt.from_double(0.25 + (offset + lost) / 20e6)
    return tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(1700000000), fraction))

def write(name, tags=(), detached=False, source=None, size=8, kind=blocks.GR_FILE_FLOAT):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(size, name, 20e6, 1, kind, True, 5000, pmt.make_dict(), detached)
    graph.connect(source or blocks.vector_source_c(samples, False, 1, tags), sink)
    graph.run()
    sink.close()

tags = [time(0, 0), tag(700, "burst", pmt.PMT_T), time(9000, 0), time(15000, 333)]
write("plain.dat")
write("tagged.dat", tags)
write("detached.dat", tags, True)
write("reset.dat", [time(0, 0), time(100, -5000)])
write("tuned.dat", [tag(0, "rx_freq", pmt.from_double(915e6))], True)
counts = (samples.view("f4") * 32768).round().astype("i2")
shorts = blocks.vector_source_s(counts.tolist(), False, 2)
write("short.dat", source=shorts, size=4, kind=blocks.GR_FILE_SHORT)
write("three.dat", source=blocks.vector_source_c(samples, False, 3), size=24)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gnuradio")
    SAMPLES.tofile(folder / "samples")
    subprocess.run([system_python(), "-c", FLOWGRAPH], cwd=folder, check=True, timeout=120)
    return folder


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("plain.dat", [(0, 19200, False)]),
        ("short.dat", [(0, 19200, False)]),
        ("tagged.dat", [(0, 15000, False), (15333, 19533, False)]),
        ("detached.dat", [(0, 15000, False), (15333, 19533, False)]),
        ("detached.dat.hdr", [(0, 15000, False), (15333, 19533, False)]),
        ("reset.dat", [(0, 100, False), (100, 19200, True)]),
    ],
)
def test_samples_and_gaps(name, expected, folder):
    assert runs(read_chunks(folder / name)) == expected
    np.testing.assert_allclose(read(folder / name), SAMPLES, atol=2**-15 * (name == "short.dat"))


def test_a_vector_is_a_sample_of_each_channel(folder):
    samples = read(folder / "three.dat", CONFIG, {"array.positions": [0, 1, 2]})
    np.testing.assert_array_equal(samples, SAMPLES.reshape(-1, 3).T)


def test_rate_and_centre_come_from_the_headers(folder):
    with pytest.raises(InputError, match="915 MHz"):
        open_recording(folder / "tuned.dat", CONFIG)
    with pytest.raises(InputError, match=r"20 MS/s.*48 kS/s"):
        open_recording(folder / "plain.dat", "sonar")


@pytest.mark.parametrize("detached", [False, True])
def test_a_crash_leaves_the_last_size_at_zero(detached, tmp_path, caplog):
    path, data = tmp_path / "x.dat", SAMPLES.tobytes()[:-2]
    first, last = meta_sink_header(8000), meta_sink_header(0, 0, 1000 / 20e6)
    path.write_bytes(data if detached else first + data[:8000] + last + data[8000:])
    if detached:
        (tmp_path / "x.dat.hdr").write_bytes(first + last)
    np.testing.assert_array_equal(read(path), SAMPLES[:-1])
    assert "middle of a sample" in caplog.text


def test_a_change_of_rate_is_refused(tmp_path):
    data = SAMPLES.tobytes()
    headers = (meta_sink_header(len(data), rate=rate) for rate in (20e6, 10e6))
    (tmp_path / "x.dat").write_bytes(b"".join(header + data for header in headers))
    with pytest.raises(InputError, match="20000000 to 10000000"):
        open_recording(tmp_path / "x.dat", CONFIG)
