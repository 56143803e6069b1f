"""WAV on standard input."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from rsfsdr.errors import InputError
from tests.recordings.makers import kiwi_wav, quantised, riff_chunk, wav_bytes
from tests.recordings.scenes import CPI, noise, pairs, read
from tests.system import need

NUMBERS = quantised(pairs(noise()), "<i2")
SAMPLES = (NUMBERS / 32768).view(complex)[:, 0]
LIST = riff_chunk(b"LIST", b"INFO odd length")


@pytest.fixture
def piped(monkeypatch, tmp_path):
    """Reads what a command makes of some bytes."""

    def run(data, command="cat", **options):
        (tmp_path / "in").write_bytes(data)
        with (
            (tmp_path / "in").open("rb") as source,
            subprocess.Popen(command.split(), stdin=source, stdout=subprocess.PIPE) as writer,
        ):
            monkeypatch.setattr(sys, "stdin", type("Stdin", (), {"buffer": writer.stdout}))
            sys.stdin.isatty = lambda: False
            return read("-", **options)

    return run


@pytest.mark.parametrize("encoding", ["-b 16", "-b 24", "-e float", "-B"])
def test_what_sox_pipes(encoding, piped):
    need(shutil.which("sox"), "sox is not installed")
    command = f"sox -V1 -t raw -e signed -b 16 -c 2 -r 20000000 - {encoding} -t wav -"
    np.testing.assert_array_equal(piped(NUMBERS.tobytes(), command), SAMPLES)


@pytest.mark.parametrize(
    "fields",
    [{"size": 2**31}, {"size": 0}, {"size": 4000}, {"before": LIST, "after": LIST}],
    ids=["arecord", "unknown", "stale", "other chunks"],
)
def test_sizes_and_other_chunks(fields, piped):
    np.testing.assert_array_equal(piped(wav_bytes(NUMBERS, **fields), start_cpi=1), SAMPLES[CPI:])


def test_many_data_chunks(piped, tmp_path):
    data = kiwi_wav(tmp_path / "x.wav", noise()).read_bytes()
    np.testing.assert_array_equal(piped(data, format="wav"), SAMPLES)


def test_the_header_s_rate_counts_and_a_second_file_is_not_samples(piped):
    with pytest.raises(InputError, match=r"20 MS/s.*48 kS/s"):
        piped(wav_bytes(NUMBERS[:99]), config="sonar")
    with pytest.raises(InputError, match="second WAV file"):
        piped(wav_bytes(NUMBERS) * 2)
