"""Hop codes. Recordings depend on the pinned values, so those may never change."""

import hashlib
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from rsfsdr.config import load_config
from rsfsdr.waveform.codes import hop_code
from rsfsdr.waveform.draws import words


def slots_of(name, slots, pulses, seed=1, index=0):
    return (hop_code(name, slots, pulses, seed, index)[:, 0] + (slots - 1) / 2).tolist()


def test_draws_are_shake_256_in_little_endian_words():
    # The first 16 bytes of SHAKE-256 of the empty message, from the standard's examples.
    assert words("", 2).tolist() == [0x138DA80B2BDDB946, 0x24EB3E74EB3F3B23]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (("random", 8, 8, 1, 0), [4, 5, 6, 1, 2, 0, 3, 7]),
        (("random", 8, 8, 1, 1), [2, 5, 4, 7, 1, 0, 3, 6]),
        (("random", 8, 8, 2, 0), [0, 3, 5, 7, 4, 2, 6, 1]),
        (("random", 5, 7, 1, 0), [3, 1, 2, 0, 0, 4, 2]),
        (("dumbbell", 6, 7, 1, 0), [5, 0, 5, 5, 0, 0, 5]),
        (("costas", 6, 6, 1, 0), [3, 5, 0, 1, 4, 2]),
        (("costas", 6, 6, 1, 1), [4, 0, 1, 3, 2, 5]),
        (("costas", 5, 12, 1, 0), [3, 2, 4, 0, 1, 1, 0, 4, 2, 3, 3, 4]),
        # Welch; Golomb in a prime field and in GF(16); Golomb less its corner.
        (("costas", 10, 10, 1, 0), [7, 4, 9, 8, 6, 2, 5, 0, 1, 3]),
        (("costas", 9, 9, 1, 0), [4, 2, 1, 6, 0, 7, 3, 5, 8]),
        (("costas", 14, 14, 1, 0), [11, 8, 3, 2, 9, 7, 12, 5, 1, 4, 13, 0, 6, 10]),
        (("costas", 13, 13, 1, 0), [2, 5, 0, 11, 9, 1, 6, 8, 7, 4, 10, 3, 12]),
    ],
)
def test_seeded_codes_never_change(arguments, expected):
    assert slots_of(*arguments) == expected


@pytest.mark.parametrize(
    ("preset", "start_of_cpi_0", "end_of_cpi_15", "digest"),
    [
        ("sdr", [22, 0, 21, 10, 5, 9], [26, 11, 18, 27, 0, 6], "6af04a19c892f52b"),
        ("paper", [3, 5, 0, 1, 4, 2], [1, 3, 4, 2, 5, 0], "bb49ff710baa20ca"),
        ("sonar", [15, 12, 3, 9, 4, 14], [1, 12, 14, 15, 9, 13], "7ba52297f0938986"),
        ("retune", [125, 94, 80, 21, 3, 64], [9, 29, 54, 28, 13, 50], "440adb7db5d0c3bd"),
    ],
)
def test_each_cpi_of_a_preset_keeps_its_code(preset, start_of_cpi_0, end_of_cpi_15, digest):
    config = load_config(preset)
    wave = config.waveform
    carriers = np.array([config.train(cpi).carriers[:, 0] for cpi in range(16)])
    slots = np.rint((carriers - wave.carrier) / wave.step + (wave.slots - 1) / 2).astype(np.uint8)
    assert slots[0, :6].tolist() == start_of_cpi_0
    assert slots[15, -6:].tolist() == end_of_cpi_15
    assert hashlib.sha256(slots.tobytes()).hexdigest()[:16] == digest


def test_the_code_is_new_in_each_cpi_and_repeats_after_its_period():
    config = load_config("sdr", {"waveform.code_period": 5})
    codes = [config.train(cpi).carriers.tobytes() for cpi in (*range(10), 5 * 2**40 + 3)]
    assert len(set(codes)) == 5
    assert codes[5:] == [*codes[:5], codes[3]]


def test_a_listed_code_never_changes():
    config = load_config("paper", {"waveform.code": [-2.5, -0.5, -1.5, 2.5, 0.5, 1.25]})
    assert config.code_period == 1
    for cpi in (0, 7):
        assert config.train(cpi).carriers[:, 0].tolist() == [15e6, 19e6, 17e6, 25e6, 21e6, 22.5e6]


@pytest.mark.parametrize(("slots", "pulses"), [(32, 128), (5, 13), (16, 6), (1, 4)])
def test_random_uses_every_slot_equally_often(slots, pulses):
    counts = Counter(slots_of("random", slots, pulses, seed=4, index=9))
    assert set(counts) <= set(range(slots))
    assert {counts[slot] for slot in range(slots)} <= {pulses // slots, -(-pulses // slots)}


def test_random_favours_no_order_and_no_spare_slot():
    # Three slots in four pulses: 3 choices of the spare, times 12 orders.
    counts = Counter(tuple(slots_of("random", 3, 4, index=index)) for index in range(1800))
    assert len(counts) == 36
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_dumbbell_shares_the_pulses_between_the_outer_slots():
    assert Counter(hop_code("dumbbell", 6, 10, 3, 2)[:, 0]) == {-2.5: 5, 2.5: 5}


def test_the_fixed_codes():
    assert hop_code("linear", 4, 6, 1, 0)[:, 0].tolist() == [-1.5, -0.5, 0.5, 1.5, -1.5, -0.5]
    assert hop_code("monotone", 4, 3, 1, 0).tolist() == [[0], [0], [0]]
    assert hop_code("ofdm", 3, 2, 1, 0).tolist() == [[-1, 0, 1], [-1, 0, 1]]
