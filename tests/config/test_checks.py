"""Keys that do not go together. A value that a message suggests must work."""

import re
from pathlib import Path

import pytest

from rsfsdr.config import load_config
from rsfsdr.errors import InputError

CALIBRATED = Path(__file__).parents[1] / "data/config-v1.toml"


def suggestion(pattern, source, overrides):
    with pytest.raises(InputError, match=pattern) as caught:
        load_config(source, overrides)
    return re.search(pattern, str(caught.value))[1]


@pytest.mark.parametrize(
    ("preset", "overrides", "rate"),
    [
        # Twice the furthest hop from the LO, and 4.5/T for the pulse; rounded up to three digits.
        ("sdr", {"waveform.step": 1e6}, "32.2 MS/s"),
        ("sdr", {"radio.sample_rate": 16e6}, "16.7 MS/s"),
        ("sdr", {"radio.center": 5.79e9}, "36.7 MS/s"),
        ("sonar", {"waveform.carrier": 21500}, "49.9 kS/s"),
    ],
)
def test_hops_that_do_not_fit_name_the_rate_that_would(preset, overrides, rate):
    assert suggestion(r"do not fit .* at least (\S+ .S/s)", preset, overrides) == rate
    load_config(preset, overrides | {"radio.sample_rate": rate})


def test_an_lo_away_from_the_hops_is_told_where_to_go():
    overrides = {"radio.center": 2.4e9}
    assert suggestion(r"radio.center must move to (.*)\.", "sdr", overrides) == "5.8 GHz"


def test_a_pulse_of_too_few_samples_names_a_width_and_a_rate_that_work():
    overrides = {"radio.sample_rate": 0.7e6}
    width = suggestion(r"make it at least (\S+ .s)", "retune", overrides)
    rate = suggestion(r"sample_rate to (.*)\.", "retune", overrides)
    assert (width, rate) == ("8.58 us", "750 kS/s")
    load_config("retune", overrides | {"waveform.pulse_width": width})
    load_config("retune", {"radio.sample_rate": rate})


def test_a_pri_between_samples_is_rounded_with_a_notice(caplog):
    config = load_config("sdr", {"waveform.pri": "100.03 us"})
    assert caplog.messages == ["waveform.pri is 2000.6 samples; rounded to 2001 (100.05 us)."]
    assert config.cpi_samples == 128 * 2001
    assert config.train().starts[127] == pytest.approx(127 * 100.05e-6, rel=1e-12)


def test_a_phase_reference_without_retuning_gets_a_notice(caplog):
    assert load_config("sdr", {"radio.phase_reference": "channel"}).channels == 1
    assert "phase_reference is ignored" in caplog.text


@pytest.mark.parametrize(
    ("overrides", "shortest"),
    [
        # 300 µs of settling, 8 µs of pulse and 40.03 µs to 6 km and back, in samples of 0.5 µs.
        ({}, "348.5 us"),
        ({"search.range": [0, 60e3]}, "708.5 us"),
        # The last of 256 echoes walks by a third of the PRI: 348.03 µs / (1 − 0.3418).
        ({"search.velocity": [0, 2e5]}, "529 us"),
        # The default window shrinks to one pulse width.
        ({"search": {}}, "316.5 us"),
    ],
)
def test_a_retune_pri_that_is_too_short_names_the_shortest_that_works(overrides, shortest, caplog):
    pattern = r"the shortest that can is (.*)\."
    assert suggestion(pattern, "retune", overrides | {"waveform.pri": 200e-6}) == shortest
    config = load_config("retune", overrides | {"waveform.pri": shortest})
    assert not caplog.records
    one_less = {"waveform.pri": (config.pri_samples - 1) / 2e6}
    assert suggestion(pattern, "retune", overrides | one_less) == shortest


@pytest.mark.parametrize(
    ("preset", "overrides", "message"),
    [
        ("sdr", {"waveform.code": "costas"}, "the nearest orders are 30 and 34"),
        ("sdr", {"waveform.code": [1, 2, 3]}, "lists 3 hops but waveform.pulses is 128"),
        ("sdr", {"waveform.slots": None}, "waveform.slots is missing"),
        ("sdr", {"waveform.code": "ofdm", "waveform.pulses": 9000}, "limit of 262144 OFDM tones"),
        ("sdr", {"waveform.carrier": 5.8}, "raise waveform.carrier above 7.75 MHz"),
        ("sdr", {"waveform.pulse_width": 1e-3}, "make it 100 us or less"),
        ("sdr", {"waveform.pri": 100}, "over the memory limit of 67108864"),
        ("sdr", {"search.range": [0, 1e12]}, "memory limit .* narrow search.range"),
        ("sdr", {"search": {"range": [0, 1], "delay": [0, 1]}}, "range and search.delay are both"),
        ("sdr", {"search.stretch": [0, 1]}, "a still target has stretch 1"),
        ("sonar", {"search.velocity": [-200, 5]}, "within ±114.333 m/s"),
        ("sonar", {"waveform.carrier": 3100}, "mirror image; raise waveform.carrier by 350 Hz"),
        ("retune", {"search.velocity": [0, 1e6]}, "nor can any other, so narrow search"),
        ("retune", {"waveform.code": "ofdm"}, "sends all carriers at once"),
        ("retune", {"radio.center": 0}, "no LO to retune"),
        ("retune", {"radio.sync": "direct"}, "cannot tell the hops apart"),
        ("field", {"waveform.code": "monotone"}, "needs a hop pattern"),
    ],
)
def test_refusals(preset, overrides, message):
    with pytest.raises(InputError, match=message):
        load_config(preset, overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"radio.sample_rate": 25e6}, "radio.sample_rate = 20000000, not 25000000"),
        ({"radio.center": 5.8e9}, "radio.center = 5800500000, not 5800000000"),
        ({"waveform.step": 2.1e6}, "no carrier at 5.79685 GHz"),
        ({"waveform.carrier": 5.802e9}, "no carrier at 5.805 GHz"),
        ({"radio.sync": "direct"}, 'delays from "start", not digital and "direct"'),
        ({"radio.hopping": "retune"}, "made with digital hopping .* not retune"),
    ],
)
def test_a_calibration_of_another_setup_is_refused_by_name(overrides, message):
    with pytest.raises(InputError, match=f"{message}.*run rsfsdr calibrate again"):
        load_config(CALIBRATED, overrides)


def test_a_calibration_serves_another_code_on_its_carriers():
    changes = {"waveform.slots": 2, "waveform.pulses": 40, "waveform.seed": 9}
    assert load_config(CALIBRATED, changes).calibration.delay == 2.3e-6


def test_an_array_too_long_for_the_pri_names_a_length_that_fits():
    most = float(suggestion(r"within ±(\S+) m", "desk", {"array.positions": [-5, 5]}))
    assert load_config("desk", {"array.positions": [-most, most], "array.transmitter": most})


def test_a_retune_pri_holds_the_arrays_delays_too():
    pattern, keys = r"shortest that can is (.*)\.$", {"waveform.pri": "100 us"}
    shortest = suggestion(pattern, "retune", keys)
    keys = {"waveform.pri": shortest, "array.positions": [0, 900]}
    longer = suggestion("the array's delays.*" + pattern, "retune", keys)
    pris = [
        load_config("retune", keys | {"waveform.pri": longer}).waveform.pri,
        load_config("retune", {"waveform.pri": shortest}).waveform.pri,
    ]
    assert pris[0] - pris[1] == pytest.approx(3e-6, abs=0.51e-6)


@pytest.mark.parametrize(
    ("preset", "overrides", "message"),
    [
        ("crossing", {"waveform.pulses": 20_000}, "33554432 for each of 2 elements"),
        ("crossing", {"search.range": [0, 3e8]}, "33554432 samples for each of 2 elements"),
        ("crossing", {"scene.channel_phase_deg": [40]}, r"each of the 2 .* such as \[0, 0\]"),
        ("crossing", {"scene.channel_delay": [0, 1]}, "within waveform.pri, 100 us"),
        ("street", {"scene.channel_gain_db": [1]}, "set array.positions"),
        ("street", {"scene.targets.cross_swing": 1}, "needs a period"),
    ],
)
def test_what_an_array_refuses(preset, overrides, message):
    with pytest.raises(InputError, match=message):
        load_config(preset, overrides)


@pytest.mark.parametrize("setting", ["search.azimuth=[-30,30]", "scene.targets.azimuth=20"])
def test_an_azimuth_without_an_array_gets_a_notice(setting, caplog):
    load_config("crossing", [setting])
    assert not caplog.text
    load_config("street", [setting])
    assert "set array.positions" in caplog.text
