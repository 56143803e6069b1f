"""Accelerating targets: how many are found, how near the bound, and how many wrong unflagged."""

import time
from typing import Any, NamedTuple

import numpy as np

from benchmarks.figures import Figure
from rsfsdr import Detection, Receiver, load_config, simulate
from rsfsdr.results.reports import DOUBT
from rsfsdr.simd.arrays import Doubles
from rsfsdr.theory.acceleration import accelerating_crlb

#: The range at the start of each CPI, and the velocity at its middle.
PLACES = {"sonar": (4.17, -1.53), "retune": (1503.3, 3.1), "sdr": (1503.3, 31.0)}


class Trials(NamedTuple):
    """The detections without warning or doubt, with a row of (range, velocity, acceleration) each.

    An acceleration that was not fitted is NaN.
    """

    errors: Doubles
    stated: Doubles
    #: The deviations of the exact bound with acceleration.
    bounds: Doubles

    @property
    def wrong(self) -> int:
        return int((np.abs(self.errors) > 5 * self.stated).any(axis=1).sum())


def trials(
    preset: str, acceleration: float, snr_db: float, cpis: int, settings: dict[str, Any]
) -> Trials:
    range_, velocity = PLACES[preset]
    start = velocity - acceleration * load_config(preset, settings).cpi_seconds / 2
    target = {"range": range_, "velocity": start, "acceleration": acceleration, "snr_db": snr_db}
    seed = round(1000 * abs(acceleration) + snr_db)
    scene = {"scene.motion": "repeat", "scene.seed": seed, "scene.targets": [target]}
    config, truth = load_config(preset, scene | settings), (range_, velocity, acceleration)
    bounds = [
        accelerating_crlb(config.train(n), *truth, config.medium.speed, 10 ** (snr_db / 10))
        for n in range(config.code_period)
    ]
    rows = [
        (*_numbers(found, truth), np.sqrt(bounds[report.cpi % len(bounds)].diagonal()))
        for report in Receiver(config).push(simulate(config, cpis + 1))[:cpis]
        for found in report.detections
        if not found.warnings and found.p_wrong_peak < DOUBT
    ]
    return Trials(*np.reshape(rows, (-1, 3, 3)).swapaxes(0, 1))


def _numbers(found: Detection, truth: tuple[float, ...]) -> tuple[Doubles, Doubles]:
    values = [found.range_m, found.velocity_mps, found.acceleration_mps2]
    stated = [found.crlb_std.range_m, found.crlb_std.velocity_mps, found.acceleration_std_mps2]
    return np.array(values, float) - truth, np.array(stated, float)


def main(quick: bool = False) -> list[Figure]:
    cpis, figures = 4 if quick else 250, []
    for preset, most, snr_db in (("sonar", 1, 25), ("retune", 5, 30)):
        window = {"search.acceleration": [-most, most]}
        each = [trials(preset, most * a, snr_db, cpis, window) for a in (-1, -0.3, 0, 1)]
        errors, _, bounds = map(np.concatenate, zip(*each, strict=True))
        name = f"{preset} within ±{most} m/s², with a window"
        figures.append(Figure(f"{name}: found", 25 * len(errors) / cpis, "%", at_least=95))
        ratios = ((errors / bounds) ** 2).mean(axis=0)
        figures += [
            Figure(f"{name}: MSE/CRLB of {what}", ratio, at_least=0.8, at_most=1.25)
            for what, ratio in zip(("range", "velocity", "acceleration"), ratios, strict=True)
        ]
    ladder = (0.1,) if quick else (0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.2, 0.5, 1, 2.7, 4)
    each = [trials("sonar", a, snr_db, cpis, {}) for a in ladder for snr_db in (18, 25)]
    note = f"of {sum(len(one.errors) for one in each)}"
    wrong = sum(one.wrong for one in each)
    figures.append(Figure("sonar, no window: unflagged beyond 5σ", wrong, at_most=0, note=note))
    return [*figures, _cost(cpis)]


def _cost(cpis: int) -> Figure:
    seconds = []
    for settings in ({}, {"search.acceleration": [-1, 1]}):
        config = load_config("sonar", settings)
        samples, began = simulate(config, cpis), time.process_time()
        Receiver(config).push(samples)
        seconds.append(time.process_time() - began)
    return Figure("sonar: time with a window of ±1 m/s² over without", seconds[1] / seconds[0])
