import threading
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from rsfsdr.calibration import measure
from rsfsdr.errors import InputError, RunError
from rsfsdr.radios.loopback import open_loopback
from tests.calibration.rigs import DIRECT, LAG, calibrate, response_error, rig, still

#: The ripple's own group delay is at most 10° · 1.6 cycles / 9.5 MHz = 29 ns, and averages out.
DELAY_LIMIT = 5e-9
#: 60 dB in each of 8 CPIs leaves 0.14% in each of 16 gains, and the ripple itself is 15%.
GAIN_LIMIT = 0.004


def assert_right(config, range_=0.0, limit=GAIN_LIMIT, delay_limit=DELAY_LIMIT):
    measured = calibrate(config, range_)
    assert measured.calibration.delay == pytest.approx(config.scene.lag, abs=delay_limit)
    assert response_error(config, measured.calibration) < limit
    return measured


def test_a_cable_gives_the_lag_the_ripple_and_the_snr():
    measured = assert_right(rig(leakage_db=60))
    assert measured.cpis == 8
    assert measured.snr_db == pytest.approx(60 + 10 * np.log10(8), abs=4 * 4.343 / np.sqrt(236))
    assert measured.ripple_db == pytest.approx(1, abs=0.1)
    assert measured.ripple_deg == pytest.approx(10, abs=2)


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"leakage_db": 85},
        {"leakage_db": 55},
        {"leakage_db": 70, "targets": [still(1234.5, 60), still(3000, 80)]},
        {"targets": [still(1234.5, 60), still(3000, 45)]},
        {"dc_db": 25, "adc_bits": 12},
    ],
)
def test_a_reflector_is_told_from_the_leakage_and_from_other_echoes(scene):
    assert_right(rig(**{"targets": [still(1234.5, 60)]} | scene), 1234.5)


def test_the_stated_error_of_the_delay_is_its_scatter_over_scenes():
    flat = {"ripple_db": 0, "ripple_deg": 0, "leakage_db": 50}
    made = [calibrate(rig(seed=seed, **flat), cpis=2).calibration for seed in range(40)]
    squares = [((one.delay - LAG) / one.delay_std) ** 2 for one in made]
    # χ² of 40 degrees of freedom, between its 0.1% points.
    assert 17.9 < sum(squares) < 73.4


def test_a_calibration_says_what_it_was_made_on():
    config = rig(leakage_db=70, targets=[still(1234.5, 60)])
    assert calibrate(config, 1234.5, 2).calibration.made_on == "reflector"
    assert calibrate(rig(leakage_db=70), 0, 2).calibration.made_on == "direct"


def test_a_dc_offset_does_not_pass_for_gain():
    assert_right(rig(changes={"radio.center": 5.8e9}, leakage_db=60, dc_db=25))


def test_a_near_reflector_does_without_leakage():
    assert_right(rig(targets=[still(80.0, 60)]), 80.0)


@pytest.mark.parametrize("lag", [0.0, 33.3e-6])
def test_the_lag_may_be_nothing_or_most_of_a_pri(lag):
    assert_right(rig(leakage_db=60, lag=lag))


def test_a_lag_of_several_pris_needs_a_window_that_reaches_it():
    with pytest.raises(InputError, match=r"ambiguous|search\.range"):
        calibrate(rig(leakage_db=60, lag=91e-6))
    assert_right(rig(changes={"search.range": [0, 15000]}, leakage_db=60, lag=91e-6))


@pytest.mark.parametrize("code", ["costas", "linear", "dumbbell", "ofdm"])
def test_other_codes(code):
    # Two carriers cannot tell the ripple from a delay.
    delay_limit = 30e-9 if code == "dumbbell" else DELAY_LIMIT
    assert_right(rig(changes={"waveform.code": code}, leakage_db=60), 0, 0.01, delay_limit)


def test_codes_that_send_only_some_carriers_in_each_cpi():
    config = rig(changes={"waveform.pulses": 8, "waveform.code_period": 16}, leakage_db=60)
    with pytest.raises(InputError, match=r"No pulse at 5\.\d+ GHz"):
        calibrate(config, cpis=1)
    assert response_error(config, calibrate(config, cpis=16).calibration) < GAIN_LIMIT


def test_real_samples():
    changes = {"waveform.pulses": 32}
    config = rig("sonar", changes, lag=3.21e-3, targets=[still(1.5, 60)], leakage_db=70)
    assert_right(config, 1.5, delay_limit=10e-6)


def test_a_calibration_in_the_config_is_ignored():
    config = rig(leakage_db=60)
    first = calibrate(config).calibration
    assert calibrate(config.model_copy(update={"calibration": first})).calibration == first


def test_an_unreported_slip_is_left_out():
    config = rig(leakage_db=60, losses=[{"at": 50_000, "count": 55, "reported": "never"}])
    assert assert_right(config).cpis == 6


def test_lost_cpis_are_left_out():
    config = rig(leakage_db=60, losses=[{"at": 30_000, "count": 100}])
    assert assert_right(config).cpis == 7


@pytest.mark.parametrize("range_", [0.0, 1234.5])
def test_delays_from_the_direct_path_have_no_lag(range_):
    config = rig(changes=DIRECT, targets=[still(1234.5, 60), still(3000, 70)])
    made = calibrate(config, range_).calibration
    assert (made.origin, made.delay) == ("direct", pytest.approx(0, abs=DELAY_LIMIT))
    # The ripple moves the lock a little, and with it the origin of delays.
    origins = np.linspace(-DELAY_LIMIT, DELAY_LIMIT, 201)
    flat = rig(lag=0)
    errors = [response_error(flat, made.model_copy(update={"delay": d})) for d in origins]
    assert min(errors) < GAIN_LIMIT


def test_a_retuning_radio_gives_its_lag_by_the_envelope():
    config = rig("retune", {"radio.phase_reference": "coherent"}, leakage_db=60)
    assert_right(config, delay_limit=10e-9)


@pytest.mark.parametrize(
    ("range_", "scene", "message"),
    [
        (0, {}, "too weak or absent"),
        (0, {"leakage_db": 25}, r"too weak: 8 CPIs give [\d.]+ dB at 5\.\d+ GHz"),
        (3000, {"leakage_db": 60}, "no peak at --range"),
        (900, {"targets": [still(900, 60), still(3100, 55)]}, r"rival of -5\.\d dB"),
        (0, {"leakage_db": 60, "targets": [still(2000, 75)]}, "ambiguous"),
        (900, {"targets": [still(900, 60), still(990, 55)]}, "second path"),
        (80, {"targets": [still(80, 60)], "leakage_db": 75}, "looks like the leakage"),
        (900, {"targets": [still(900, 60) | {"velocity": 20}]}, "must stand still"),
        (0, {"leakage_db": 60, "carrier_offset": 5e3}, "from pulse to pulse"),
        (0, {"leakage_db": 70, "adc_bits": 12, "adc_gain_db": 12}, "clipped"),
        (0, {"leakage_db": 60, "losses": [{"at": 5, "count": 200_000}]}, "no usable CPI"),
        (-1, {}, "--range is -1"),
        (float("nan"), {}, "--range is nan"),
        (1e9, {}, r"from 0 to 9\.593e\+04 metres"),
    ],
)
def test_an_echo_that_would_give_a_wrong_calibration_is_refused(range_, scene, message):
    with pytest.raises(InputError, match=message):
        calibrate(rig(**scene), range_)


def test_random_lo_phases_are_refused_without_a_reference():
    changes = {"radio.phase_reference": "coherent"}
    with pytest.raises(InputError, match="phase_reference"):
        calibrate(rig("retune", changes, leakage_db=60, lo_phase="random"))


def test_a_reflector_under_the_direct_path_is_refused():
    with pytest.raises(InputError, match=r"beyond 599\.6 m"):
        calibrate(rig(changes=DIRECT), 100)


def test_another_pulse_than_the_configs_is_refused():
    sent = open_loopback(rig(changes={"waveform.pulse_width": 12e-6}, leakage_db=70))
    with pytest.raises(InputError, match="pulse's shape"):
        measure(replace(sent, config=rig()))


def test_too_many_cpis_are_refused_before_the_radio_starts():
    def chunks(stop: threading.Event):
        pytest.fail("The radio was started.")

    with pytest.raises(InputError, match="5242 at most"):
        measure(replace(open_loopback(rig()), chunks=chunks), cpis=10**9)


def test_a_live_radio_is_turned_off_once_it_has_given_enough():
    simulated, ended = open_loopback(rig(leakage_db=60)), threading.Event()

    def chunks(stop):
        try:
            yield from islice(simulated.chunks(stop), 12)
            stop.wait()
        finally:
            ended.set()

    measured = measure(replace(simulated, chunks=chunks, live=True), cpis=8)
    assert ended.is_set()
    assert measured == measure(simulated, cpis=8)


def test_a_stop_ends_the_wait_for_a_radio_that_has_gone_silent():
    simulated, users = open_loopback(rig(leakage_db=60)), threading.Event()

    def chunks(stop):
        yield from islice(simulated.chunks(stop), 4)
        users.set()
        stop.wait()

    with pytest.raises(RunError, match="Stopped"):
        measure(replace(simulated, chunks=chunks, live=True), stop=users)
