"""What the file says against what the config says."""

import re

import numpy as np
import pytest

from rsfsdr.config import config_to_toml, load_config, with_overrides
from rsfsdr.errors import InputError
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.recordings import open_recording, record
from tests.recordings.makers import sigmf_pair
from tests.recordings.scenes import CONFIG, CPI, chunks_of, noise, read_chunks, runs

DATA = noise(4 * CPI).tobytes()


def tuned(tmp_path, *frequencies, data=DATA, **fields):
    captures = [{"sample_start": n * CPI, "frequency": f} for n, f in enumerate(frequencies)]
    return sigmf_pair(tmp_path / "x", data, captures, **fields)


@pytest.mark.parametrize(
    ("fields", "center", "words", "settled"),
    [
        ({"sample_rate": 25e6}, 5.8e9, "25 MS/s.* 20 MS/s", [(25e6, 5.8e9), (20e6, 5.8e9)]),
        ({}, 5.8001e9, r"5\.8001 GHz.* 5\.8 GHz", [(20e6, 5.8001e9), (20e6, 5.8e9)]),
    ],
)
def test_a_contradiction_stops_and_either_suggestion_settles_it(
    fields, center, words, settled, tmp_path
):
    meta, config = (
        tuned(tmp_path, center, **fields),
        with_overrides(CONFIG, {"radio.center": 5.8e9}),
    )
    with pytest.raises(InputError, match=words) as caught:
        open_recording(meta, config)
    suggestions = re.findall(r"--set (\S+\d)", str(caught.value))
    configs = [open_recording(meta, config, [text]).config for text in suggestions]
    assert [(one.radio.sample_rate, one.center) for one in configs] == settled


def test_what_a_config_leaves_out_comes_from_the_file(tmp_path, caplog):
    toml = tmp_path / "radar.toml"
    toml.write_text(re.sub("sample_rate.*", "", config_to_toml(CONFIG)))
    config = open_recording(tuned(tmp_path, 5.801e9, sample_rate=25e6), toml).config
    assert (config.radio.sample_rate, config.center) == (25e6, 5.801e9)
    assert "radio.center is 5.801 GHz" in caplog.text


def test_a_preset_is_not_retuned_by_a_file(tmp_path):
    with pytest.raises(InputError, match=r"5\.8001 GHz"):
        open_recording(tuned(tmp_path, 5.8001e9), "sdr")


def test_without_any_config_the_sdr_preset_is_used(tmp_path, caplog):
    source = open_recording(tuned(tmp_path, data=bytes(8 * 256_000)))
    assert (source.config, source.truth, source.live) == (load_config("sdr"), None, False)
    assert "using the sdr preset" in caplog.text


def test_a_name_cut_to_kilohertz_agrees_with_the_full_value(tmp_path):
    path = tmp_path / "HDSDR_20240131_101500Z_5800000kHz_RF.cf32"
    path.write_bytes(DATA)
    exact = with_overrides(CONFIG, {"radio.center": 5_800_000_700})
    assert open_recording(path, exact).config == exact
    with pytest.raises(InputError, match=r"radio\.center"):
        open_recording(path, with_overrides(CONFIG, {"radio.center": 5_800_001_700}))


def test_captures_at_another_frequency_become_gaps_once_one_is_picked(tmp_path):
    meta = tuned(tmp_path, 5.8e9, 2.4e9, 5.8e9)
    with pytest.raises(InputError, match=r"from 5\.8 GHz to 2\.4 GHz"):
        open_recording(meta, CONFIG)
    chunks = read_chunks(meta, CONFIG, ["radio.center=5.8e9"])
    assert runs(chunks) == [(0, CPI, False), (2 * CPI, 4 * CPI, False)]


@pytest.fixture
def simulated(tmp_path):
    chunks_of(record(open_loopback(CONFIG, 2), tmp_path / "x"))
    return tmp_path / "x"


@pytest.mark.parametrize(
    "overrides",
    [[], ["scene.targets.0.range=99"], ["scene.targets=[]"], ["search.range=[500,900]"]],
    ids=str,
)
def test_no_override_moves_the_truth(overrides, simulated):
    ((delay, stretch),) = open_recording(simulated, None, overrides).truth(0)
    light = 299_792_458
    expected = [2 * 712.3 / (light - 331.7), (light - 331.7) / (light + 331.7)]
    np.testing.assert_allclose([delay, stretch], expected, rtol=1e-12)


@pytest.mark.parametrize(
    "text", ["waveform.pulses=8", "medium.speed=2e8", "radio.sample_rate=25e6"]
)
def test_the_truth_is_dropped_where_it_no_longer_applies(text, simulated, caplog):
    assert open_recording(simulated, None, [text]).truth is None
    assert "no errors are reported" in caplog.text


def test_a_faulty_stored_config_does_not_lock_the_samples_away(simulated, caplog):
    meta = simulated.with_suffix(".sigmf-meta")
    meta.write_text(meta.read_text().replace('"pulses"', '"pluses"'))
    with pytest.raises(InputError, match=r"(?s)--config.*pluses"):
        open_recording(meta)
    source = open_recording(meta, CONFIG)
    assert (source.cpis, source.truth) == (2, None)
    assert "passed over" in caplog.text
