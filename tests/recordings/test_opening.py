"""Files that can be read in two ways."""

import numpy as np
import pytest

import rsfsdr
from rsfsdr.config import with_overrides
from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.recordings.makers import mat5, sigmf_pair
from tests.recordings.scenes import CONFIG, REAL, noise, pairs, read

OFF = 5.8004e9
NAMES = [
    "2024-01-31_10-15-00_20000000SPS_5800400000Hz.f32",
    "roof-f5.800400e+09-s2.000000e+07-t20240131101500.cfile",
    "sigdigger_20240131_101500Z_20000000_5800400000_float32_iq.raw",
    "roof_5800.4M_20000k.cf32",
    "BBD_0001.cf32",
]


def named(folder, name, center):
    (folder / "BBD_0001.TXT").write_text("center_frequency=5800400000\r\nsample_rate=20000000\r\n")
    rsfsdr.simulate(with_overrides(CONFIG, {"radio.center": center}), 2).tofile(folder / name)
    return folder / name


def assert_found(path, config=CONFIG, **options):
    best = next(rsfsdr.replay(path, config, **options)).detections[0]
    assert best.range_m == pytest.approx(712.3, abs=5 * best.crlb_std.range_m)
    assert best.velocity_mps == pytest.approx(331.7, abs=5 * best.crlb_std.velocity_mps)


@pytest.mark.parametrize("name", NAMES)
def test_a_recorder_s_centre_is_used(name, tmp_path):
    assert_found(named(tmp_path, name, OFF))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("center", [None, 5.8e9])
def test_a_config_that_is_right_outranks_the_name(name, center, tmp_path, caplog):
    config = with_overrides(CONFIG, {"radio.center": center}) if center else CONFIG
    assert_found(named(tmp_path, name, 5.8e9), config)
    assert "--set radio.center=5800400000" in caplog.text


def test_real_samples_under_satdump_s_name_stay_real_without_an_lo(tmp_path):
    noise().real.tofile(tmp_path / NAMES[0])
    np.testing.assert_array_equal(read(tmp_path / NAMES[0], REAL), noise().real, strict=True)


SAVERS = {
    "x.f32": lambda path, numbers: numbers.tofile(path),
    "x.npy": np.save,
    "x.mat": lambda path, numbers: mat5(path, rx=numbers),
    "x.txt": np.savetxt,
    "x": lambda path, numbers: sigmf_pair(path, numbers.tobytes(), datatype="rf32_le"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_one_real_channel_is_i_and_q_in_turn_if_that_finds_an_echo(name, tmp_path):
    path = tmp_path / name
    SAVERS[name](path, pairs(rsfsdr.simulate(CONFIG)).ravel())
    assert_found(path)
    SAVERS[name](path, pairs(noise()).ravel())
    with pytest.raises(InputError, match="I and Q in turn, give --format cf32"):
        open_recording(path, CONFIG)
    np.testing.assert_array_equal(read(path, format="cf32"), noise())


def test_two_arrays_whose_names_do_not_say_which_is_which(tmp_path):
    path = mat5(tmp_path / "x.mat", A=noise().imag, B=noise().real)
    with pytest.raises(InputError, match=r"I and Q, as in .*x\.mat:A,B"):
        open_recording(path, CONFIG)
    np.testing.assert_array_equal(read(f"{path}:B,A"), noise())
