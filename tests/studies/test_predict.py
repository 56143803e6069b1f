import json
from pathlib import Path

import pytest
from PIL import Image

LISTED = "--set waveform.code=[-2.5,-0.5,-1.5,2.5,0.5,1.5]"
ONE_CODE = "--set waveform.code_period=1 --set waveform.pulses=32"
SONAR = "sonar --set waveform.code_period=1 --set waveform.pulses=4 --set search.range=[0,5]"


def predicted(rsfsdr, line):
    result = rsfsdr(f"predict {line} --json")
    assert result.status == 0, result.err
    return json.loads(result.out, parse_constant=pytest.fail)


def test_json_has_the_exact_bound_beside_the_compact_formula(rsfsdr):
    found = predicted(rsfsdr, f"paper {LISTED} --snr 20 --delay 1.48e-6 --stretch 0.91")
    assert list(found["crlb_std"]) == ["delay_s", "stretch", "range_m", "velocity_mps"]
    for key, delay, stretch in (
        ("crlb", 4.0504e-17, 1.2821e-8),
        ("compact", 1.3556e-17, 5.4522e-9),
    ):
        assert found[f"{key}_std"]["delay_s"] ** 2 / delay == pytest.approx(1, rel=1e-4)
        assert found[f"{key}_std"]["stretch"] ** 2 / stretch == pytest.approx(1, rel=1e-4)
    assert found["threshold_snr_db"] < found["trusted_snr_db"]
    assert found["predicted_rmse"]["stretch"] > found["crlb_std"]["stretch"]


def test_sdr_in_range_and_velocity(rsfsdr):
    found = predicted(rsfsdr, "--snr 40 --range 7000 --velocity -12")
    assert (found["range_m"], found["velocity_mps"]) == pytest.approx((7000, -12))
    assert found["codes"] == 16
    assert found["crlb_std"]["range_m"] == pytest.approx(0.0365, rel=0.01)
    assert found["crlb_std"]["velocity_mps"] == pytest.approx(0.0079, rel=0.01)
    step, pri, prf = found["ambiguities"].values()
    assert step["range_m"] == pytest.approx(299_792_458 / (2 * 500e3))
    assert pri["range_m"] == pytest.approx(299_792_458 * 100e-6 / 2)
    assert prf["velocity_mps"] == pytest.approx(299_792_458 / (2 * 5.8e9 * 100e-6))
    # An even band alone has sidelobes at −13.3 dB.
    assert -13.4 < found["peak_sidelobe_db"] < -9


def test_the_bound_is_the_one_that_the_receiver_reports(rsfsdr):
    scene = "sonar --set waveform.code_period=1 --set scene.targets.snr_db=50"
    (detection, *_) = rsfsdr(f"run {scene} --cpis 1 --out -").reports[0]["detections"]
    found = predicted(rsfsdr, f"{scene} --snr {detection['snr_db']}")
    for field, value in detection["crlb_std"].items():
        assert found["crlb_std"][field] / value == pytest.approx(1, rel=0.01)


def test_the_text_fits_a_terminal_and_the_plot_is_not_overwritten(rsfsdr):
    result = rsfsdr(f"predict paper {LISTED} --plot a.png")
    assert result.status == 0
    assert max(map(len, result.out.splitlines())) <= 80
    for words in ("√CRLB", "6.36 ns", "Compact", "Resolution", "Peak sidelobe", "trusted above"):
        assert words in result.out
    with Image.open("a.png") as image:
        assert len(image.getcolors()) > 50
    before = Path("a.png").read_bytes()
    again = rsfsdr("predict --plot a.png")
    assert (again.status, again.out, Path("a.png").read_bytes()) == (2, "", before)


def test_what_is_not_given_is_the_first_targets_or_the_windows_centre(rsfsdr):
    point = "--set search.range=[1500,1500] --set search.velocity=[0,0]"
    still = predicted(rsfsdr, f"{ONE_CODE} {point} --velocity 0")
    assert (still["range_m"], still["snr_db"]) == (pytest.approx(1500), 20)
    assert still["p_wrong_peak"] < 1e-12
    bare = predicted(rsfsdr, f"{ONE_CODE} --set scene.targets=[]")
    assert (bare["range_m"], bare["velocity_mps"]) == pytest.approx((6000, 0), abs=0.01)
    # The simulator refuses this target, which would hit the radio.
    assert predicted(rsfsdr, f"{SONAR} --set scene.targets.range=0.1")["velocity_mps"] < 0


def test_an_ambiguous_window_is_never_trusted(rsfsdr):
    wide = "--set waveform.pri=0.1 --set waveform.pulses=4 --set search.velocity=[-0.3,0.3]"
    result = rsfsdr(f"predict --set waveform.code=monotone {wide} --velocity 0")
    assert "cannot be trusted" in result.out


@pytest.mark.parametrize(
    ("flags", "notice"),
    [("--range 50000", "outside the search window"), ("--set search.stretch=[0.5,2]", "too many")],
)
def test_without_a_survey_there_is_still_a_bound(flags, notice, rsfsdr):
    result = rsfsdr(f"predict {ONE_CODE} {flags} --json")
    found = json.loads(result.out)
    assert notice in result.err
    assert found["p_wrong_peak"] is found["trusted_snr_db"] is None
    assert 0.3 < found["crlb_std"]["range_m"] < 0.45


@pytest.mark.parametrize(
    "flags",
    [
        "--snr nan",
        "--snr 1e9",
        "--delay 1e-6 --range 5",
        "--stretch 1 --velocity 0",
        "--stretch 0",
        "--stretch nan",
        "--velocity 3e8",
        "--range -1",
        "--delay inf",
        "--plot a.txt",
        "--plot nowhere/a.png",
    ],
)
def test_bad_input_names_its_flag(flags, rsfsdr):
    result = rsfsdr(f"predict {flags}")
    assert (result.status, result.out) == (2, "")
    assert any(word in result.err for word in flags.split())


def test_flags_take_the_units_of_the_config(rsfsdr):
    found = predicted(rsfsdr, f"{SONAR} --snr 20dB --range 350cm --velocity -3.6km/h")
    assert (found["snr_db"], found["range_m"], found["velocity_mps"]) == pytest.approx(
        (20, 3.5, -1)
    )
    assert predicted(rsfsdr, f"{SONAR} --delay 12ms")["delay_s"] == 0.012
    refused = rsfsdr("predict --delay 5km")
    assert refused.status == 2
    assert '"100 us"' in refused.err


@pytest.mark.parametrize("flags", ["--plot", "--plot --snr 20"])
def test_a_plot_needs_no_name(rsfsdr, flags):
    assert "Wrote predict.png" in rsfsdr(f"predict {SONAR} {flags}").err
    with Image.open("predict.png") as image:
        assert image.format == "PNG"


def test_an_array_adds_the_azimuth_and_its_gain(rsfsdr):
    one = f"sdr {ONE_CODE} --set link.power_dbm=30 --set scene.targets.rcs=100"
    two = f"{one} --set array.positions=[0,0.02,0.04] --set scene.targets.azimuth=60"
    alone, found = predicted(rsfsdr, one), predicted(rsfsdr, two)
    assert alone["array"] is None
    assert found["snr_db"] - alone["snr_db"] == pytest.approx(4.771, abs=1e-3)
    own = next(row for row in found["link"]["ranges"] if row["range_m"] == 1500)
    assert own["snr_db"] == pytest.approx(found["snr_db"])
    assert (alone["crlb_std"]["range_m"] / found["crlb_std"]["range_m"]) ** 2 == pytest.approx(3)
    # λ/(2π·std(x)·cos θ·√(2·SNR))
    radians = 0.051688 / (6.28319 * 0.01633 * 0.5 * (2 * 10 ** (found["snr_db"] / 10)) ** 0.5)
    assert found["array"]["azimuth_std_deg"] == pytest.approx(57.2958 * radians, rel=1e-3)


def test_a_target_with_a_heading_is_predicted_at_its_radial_velocity(rsfsdr):
    target = "--set scene.targets.azimuth=-20 --set scene.targets.heading=100"
    found = predicted(rsfsdr, f"sdr {ONE_CODE} {target} --set scene.targets.velocity=30")
    assert found["velocity_mps"] == pytest.approx(-15)


def test_the_table_of_grating_lobes_and_a_wrong_azimuth(rsfsdr):
    lines = rsfsdr("predict desk --azimuth 0deg").out.splitlines()
    assert max(map(len, lines)) <= 80
    # sin θ = λ/d gives 14.3° at this range, and the band's slope moves the top in by 3%.
    assert [line[:12].strip() for line in lines if "−1.46 dB" in line] == ["−13.7", "13.7"]
    assert "between -90 and 90" in rsfsdr("predict desk --azimuth 91").err
    assert "set array.positions" in rsfsdr("predict room --azimuth 9").err
