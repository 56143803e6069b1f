import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsfsdr.recordings import pmt
from tests.radios.zeromq.gnuradio import system_python

CAPTURED = Path(__file__).parents[1] / "radios" / "zeromq" / "captured"
META = {"cpi": 7, "delay": 1.5e-6}


def test_a_captured_dict_reads_and_writes_back():
    data = (CAPTURED / "msg_dict.bin").read_bytes()
    assert pmt.decode(data) == (META, len(data))
    assert pmt.encode(META) == data


@pytest.mark.parametrize(
    ("kind", "meta", "elements"),
    [("c32", META, [1 + 2j, 3 - 4j]), ("u8", None, [1, 2, 3]), ("f32", None, [1, -2.5])],
)
def test_captured_pdus(kind, meta, elements):
    data = (CAPTURED / f"msg_pdu_{kind}.bin").read_bytes()
    (car, cdr), end = pmt.decode(data)
    assert (car, cdr.tolist(), end) == (meta, elements, len(data))
    for cut in range(len(data)):
        with pytest.raises(pmt.PmtError, match="cut off"):
            pmt.decode(data[:cut])


def test_dicts_of_gnu_radio_3_8_are_plain_pairs():
    data = (CAPTURED / "msg_dict.bin").read_bytes().replace(b"\x09\x07", b"\x07\x07")
    assert pmt.decode(data)[0] == META


def test_against_gnu_radio_itself():
    script = """
import pmt
inner = pmt.to_pmt({"a": -2**40})
time = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.25))
outer = pmt.dict_add(pmt.dict_add(pmt.make_dict(), pmt.intern("é"), inner), pmt.intern("t"), time)
for value in (outer, pmt.from_complex(1 - 2j), pmt.make_vector(2, pmt.PMT_T),
              pmt.list2(pmt.from_long(1), pmt.PMT_F), pmt.init_s16vector(2, [-300, 7])):
    print(pmt.serialize_str(value).hex())
"""
    lines = subprocess.check_output([system_python(), "-c", script], text=True).split()
    values = [pmt.decode(bytes.fromhex(line))[0] for line in lines]
    outer = {"é": {"a": -(2**40)}, "t": (pmt.Unsigned(5), 0.25)}
    assert values[:4] == [outer, 1 - 2j, [True, True], (1, (False, None))]
    assert values[4].tolist() == [-300, 7]
    assert pmt.encode(outer).hex() == lines[0]


def test_a_long_dict_is_not_a_deep_one():
    many = {str(number): number for number in range(2000)}
    assert pmt.decode(pmt.encode(many))[0] == many


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x07" * 100_000, "nested"),
        (b"\x08\xff\xff\xff\xff" + b"\x06" * 1_000_000, "more than 50000 values"),
        (b"\x0a\x0b\xff\xff\xff\xff\x01\x00", "cut off"),
        (b"\x0a\x0c\x00\x00\x00\x00\x01\x00", "kind of vector"),
        (b"\xff", "unknown type, 0xff, at byte 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(data, cause):
    with pytest.raises(pmt.PmtError, match=cause):
        pmt.decode(data)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.sampled_from([*range(14), 0, 0, 0, 7, 7, 6, 255]), max_size=40).map(bytes))
def test_any_bytes_give_a_value_or_the_one_error(data):
    with suppress(pmt.PmtError):
        value, end = pmt.decode(data)
        assert repr(pmt.decode(data[:end])[0]) == repr(value)
