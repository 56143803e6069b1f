"""Losses that only a file's times show."""

from decimal import Decimal

import numpy as np
import pytest

from tests.recordings.makers import kiwi_wav, meta_sink_header, sigmf_pair
from tests.recordings.scenes import CPI, noise, read_chunks, runs

SIZE, RATE = 4 * CPI, 20_000_000
DATA = noise(SIZE).tobytes()
WHOLE = [(0, SIZE, False)]


def stamped(folder, places, late, digits, padding=0, **fields):
    """Captures at these samples, whose times are ``late`` by so many seconds, cut to ``digits``."""
    captures = []
    for place, delay in zip(places, np.broadcast_to(late, len(places)), strict=True):
        time = Decimal("20.123456789") + Decimal(int(place)) / RATE + Decimal(f"{delay:.12f}")
        text = f"{time.quantize(Decimal(1).scaleb(-digits), 'ROUND_DOWN')}" + "0" * padding
        captures.append({"sample_start": int(place), "datetime": f"2024-01-31T10:15:{text}Z"})
    fields = {"sample_rate": RATE} | fields
    return runs(read_chunks(sigmf_pair(folder / "x", DATA, captures, **fields)))


@pytest.mark.parametrize("rate", [RATE, None])
def test_nanoseconds_count_each_loss(rate, tmp_path, caplog):
    late = np.array([0, 20, 55, 1055]) / RATE
    found = stamped(tmp_path, [0, 5000, 9000, 20_000], late, 9, sample_rate=rate)
    ends = [(0, 5000), (5020, 9020), (9055, 20_055), (21_055, SIZE + 1055)]
    assert found == [(*pair, False) for pair in ends]
    assert "core:datetime" in caplog.text


@pytest.mark.parametrize(("late", "digits"), [(3e-6, 6), (3e-3, 3), (3, 0), (-3, 3), (3.012e-6, 9)])
def test_a_loss_that_the_times_cannot_count_loses_the_time(late, digits, tmp_path, caplog):
    assert stamped(tmp_path, [0, 5000], [0, late], digits) == [(0, 5000, False), (5000, SIZE, True)]
    assert "radio.sync" in caplog.text


@pytest.mark.parametrize(("digits", "padding"), [(0, 0), (2, 0), (3, 0), (3, 3), (6, 0), (6, 3)])
@pytest.mark.parametrize("count", [2, 3, 50])
def test_rounded_times_are_no_loss(digits, padding, count, tmp_path, caplog):
    places = np.linspace(0, SIZE - 1111, count).astype(int)
    assert stamped(tmp_path, places, 0, digits, padding) == WHOLE
    assert not caplog.text


def test_jitter_is_no_loss_but_does_not_hide_a_large_one(tmp_path):
    rng, places = np.random.default_rng(1), np.arange(0, SIZE, 1600)
    for _ in range(20):
        late = rng.exponential(50e-6, places.size)
        assert stamped(tmp_path, places, late, 6) == WHOLE
        late[9:] += 5e-3
        assert stamped(tmp_path, places, late, 6) == [(0, 14_400, False), (14_400, SIZE, True)]


def test_a_clock_that_drifts_or_stands_still_is_no_loss(tmp_path):
    places = np.array([0, 6000, 13_000, 25_000])
    assert stamped(tmp_path, places, places / RATE * 200e-6, 9) == WHOLE
    assert stamped(tmp_path, places, -places / RATE, 9) == WHOLE


def test_a_packet_that_a_kiwisdr_lost(tmp_path):
    packets = np.r_[0:20, 21:51]
    # The GPS week ends on the way, and the first time is stale.
    times = (604_800 * 10**9 - 200_000 + packets * 512 * 50) % (604_800 * 10**9)
    times[0] = 12345
    found = runs(read_chunks(kiwi_wav(tmp_path / "x.wav", noise(SIZE), times)))
    assert found == [(0, 10_240, False), (10_752, SIZE + 512, False)]


def test_a_host_s_times_in_a_gnu_radio_file(tmp_path):
    late = np.random.default_rng(1).exponential(20e-6, 16)
    with (tmp_path / "x.dat").open("wb") as file:
        for n, delay in enumerate(late):
            file.write(meta_sink_header(12_800, 7, n * 1600 / RATE + delay) + DATA[:12_800])
    assert runs(read_chunks(tmp_path / "x.dat")) == WHOLE
