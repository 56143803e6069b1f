"""Small radios with a lag and a ripple, and what the simulator's formula says they should show."""

import numpy as np

from rsfsdr.calibration import measure
from rsfsdr.config import load_config
from rsfsdr.radios.loopback import open_loopback

C = 299_792_458.0
LAG = 2.3456e-6
FAULTS = {"scene.lag": LAG, "scene.ripple_db": 1, "scene.ripple_deg": 10, "scene.targets": []}
SMALL = {
    "sdr": {
        "waveform.pulses": 32,
        "waveform.slots": 16,
        "waveform.pri": 40e-6,
        "waveform.code_period": 4,
        "radio.sample_rate": 10e6,
        "radio.center": 5.8e9 + 12_345.6,
        "search.range": [0, 4000],
    },
    "retune": {"waveform.pulses": 32, "waveform.slots": 16, "waveform.code_period": 4},
}
DIRECT = {
    "radio.sync": "direct",
    "scene.leakage_db": 80,
    "scene.start_offset": "random",
    "scene.clock_offset_ppm": 3,
    "scene.carrier_offset": 17.4e3,
}


def keys(preset="sdr", changes=None, **scene):
    scene = {f"scene.{key}": value for key, value in scene.items()}
    return SMALL.get(preset, {}) | FAULTS | (changes or {}) | scene


def rig(preset="sdr", changes=None, **scene):
    return load_config(preset, keys(preset, changes, **scene))


def still(range_, snr_db):
    return {"range": range_, "snr_db": snr_db}


def calibrate(config, range_=0.0, cpis=8):
    return measure(open_loopback(config), range_, cpis)


def true_response(config):
    """The simulator's ±1 dB and ±10° ripple and its lag, at each carrier."""
    carriers = config.carriers
    band = np.ptp(carriers) + 8 / config.waveform.pulse_width
    place = 2 * np.pi * (carriers - carriers.mean()) / band
    gains = 10 ** (np.sin(2.3 * place + 1) / 20) * np.exp(
        1j * np.radians(10 * np.sin(1.6 * place + 0.4))
    )
    if config.radio.hopping == "digital":
        gains *= np.exp(-2j * np.pi * (carriers - config.center) * config.scene.lag)
    return gains


def response_error(config, calibration):
    """The RMS misfit of a calibration's response to the true one, but for a common factor."""
    measured, true = calibration.gains(config.carriers), true_response(config)
    if config.radio.hopping == "digital":
        measured *= np.exp(-2j * np.pi * (config.carriers - config.center) * calibration.delay)
    ratios = measured / true
    return float(np.std(ratios / ratios.mean()))
