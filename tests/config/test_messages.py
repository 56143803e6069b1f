"""What a user reads about a key, a value or a file that is wrong."""

import pytest

from rsfsdr.config import load_config
from rsfsdr.config.loading import MOST_BYTES, preset_path
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError

SDR = preset_path("sdr").read_text(encoding="utf-8")


def refusal(*arguments):
    with pytest.raises(InputError) as caught:
        load_config(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("waveform.pluses", "waveform.pulses"),
        ("waveform.PRI", "waveform.pri"),
        ("waveform.pulse-width", "waveform.pulse_width"),
        ("radio.centre", "radio.center"),
        ("radio.samp_rate", "radio.sample_rate"),
        ("radio.calibraton", "radio.calibration"),
        ("radio.carrier", "waveform.carrier"),
        ("pulses", "waveform.pulses"),
        ("wavefrom", "waveform"),
        ("scene.targets.0.snr", "scene.targets.snr_db"),
    ],
)
def test_an_unknown_key_gets_the_near_one(typed, meant):
    assert refusal("sdr", {typed: 1}) == f"Unknown key {typed}; did you mean {meant}?"


@pytest.mark.parametrize("scene", [{}, {"targets": [], "losses": []}])
@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("scene.targets.rsc", "scene.targets.0.rsc; did you mean scene.targets.rcs?"),
        ("scene.targets[0].rsc", "scene.targets.0.rsc; did you mean scene.targets.rcs?"),
        ("scene.losses.zzz", "scene.losses.0.zzz; the keys there are at, count, reported."),
    ],
)
def test_an_unknown_key_under_a_list_that_is_empty_or_absent(scene, typed, message):
    assert refusal("sdr", {"scene": scene, typed: 1}) == f"Unknown key {message}"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("medium.zzz=1", "Unknown key medium.zzz; the keys there are speed."),
        ("waveform.pulses=6.5", "waveform.pulses should be a whole number, not 6.5."),
        ("waveform.pulses=true", "waveform.pulses should be a whole number, not true."),
        ("waveform.pulses=1", "waveform.pulses should be at least 2, not 1."),
        ("waveform.pri=0", "waveform.pri should be more than 0, not 0."),
        ("waveform.pri=nan", 'such as 100e-6 or "100 us", not nan.'),
        ("waveform.pri=10 kHz", 'such as 100e-6 or "100 us", not "10 kHz".'),
        ("waveform.carrier=5,8 GHz", 'such as 5.8e9 or "5.8 GHz", not "5,8 GHz".'),
        ("waveform.envelope=Hann", 'should be "poly3", "hann" or "tukey", not "Hann".'),
        ("waveform.code=costa", '"ofdm" or a list of numbers, not "costa".'),
        ("search.false_alarm=0", "search.false_alarm should be at least 1e-30, not 0."),
        ("array.positions=0.1", "a list in brackets, with a value for each element, not 0.1."),
        ("search.range=5000", "search.range should be [lower, upper], not 5000."),
        ("search.range=[5000]", "search.range should be [lower, upper], not [5000]."),
        ("search.range=[1, 2, 3]", "search.range should be [lower, upper], not [1, 2, 3]."),
        ("search.range=[9, 1]", "lower limit first, as in [1, 9], not [9, 1]."),
        ("watch.ranges=-1", "watch.ranges.0 should be at least 0, not -1."),
        ("watch.ranges=[1, inf]", 'such as 1500 or "1.5 km", not inf.'),
        ("watch.ranges={a=1}", "watch.ranges should be a list."),
        (f"watch.ranges={list(range(17))}", "watch.ranges lists 17, over the limit of 16."),
        ("scene.targets.rcs=10", "the antennas' gains and the noise figure beside it."),
        ("scene.targets.rcs=-10 dBsm", 'such as 10 or "10 m²", not "-10 dBsm".'),
        ("scene.targets.rcs=0", "scene.targets.0.rcs should be at least 1e-12, not 0."),
        ("scene.targets=[{range=9, rcs=1, snr_db=9}]", "an snr_db or an rcs; keep one of them."),
        ("link.loss_db=3", "is missing; give the power at the pulse's peak, such as 10."),
        ("link.power_dbm=1 W", 'such as 10 or "10 dBm", not "1 W".'),
        ("link={power_dbm=0, isolation_db=-40}", "isolation_db should be at least 0, not -40."),
        ("radio=3", "radio should be a table, as in [radio], not 3."),
        ("scene.targets={range=3}", "a list of tables, each headed [[scene.targets]]."),
        ("scene.targets.5.range=3", "entries count from 0, and the next is 1."),
        ("waveform.pri.x=3", "the config has no table that could hold 'x'."),
        ("waveform.pulses", "should be section.key=value, such as waveform.pulses=64."),
        ("calibration.delay=1", "is missing; `rsfsdr calibrate` writes the whole table."),
        ("radio.calibration=absent.toml", "Cannot read absent.toml: No such file or directory."),
        (f"radio.calibration={preset_path('sdr')}", "table; rsfsdr calibrate writes one."),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_value_is_named_with_what_would_do(setting, message):
    assert refusal("sdr", [setting]).endswith(message)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pir = 100e-6", "Unknown key waveform.pir; did you mean waveform.pri?"),
        ("", "waveform.pri is missing"),
        ("pri = 100 us", "line 9 is not valid TOML (pri = 100 us): put text, and a number with"),
        ("pri = 1e-4s", "in quotes"),
        ("pri = long", "in quotes"),
        ("pri = “100 us”", "use plain quotes"),
        ("pri = 100e−6", "use a plain minus sign"),
        ("pri = 0,0001", "with a decimal point and no commas"),
        ("pri = .0001", "put a digit before the decimal point"),
        (r'pri = "C:\Users\me"', "put a path with backslashes in single quotes"),
        ("pri: 100e-6", "line 9 is not valid TOML (pri: 100e-6): expected '='"),
        ("pri = 1e-4\npri = 2e-4", "line 10 is not valid TOML (pri = 2e-4): cannot overwrite"),
        ('pri = 1e-4\nenvelope = "hann"', 'TOML (envelope = "poly3" '),
    ],
)
def test_a_slip_in_a_file_is_shown_with_its_mend(line, message, tmp_path):
    (tmp_path / "a.toml").write_text(SDR.replace("pri = 100e-6", line), encoding="utf-8")
    assert message in refusal(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "waveform is missing"),
        (b"[waveform]\ncode = [1,", "is not valid TOML"),
        (b"RIFF\x24\0\0\0WAVEfmt ", "a recording goes to `rsfsdr replay`"),
        (b'{"global": {}}', "a recording goes to `rsfsdr replay`"),
        (b"#" * (MOST_BYTES + 1), "over the limit of 4 MiB"),
    ],
    ids=["empty", "cut off", "WAV", "JSON", "huge"],
)
def test_a_file_that_is_no_config(content, message, tmp_path):
    (tmp_path / "a.toml").write_bytes(content)
    assert message in refusal(tmp_path / "a.toml")


def test_a_name_that_is_neither_file_nor_preset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").touch()
    assert refusal("sonr").endswith("did you mean sonar?")
    assert refusal("mine").endswith("did you mean mine.toml?")
    assert refusal("lidar2000").endswith(
        "the presets are breathing, crossing, desk, field, paper, retune, room, sdr, sonar, "
        "street, traffic."
    )
    assert refusal("other.toml") == "Cannot read other.toml: No such file or directory."


def test_a_value_that_rounds_up_takes_the_next_prefix():
    assert with_prefix(0.9999999e-6, "s", 3) == "1 us"
    assert with_prefix(-999_999.9, "Hz") == "-1 MHz"
    assert with_prefix(999.4e-9, "s", 3) == "999 ns"
