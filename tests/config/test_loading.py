"""Presets, files however they were saved, units and overrides."""

import codecs
import pickle
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsfsdr.config import (
    config_from_dict,
    config_to_dict,
    config_to_toml,
    load_config,
    with_overrides,
)
from rsfsdr.config.loading import preset_names, preset_path
from rsfsdr.config.sweeps import load_sweep_config
from rsfsdr.errors import InputError

DATA = Path(__file__).parents[1] / "data"
SDR = preset_path("sdr").read_text(encoding="utf-8")


def test_the_presets():
    assert preset_names() == [
        "breathing",
        "crossing",
        "desk",
        "field",
        "paper",
        "retune",
        "room",
        "sdr",
        "sonar",
        "street",
        "traffic",
    ]
    assert load_config() == load_config("sdr")


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_loads_without_a_notice_and_survives_being_stored(name, caplog):
    config = load_config(name)
    assert config_from_dict(config_to_dict(config)) == config
    assert config_from_dict(tomllib.loads(config_to_toml(config))) == config
    assert not caplog.records


def test_what_follows_from_the_sdr_preset():
    config = load_config("sdr")
    assert (config.pri_samples, config.cpi_samples, config.center) == (2000, 256_000, 5.8e9)
    assert config.carriers[[0, -1]].tolist() == [5.79225e9, 5.80775e9]
    assert config.window.delay == pytest.approx((0, 80.0554e-6))
    assert [1 - g for g in config.window.stretch] == pytest.approx([6.6713e-7, -6.6713e-7], 1e-4)


def test_a_version_1_config_keeps_its_meaning():
    stated = tomllib.loads((DATA / "config-v1.toml").read_text(encoding="utf-8"))
    loaded = config_to_dict(load_config(DATA / "config-v1.toml"))
    defaults = {
        "waveform": {"pri": 100e-6, "taper": 0.2, "seed": 1, "code": "random", "code_period": 16},
        "radio": {"sample_rate": 20e6, "hopping": "digital", "sync": "start", "settle": 0},
        "medium": {"speed": 299792458},
        "search": {"range": [0, 1200], "false_alarm": 1e-4, "max_targets": 8, "clutter": "keep"},
        "calibration": {},
    }
    for table, values in defaults.items():
        expected = stated.get(table, {}) | values
        assert {key: loaded[table][key] for key in expected} == expected
    assert loaded["scene"]["targets"] == [
        {"range": 700, "velocity": 30, "snr_db": 20, "kind": "point"}
    ]


TEXT = "# Prüfstand, 100 µs\n" + SDR.replace("pri = 100e-6", 'pri = "100 µs"')
SAVED = {
    "UTF-8 with a mark": TEXT.encode("utf-8-sig"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "PowerShell": codecs.BOM_UTF16_LE + TEXT.replace("\n", "\r\n").encode("utf-16-le"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "UTF-16 LE without a mark": TEXT.encode("utf-16-le"),
    "UTF-16 BE without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "a code page in a comment": ("# Prüfstand\n" + SDR).encode("cp1252"),
    "a code page in a unit": TEXT.encode("cp1252"),
    "no-break spaces": TEXT.replace(" ", "\xa0").encode(),
    "no last line end": TEXT.rstrip().encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_config_loads_however_it_was_saved(form, tmp_path):
    (tmp_path / "My Radar.TOML").write_bytes(SAVED[form])
    assert load_config(tmp_path / "My Radar.TOML") == load_config("sdr")


def test_a_preset_comes_before_a_file_of_its_name_unless_that_is_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sonar").write_text(SDR, encoding="utf-8")
    assert load_config("sonar").waveform.carrier == 12e3
    assert load_config("./sonar").waveform.carrier == 5.8e9


@pytest.mark.parametrize(
    ("key", "text", "number"),
    [
        ("waveform.carrier", "2.45 GHz", 2.45e9),
        ("waveform.step", "433.3kHz", 433.3e3),
        ("radio.sample_rate", "61.44 MS/s", 61.44e6),
        ("radio.sample_rate", "25 Msps", 25e6),
        ("waveform.pri", "110 us", 110e-6),
        ("waveform.pri", "110 μs", 110e-6),
        ("waveform.pri", "0.11 ms", 110e-6),
        ("waveform.pulse_width", "4100 ns", 4.1e-6),
        ("search.range", "[150 cm, 1.2 km]", [1.5, 1200]),
        ("search.velocity", "[−30 m/s, .5 km/s]", [-30, 500]),
        ("scene.targets.snr_db", "-3 dB", -3),
    ],
)
def test_a_unit_gives_the_very_same_number(key, text, number):
    assert load_config("sdr", [f"{key}={text}"]) == load_config("sdr", {key: number})


def test_kilometres_per_hour():
    config = load_config("sdr", ["scene.targets.velocity=108 km/h"])
    assert config.scene.targets[0].velocity == pytest.approx(30, rel=1e-15)


def test_overrides_apply_in_order_and_replace_the_other_of_a_pair():
    search = load_config("sdr", ["search.delay=[0, 1e-5]", "search.stretch=[0.9999999, 1]"]).search
    assert (search.range, search.velocity, search.delay) == (None, None, (0, 1e-5))
    again = ["search.range=[0, 5]", "search.delay=[0, 1e-5]", "search.range = [0, 7]"]
    assert load_config("sdr", again).search.range == (0, 7)


def test_overrides_reach_one_target_all_targets_or_a_new_one():
    changes = ["scene.targets.snr_db=33", "scene.targets.1.range=9", "scene.targets.2.range=70"]
    targets = load_config("field", changes).scene.targets
    assert [(t.range, t.snr_db) for t in targets] == [(1500, 33), (9, 33), (70, 20)]
    assert load_config("field", ["scene.targets=[]"]).scene.targets == ()


def test_overrides_leave_their_source_alone():
    tables = tomllib.loads(SDR)
    config = config_from_dict(tables, {"scene.targets.range": 5})
    assert tables == tomllib.loads(SDR)
    assert with_overrides(config, {"scene.targets.range": 1500}) == load_config("sdr")


def test_a_listed_code_needs_neither_slots_nor_pulses():
    tables = tomllib.loads(SDR)
    del tables["waveform"]["slots"], tables["waveform"]["pulses"]
    assert config_from_dict(tables, ["waveform.code=[1, -2, 0.5]"]).waveform.pulses == 3


def test_a_calibration_file_lies_beside_the_config_or_where_the_override_is_typed(
    tmp_path, monkeypatch
):
    head, heading, table = (DATA / "config-v1.toml").read_text("utf-8").partition("[calibration]")
    (tmp_path / "rig").mkdir()
    (tmp_path / "rig/radar.toml").write_text(
        head.replace("[radio]", '[radio]\ncalibration = "cable.toml"'), "utf-8"
    )
    (tmp_path / "rig/cable.toml").write_text(heading + table, "utf-16")
    (tmp_path / "cable.toml").write_text(heading + table.replace("2.3e-6", "1e-6"))
    monkeypatch.chdir(tmp_path)
    assert load_config("rig/radar.toml") == load_config(DATA / "config-v1.toml")
    (tmp_path / "rig/cable.toml").unlink()
    assert load_config("rig/radar.toml", ["radio.calibration=cable.toml"]).calibration.delay == 1e-6
    assert load_config("rig/radar.toml", ["radio.calibration="]).calibration is None


KEYS = [
    f"{table}.{key}"
    for table in ("waveform", "radio", "medium", "search", "scene")
    for key in type(getattr(load_config(), table)).model_fields
]
NUMBERS = st.floats() | st.integers(-3, 5000) | st.sampled_from([1e-300, 1e-6, 1e6, 10**400])
WORDS = st.sampled_from(["retune", "direct", "costas", "ofdm", "monotone", "1e999 Hz", ""])
VALUES = NUMBERS | WORDS | st.lists(NUMBERS, max_size=3) | st.dictionaries(WORDS, NUMBERS)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(preset_names()), st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_value_gives_a_config_or_one_sentence(preset, overrides):
    try:
        outcome = load_config(preset, overrides)
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.endswith((".", "?"))
        assert "\n" not in outcome
    else:
        assert config_from_dict(config_to_dict(outcome)) == outcome


def test_an_entry_of_a_list_may_be_named_with_brackets():
    assert load_config("sdr", ["scene.targets[0].snr_db=31"]).scene.targets[0].snr_db == 31


@pytest.mark.parametrize(
    ("typed", "ranges"),
    [("[]", ()), ("2", (2.0,)), ("150 cm", (1.5,)), ("[0, 1.2 km]", (0.0, 1200.0))],
)
def test_watched_ranges_are_one_or_a_list_and_serve_sweeps_too(typed, ranges):
    config = load_config("sdr", [f"watch.ranges={typed}"])
    assert config.watch.ranges == ranges
    assert load_sweep_config(None, [f"watch.ranges={typed}"]).watch.ranges == ranges
    assert load_sweep_config(config, ()).watch.ranges == ranges
    assert config_from_dict(config_to_dict(config)) == config
    assert ("watch" in config_to_dict(config)) == bool(ranges)


def test_the_center_is_the_carrier_and_follows_it_unless_it_is_stated():
    config, stated = load_config("sdr"), load_config("sdr", {"radio.center": 5.8e9})
    assert config.radio.center == 5.8e9
    assert "center" not in config_to_dict(config)["radio"]
    assert "center" not in config_to_toml(config)
    moved = {"waveform.carrier": 5.8001e9}
    assert with_overrides(pickle.loads(pickle.dumps(config)), moved).radio.center == 5.8001e9
    assert with_overrides(stated, moved).radio.center == 5.8e9
    assert with_overrides(stated, moved | {"radio.center": None}).radio.center == 5.8001e9
    assert load_config("sonar").radio.center == 0


def test_an_rcs_and_an_snr_replace_each_other():
    config = load_config("sdr", ["link.power_dbm=10 dBm", "scene.targets.rcs=2 m²"])
    assert [(t.rcs, t.snr_db) for t in config.scene.targets] == [(2, None)]
    assert config_from_dict(config_to_dict(config)) == config
    assert config_from_dict(tomllib.loads(config_to_toml(config))) == config
    again = with_overrides(config, ["scene.targets.snr_db=9"])
    assert [(t.rcs, t.snr_db) for t in again.scene.targets] == [(None, 9)]


def test_a_key_for_all_targets_makes_the_first_where_there_is_none():
    config = load_config("sdr", ["scene.targets=[]", "scene.targets.range=70"])
    assert [target.range for target in config.scene.targets] == [70]
