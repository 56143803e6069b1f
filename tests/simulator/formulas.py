"""The signal model written out a second time, sample by sample and in extended precision."""

import numpy as np

from rsfsdr.config import load_config

C = 299_792_458.0
#: A small sdr. Its LO runs a broken number of cycles in a PRI, and in a CPI.
SMALL = {
    "waveform.pulses": 16,
    "waveform.slots": 8,
    "waveform.pri": 40e-6,
    "waveform.code_period": 4,
    "radio.sample_rate": 6e6,
    "radio.center": 5.8e9 + 12_345.6,
    "search.range": [0, 4000],
    "scene.targets": [],
}
SMALL_RETUNE = {"waveform.pulses": 32, "waveform.slots": 16, "scene.targets": []}


def small(preset="sdr", **scene):
    base = {"sdr": SMALL, "retune": SMALL_RETUNE}.get(preset, {})
    return load_config(preset, base | {f"scene.{key}": value for key, value in scene.items()})


def times(config, count, first=0, ppm=0.0):
    ticks = np.arange(count, dtype=np.longdouble) + np.longdouble(first)
    return ticks / config.radio.sample_rate / (1 + np.longdouble(ppm) / 1e6)


def turn(cycles):
    return np.exp(2j * np.pi * (cycles % 1).astype(float))


def pulse_at(config, time):
    """The CPI and the carriers of the PRI in which each time lies, and the time within that PRI."""
    pri = np.longdouble(config.pri_samples) / config.radio.sample_rate
    number = np.floor(time / pri + 1e-9).astype(np.int64)
    cpi, pulse = np.divmod(number, config.waveform.pulses)
    codes = np.array([config.train(index).carriers for index in range(config.code_period)])
    return cpi, codes[cpi % config.code_period, pulse], time - number * pri


def on_air(config, time):
    """s(t) at RF, from a transmitter that loops its samples under a free-running LO."""
    cpi, carriers, inner = pulse_at(config, time)
    x = (inner / config.waveform.pulse_width).astype(float)
    envelope = np.where((x < 1) & (time > 0), x**3 * (1 - x) ** 3, 0)
    signal = envelope * turn(carriers * inner[:, None]).sum(axis=1)
    if config.radio.hopping == "retune":
        return signal
    start = cpi * np.longdouble(config.cpi_samples) / config.radio.sample_rate
    return signal * turn(config.center * start)


def echo(config, time, range_, velocity=0.0):
    """The pulse met the target at R + v·t and came back; then it is mixed down."""
    speed, velocity = np.longdouble(config.medium.speed), np.longdouble(velocity)
    return bounced(config, time, (speed * time - range_) / (speed + velocity))


def curved_echo(config, time, range, velocity=0, acceleration=0, swing=0, swing_period=1):
    """The moment of the bounce is found by bisection."""
    early, late = time - 1000 * 2 / config.medium.speed, time.copy()
    for _ in np.arange(60):
        t = (early + late) / 2
        distance = range + velocity * t + acceleration * t**2 / 2
        if swing:
            distance += swing * np.sin((2 * np.pi * t / swing_period).astype(float))
        too_late = (distance > config.medium.speed * (time - t)) & (t > 0)
        early, late = np.where(too_late, early, t), np.where(too_late, t, late)
    return bounced(config, time, early) * (early > 1e-12)


def bounced(config, time, bounce):
    signal = on_air(config, 2 * bounce - time)
    if config.radio.hopping == "digital":
        return signal * turn(-config.center * time)
    _, carriers, inner = pulse_at(config, time)
    return signal * turn(-carriers[:, 0] * inner)


def fit(samples, *models):
    """Each model's fitted part of the samples, and the rest."""
    columns = np.stack(models, axis=1)
    parts = columns * np.linalg.lstsq(columns, samples.astype(complex), rcond=None)[0]
    return *parts.T, samples - parts.sum(axis=1)


def snr_db(part, rest, cpis):
    return 10 * np.log10(np.sum(np.abs(part) ** 2) / cpis / np.mean(np.abs(rest) ** 2))


def snr_limit(count):
    """Four standard deviations, in dB, of a noise power measured on ``count`` complex samples."""
    return 4 * 4.343 / np.sqrt(count)
