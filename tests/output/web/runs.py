"""Made-up runs whose errors are known, and the files that hold them."""

import numpy as np

from rsfsdr.output.writers import json_line
from tests.output.reports import CPI_SECONDS, detection, report

STD = (0.36, 0.08)
CORRELATION = 0.6


def estimate(cpi, normalised, start=(1500.0, 30.0), std=STD, truth=True, ranging=False):
    """A detection of a steady target that is off by so many √CRLB in range and velocity."""
    errors = [float(z * s) for z, s in zip(normalised, std, strict=True)]
    return detection(
        start[0] + start[1] * cpi * CPI_SECONDS + errors[0],
        None if ranging else start[1] + errors[1],
        std,
        (errors[0], None if ranging else errors[1]) if truth else None,
        crlb_correlation=CORRELATION,
    )


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(size=(count, 2))


def run(errors, **details):
    return [report(n, estimate(n, z, **details)) for n, z in enumerate(errors)]


def saved(path, reports):
    path.write_text("".join(map(json_line, reports)))
    return path
