"""NumPy's and MATLAB's files."""

import struct

import numpy as np
import pytest
import scipy.io

from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.recordings.makers import mat5, mat73, mat_element, quantised
from tests.recordings.scenes import CONFIG, REAL, RETUNE, noise, pairs, read

SAVERS = {
    "c.npy": lambda path, array: np.save(path, np.ascontiguousarray(array)),
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "big.npy": lambda path, array: np.save(path, array.astype(array.dtype.newbyteorder(">"))),
    "5.mat": lambda path, array: mat5(path, rx=array),
    "7.mat": lambda path, array: mat5(path, True, rx=array),
    "73.mat": lambda path, array: mat73(path, rx=array),
}
every_mat = pytest.mark.parametrize("save", [mat5, mat73])


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("turn", [np.asarray, np.transpose], ids=["rows", "columns"])
def test_time_runs_along_the_long_axis(name, turn, tmp_path):
    path, one, two = tmp_path / name, noise(40_000), noise(40_000, 2)
    for array, config, expected in (
        (one[np.newaxis], CONFIG, one),
        (one.real[np.newaxis], REAL, one.real),
        (pairs(one).T, CONFIG, one),
        (two, RETUNE, two),
    ):
        SAVERS[name](path, turn(array))
        np.testing.assert_array_equal(read(path, config), expected, strict=True)


@pytest.mark.parametrize("name", SAVERS)
def test_a_matrix_of_pulses_is_not_taken_for_channels(name, tmp_path):
    SAVERS[name](tmp_path / name, noise().reshape(32, 400))
    with pytest.raises(InputError, match=r"32×400|400×32"):
        open_recording(tmp_path / name, CONFIG)


def test_records_of_two_integers_are_i_and_q(tmp_path):
    records = quantised(pairs(noise()), "<i2").view([("re", "<i2"), ("im", "<i2")])
    np.save(tmp_path / "x.npy", records)
    np.testing.assert_allclose(read(tmp_path / "x.npy"), noise(), atol=2**-15)


def test_a_pickle_is_refused(tmp_path):
    np.save(tmp_path / "x.npy", np.array([{"samples": 1}]))
    with pytest.raises(InputError, match="pickled objects"):
        open_recording(tmp_path / "x.npy", CONFIG)


def test_a_cut_npy_keeps_what_is_there(tmp_path, caplog):
    path = tmp_path / "x.npy"
    np.save(path, noise())
    path.write_bytes(path.read_bytes()[:-3])
    np.testing.assert_array_equal(read(path), noise()[:-1])
    assert "is cut" in caplog.text


@every_mat
def test_the_complex_array_is_found_among_the_rest(save, tmp_path):
    others = {"t": np.arange(noise().size), "code": np.arange(16.0), "Fs": 20e6, "fc": 5.8e9}
    np.testing.assert_array_equal(read(save(tmp_path / "x.mat", iq=noise(), **others)), noise())


@every_mat
@pytest.mark.parametrize(("name", "words"), [("Fs", "10 MS/s"), ("center_freq", "10 MHz")])
def test_scalars_give_the_rate_and_the_centre(save, name, words, tmp_path):
    with pytest.raises(InputError, match=words):
        open_recording(save(tmp_path / "x.mat", iq=noise(), **{name: 10e6}), CONFIG)


@every_mat
def test_the_user_chooses_between_two_arrays(save, tmp_path):
    path = save(tmp_path / "x.mat", rx=noise(), tx=noise(999))
    for name in (path, f"{path}:other"):
        with pytest.raises(InputError, match=r"rx, tx; .*x\.mat:rx"):
            open_recording(name, CONFIG)
    np.testing.assert_array_equal(read(f"{path}:rx"), noise())


def test_text_cells_and_structs_are_not_samples(tmp_path):
    others = {"note": "x" * 999, "mask": np.ones(999, bool), "setup": {"iq": noise()}}
    with pytest.raises(InputError, match="no numeric array"):
        open_recording(mat5(tmp_path / "x.mat", True, **others), CONFIG)


@pytest.mark.parametrize("order", "<>")
def test_doubles_that_matlab_stored_as_narrow_integers(order, tmp_path):
    real, imaginary = np.arange(7000) - 3000, np.arange(7000) % 200
    parts = [
        (6, struct.pack(order + "II", 0x806, 0)),
        (5, struct.pack(order + "ii", 7000, 1)),
        (1, b"rx"),
        (3, real.astype(order + "i2").tobytes()),
        (2, imaginary.astype("u1").tobytes()),
    ]
    matrix = mat_element(14, b"".join(mat_element(*part, order) for part in parts), order)
    path = tmp_path / "x.mat"
    head = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49)
    path.write_bytes(head + mat_element(15, matrix, order))
    np.testing.assert_array_equal(read(path), scipy.io.loadmat(path)["rx"][:, 0])
    np.testing.assert_array_equal(read(path), real + 1j * imaginary)


@every_mat
def test_a_cut_mat_file_is_named_as_such(save, tmp_path):
    path = save(tmp_path / "x.mat", rx=noise())
    path.write_bytes(path.read_bytes()[:-999])
    with pytest.raises(InputError, match=r"cut short|damaged"):
        read(path)
