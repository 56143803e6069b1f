"""Sweeps: the time for 10,001 points, accuracy, resolution and false alarms.

``python -m benchmarks.sweeps`` draws the picture of docs/sweeps.md.
"""

import statistics
import time
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from rsfsdr import estimate_sweep

C = 299_792_458.0


def noise(rng, size):
    return (rng.normal(size=size) + 1j * rng.normal(size=size)) / np.sqrt(2)


def echo(rng, frequencies, range_m, snr_db, velocity=0.0, times=0.0):
    """With a random phase, and this energy over that of one value of ``noise``."""
    delays = 2 * (range_m + velocity * times) / (C - velocity)
    amplitude = 10 ** (snr_db / 20) / np.sqrt(frequencies.size)
    return amplitude * np.exp(2j * np.pi * (rng.random() - frequencies * delays))


def random_hops(rng, count=64):
    """Frequencies with repeats and holes, and uneven times."""
    times = np.cumsum(rng.uniform(0.2e-3, 1.8e-3, count))
    return 2.402e9 + 1e6 * rng.integers(0, 79, count), times - times[0]


def errors_over_bound(rng, trials, snr_db=25.0):
    """Squared errors of range and velocity over a bound that owes nothing to the estimator."""
    ratios, claimed = [], []
    for _ in range(trials):
        frequencies, times = random_hops(rng)
        truth = np.array([rng.uniform(5, 140), rng.uniform(-20, 20)])
        values = echo(rng, frequencies, truth[0], snr_db, truth[1], times) + noise(rng, times.size)
        found = estimate_sweep(frequencies, values, times).detections[0]
        slopes = 4 * np.pi / C * np.stack([frequencies, frequencies * times])
        bound = np.linalg.inv(2 * 10 ** (snr_db / 10) * np.cov(slopes, bias=True)).diagonal()
        ratios.append(([found.range_m, found.velocity_mps] - truth) ** 2 / bound)
        claimed.append(np.square([found.crlb_std.range_m, found.crlb_std.velocity_mps]) / bound)
    return np.mean(ratios, axis=0), np.mean(claimed, axis=0)


def pairs_resolved(rng, trials, snr_db=40.0):
    """How often two echoes half a cell apart are both found within a quarter of their distance."""
    frequencies, resolved = 1e9 + 10e6 * np.arange(101), 0
    apart = 0.5 * C / (2 * 1.01e9)
    for _ in range(trials):
        ranges = rng.uniform(1, 12) + np.array([0, apart])
        values = sum(echo(rng, frequencies, r, snr_db) for r in ranges) + noise(rng, 101)
        found = sorted(d.range_m for d in estimate_sweep(frequencies, values).detections)
        resolved += len(found) == 2 and np.abs(found - ranges).max() < apart / 4
    return resolved


def false_alarms(rng, trials, rate, timed):
    count, overrides = 0, {"search.false_alarm": rate}
    for _ in range(trials):
        frequencies, times = random_hops(rng)
        values, times = noise(rng, times.size), times if timed else None
        count += bool(estimate_sweep(frequencies, values, times, overrides=overrides).detections)
    return count


def _long_sweeps(rng):
    frequencies, band = np.linspace(1e9, 3e9, 10_001), np.linspace(-1, 1, 10_001)
    points = [echo(rng, frequencies, rng.uniform(1, 700), snr) for snr in range(25, 65, 5)]
    bent = [echo(rng, frequencies, rng.uniform(1, 70), snr) for snr in (80, 60, 50)]
    yield "8 echoes", frequencies, sum(points), None
    yield "3 dispersed echoes", frequencies, sum(bent) * np.exp(1j * band**2 - 0.3 * band), None
    times = np.linspace(0, 0.1, band.size)
    yield "1 echo, with times", frequencies, echo(rng, frequencies, 30.3, 40, 1.7, times), times


def main(quick: bool = False) -> list[Figure]:
    rng, figures = np.random.default_rng(1), []
    for name, frequencies, values, times in _long_sweeps(rng):
        seconds = []
        overrides = {} if times is None else {"search.range": [0, 50], "search.velocity": [-3, 3]}
        # The first round only loads the kernels.
        for _ in range(2 if quick else 6):
            noisy, began = values + noise(rng, values.size), time.process_time()
            estimate_sweep(frequencies, noisy, times, overrides=overrides)
            seconds.append(time.process_time() - began)
        median = statistics.median(seconds[1:])
        figures.append(Figure(f"10,001 points, {name}, CPU time", median, "s", at_most=1.0))
    trials = 5 if quick else 2000
    for name, ratio in zip(("range", "velocity"), errors_over_bound(rng, trials)[0], strict=True):
        figures.append(Figure(f"MSE/CRLB of {name}, random hops at 25 dB", ratio, "", 0.8, 1.25))
    share = 100 * pairs_resolved(rng, trials) / trials
    figures.append(Figure("Pairs half a cell apart resolved at 40 dB", share, "%", at_least=95))
    for name, timed in (("without", False), ("with", True)):
        share = 100 * false_alarms(rng, trials, 0.05, timed) / trials
        figures.append(Figure(f"False alarms {name} times, set to 5%", share, "%", 3.5, 6.5))
    return figures


def draw(path: Path) -> None:
    from matplotlib.figure import Figure as Canvas

    rng, frequencies = np.random.default_rng(1), 1e9 + 10e6 * np.arange(101)
    scene = {1.20: 46, 1.28: 44, 2.10: 24}
    values = sum(echo(rng, frequencies, *target) for target in scene.items()) + noise(rng, 101)
    ranges = np.linspace(0.6, 2.6, 1000)
    profile = np.abs(np.exp(4j * np.pi / C * np.outer(ranges, frequencies)) @ values) ** 2 / 101
    canvas = Canvas(figsize=(7.5, 3.2), dpi=110, layout="constrained")
    axes = canvas.subplots()
    axes.plot(ranges, 10 * np.log10(profile), color="0.6", label="inverse FFT")
    axes.vlines(list(scene), 0, 56, "C1", ":", label="true ranges")
    found = estimate_sweep(frequencies, values).detections
    x, y, bars = zip(*((d.range_m, d.snr_db, 3 * d.crlb_std.range_m) for d in found), strict=True)
    axes.errorbar(x, y, xerr=bars, fmt="o", ms=4, capsize=4, label="detections ± 3σ")
    axes.set(xlabel="range (m)", ylabel="SNR (dB)", xlim=(0.6, 2.6), ylim=(0, 56))
    axes.legend(loc="upper right", frameon=False)
    canvas.savefig(path)


if __name__ == "__main__":
    draw(Path(__file__).parents[1] / "docs" / "images" / "sweep.png")
