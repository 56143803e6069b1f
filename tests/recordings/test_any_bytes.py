"""Any bytes give samples or a clear error, and quickly."""

import io
import json
import threading

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rsfsdr.config import load_config, with_overrides
from rsfsdr.errors import InputError
from rsfsdr.recordings import json_stream, open_recording
from rsfsdr.recordings.names import stated_in_name
from rsfsdr.recordings.raw import format_named
from rsfsdr.recordings.sniffing import likely_format
from tests.recordings.makers import EVERY_FORMAT, sigmf_pair
from tests.recordings.scenes import noise

TINY = load_config("sdr", {"waveform.pulses": 2, "waveform.pri": 4e-6})
SETTLED = ["radio.sample_rate=20e6", "radio.center=5.8e9"]
SAMPLES = noise(200)
seeded = settings(
    derandomize=True,
    database=None,
    max_examples=80,
    # Far above what any example takes, even on a busy machine: this catches runaway loops.
    deadline=20_000,
    suppress_health_check=list(HealthCheck),
)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EXTREMES = [b"\0" * 4, b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\x7f\xf8", b"\1\0\0\0"]
patches = st.one_of(st.binary(min_size=1, max_size=8), st.sampled_from(EXTREMES))
leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-3, 300),
    st.sampled_from([2**63 - 1, 2**63, 10**400]),
    st.floats(),
    st.text(max_size=8),
)
values = st.recursive(
    leaves,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=5,
)


def assert_samples_or_a_sentence(path, config=TINY):
    try:
        chunks = list(open_recording(path, config, SETTLED).chunks(threading.Event()))
    except InputError as error:
        message = str(error)
    else:
        ends = [0, *(chunk.end for chunk in chunks)]
        assert all(chunk.start >= end for chunk, end in zip(chunks, ends, strict=False))
        assert {(chunk.samples.dtype.name, chunk.samples.ndim) for chunk in chunks} <= {
            ("complex64", config.channels)
        }
        return
    assert path.stem.split(".")[0] in message
    assert len(message) < 1000


@pytest.mark.parametrize(
    "name",
    [
        "16.wav",
        "extensible.wav",
        "rf64.wav",
        "float.sigmf-meta",
        "tar.sigmf",
        "gz.sigmf.gz",
        "zip.sigmf.zip",
        "meta_sink.dat",
        "x.npy",
        "5.mat",
        "7.mat",
        "x.cf64",
        "16.sdriq",
        "blue.tmp",
        "old.sdriq",
        "kiwi.wav",
        "x.uff",
        "scope.csv",
        "iq.npz",
    ],
)
def test_a_damaged_file(name, tmp_path):
    path = tmp_path / name
    EVERY_FORMAT[name][0](path, SAMPLES)
    good = path.read_bytes()
    places = st.integers(0, min(len(good), 220)) | st.integers(0, len(good))

    @seeded
    @given(st.lists(st.tuples(places, patches), max_size=4), st.none() | places)
    def check(changes, cut):
        data = bytearray(good)
        for at, patch in changes:
            data[at : at + len(patch)] = patch
        path.write_bytes(data[:cut])
        assert_samples_or_a_sentence(path)

    check()


GLOBAL_KEYS = "datatype sample_rate num_channels offset trailing_bytes dataset extensions"
CAPTURE_KEYS = "sample_start global_index header_bytes frequency datetime"


def tables(core_keys, own_keys):
    keys = [f"core:{key}" for key in core_keys.split()] + [f"rsfsdr:{key}" for key in own_keys]
    return st.dictionaries(st.sampled_from(keys), st.integers(0, 99) | values, max_size=3)


@settings(seeded, max_examples=200)
@given(
    st.just({}) | tables(GLOBAL_KEYS, ["config", "simulated"]),
    st.lists(tables(CAPTURE_KEYS, ["slipped", "full_scale", "pulse_time"]), max_size=3),
)
def test_any_values_in_sigmf_metadata(tmp_path, fields, captures):
    meta = sigmf_pair(tmp_path / "take", SAMPLES.tobytes())
    fields = {"core:datatype": "cf32_le"} | fields
    meta.write_text(json.dumps({"global": fields, "captures": captures}))
    assert_samples_or_a_sentence(meta)


points = st.lists(st.fixed_dictionaries({"point": st.lists(leaves, min_size=3, max_size=3)}))
spatial = st.fixed_dictionaries(
    {},
    optional={
        "spatial:element_geometry": points | values,
        "spatial:channel_index": values,
        "spatial:phase_offset": values,
    },
)
steps = st.lists(st.tuples(st.integers(0, 90), st.integers(0, 40)), max_size=3)


@settings(seeded, max_examples=25)
@given(spatial, st.lists(st.tuples(spatial, steps), min_size=2, max_size=2))
def test_any_gaps_and_spatial_keys_in_a_collection(tmp_path, fields, parts):
    for number, (keys, jumps) in enumerate(parts):
        captures = [
            keys | {"core:sample_start": start, "core:global_index": start + lost}
            for start, lost in np.cumsum([(0, 0), *jumps], axis=0).tolist()
        ]
        meta = {"global": keys | {"core:datatype": "cf32_le"}, "captures": captures}
        sigmf_pair(tmp_path / f"take{number}", SAMPLES.tobytes()).write_text(json.dumps(meta))
    path = tmp_path / "take.sigmf-collection"
    path.write_text(json.dumps({"collection": fields | {"core:streams": [["take0"], ["take1"]]}}))
    assert_samples_or_a_sentence(path, with_overrides(TINY, {"array.positions": [0, 1]}))


@seeded
@given(st.dictionaries(st.text(max_size=4), values, max_size=4), st.integers(1, 9), st.booleans())
def test_streamed_json_is_the_same_wherever_the_blocks_end(monkeypatch, table, block, spaced):
    monkeypatch.setattr(json_stream, "_BLOCK", block)
    text = json.dumps(table, indent=2 if spaced else None)
    expected = [
        (key, item)
        for key, value in json.loads(text).items()
        for item in (value if isinstance(value, list) else [value])
    ]
    assert repr(list(json_stream.members(io.BytesIO(text.encode()), "x"))) == repr(expected)


@pytest.mark.parametrize(
    "text",
    ['{"a": ' + "[" * 99_999, '{"a": ' + "9" * 99_999 + "}", '{"a": "' + "x" * 17_000_000, "[]"],
    ids=["deep", "long number", "endless", "not an object"],
)
def test_json_past_the_limits(text):
    with pytest.raises(InputError, match="not valid JSON"):
        list(json_stream.members(io.BytesIO(text.encode()), "x"))


@seeded
@given(st.binary(max_size=64), st.integers(1, 64))
def test_any_bytes_can_be_sniffed(pattern, repeats):
    likely = likely_format(pattern * repeats)
    assert likely is None or format_named(likely) == likely


@seeded
@given(st.lists(st.sampled_from([*"-_.,0719kMG٣", "Hz", "Sps", "baseband_", "gqrx_", "_fc"])))
def test_any_name_gives_positive_numbers_or_none(parts):
    assert all(one is None or 0 < one.value < np.inf for one in stated_in_name("".join(parts)))
