"""Run the simulator through the receiver, and measure the reports against the truth."""

import numpy as np

from rsfsdr import load_config
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.pipeline import estimated


def target(range_, velocity, snr_db):
    return {"range": range_, "velocity": velocity, "snr_db": snr_db}


def run(preset, overrides, cpis, workers=1):
    config = load_config(preset, overrides)
    return list(estimated(open_loopback(config, cpis), cpis=cpis, workers=workers))


def detections(reports):
    return [detection for report in reports for detection in report.detections]


def normalised_errors(found):
    """Errors of delay and stretch over their reported bounds, a row for each detection."""
    return np.array(
        [
            (d.error.delay_s / d.crlb_std.delay_s, d.error.stretch / d.crlb_std.stretch)
            for d in found
        ]
    ).reshape(-1, 2)


def is_true(detection):
    """On the peak of a simulated target."""
    return detection.error is not None and np.abs(normalised_errors([detection])).max() < 7


def mse_over_bound(found):
    return (normalised_errors(found) ** 2).mean(axis=0)


def noise(rng, count):
    """Complex, of unit power."""
    return rng.standard_normal(2 * count, dtype=np.float32).view(np.complex64) * np.float32(
        0.5**0.5
    )
