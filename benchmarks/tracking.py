"""What tracking costs with eight targets, and how good its tracks are."""

import statistics
import time

import numpy as np

from benchmarks.figures import Figure
from rsfsdr import Receiver, Report, load_config, simulate
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.pipeline import process
from rsfsdr.tracking.tracker import Tracker

EIGHT = [
    {"range": 900 + 1300 * n, "velocity": (-1) ** n * (12 + 9 * n), "snr_db": 22 + n}
    for n in range(8)
]


def main(quick: bool = False) -> list[Figure]:
    return (
        _cost(8 if quick else 64, 1 if quick else 7)
        + _steady(2 if quick else 100)
        + _hand(30 if quick else 1000)
        + _noise(20 if quick else 10_000)
    )


def _cost(cpis: int, repeats: int) -> list[Figure]:
    """Processor time. The tracker takes turns with the receiver, so its caches are as cold."""
    config = load_config("sdr", {"scene.targets": EIGHT})
    samples, shares, costs, alone = simulate(config, cpis), [], [], []
    receiver = Receiver(config)
    for _ in range(1 + repeats):
        tracker, spent, last, kept = Tracker.of(config), np.zeros(2), None, []
        for piece in np.array_split(samples, cpis):
            began = time.thread_time()
            reports = receiver.push(piece)
            received = time.thread_time()
            for report in reports:
                last = tracker.tracked(report)
            spent += received - began, time.thread_time() - received
            kept += reports
        receiver.flush()
        began = time.thread_time()
        for report in kept:
            tracker.tracked(report)
        alone.append(1e3 * (time.thread_time() - began) / len(kept))
        if last is None or len(last.tracks) != len(EIGHT):
            raise RuntimeError("The eight targets do not have a track each.")
        shares.append(100 * spent[1] / spent[0])
        costs.append(1e3 * spent[1] / cpis)
    return [
        Figure(
            "eight targets: of the receiver's time", statistics.median(shares[1:]), "%", at_most=10
        ),
        Figure("eight targets: per CPI", statistics.median(costs[1:]), "ms"),
        Figure("the same, with the caches to itself", statistics.median(alone[1:]), "ms"),
    ]


def _run(keys: dict[str, object], cpis: int) -> list[Report]:
    small = {"tracking.enabled": True, "waveform.pulses": 32, "search.range": [0, 3000]}
    return list(process(open_loopback(load_config("sdr", small | keys), cpis), cpis=cpis))


def _steady(runs: int) -> list[Figure]:
    rows = []
    for seed in range(runs):
        reports = _run({"scene.seed": seed}, 50)
        last = reports[-1]
        (track,) = last.tracks
        bound = np.mean([r.detections[0].crlb_std.range_m for r in reports if r.detections])
        rows.append((track.range_m - 1500 - 30 * last.time_s, track.std.range_m, bound))
    error, stated, bound = np.sqrt(np.mean(np.square(rows), axis=0))
    return [
        Figure("after 50 CPIs: range RMSE over one CPI's bound", error / bound, at_most=0.25),
        Figure(
            "after 50 CPIs: over its stated error", error / stated, at_least=1 / 1.5, at_most=1.5
        ),
    ]


def _hand(cpis: int) -> list[Figure]:
    source = open_loopback(load_config("room", {"tracking.enabled": True}), cpis)
    reports = list(process(source, cpis=cpis))
    errors = [
        track.range_m - (found.range_m - found.error.range_m)
        for report in reports
        for found in report.detections
        for track in report.tracks
        if track.id == found.track and found.error is not None
    ]
    tracks = {track.id for report in reports for track in report.tracks}
    return [
        Figure("the hand of room: tracks", len(tracks), at_least=1, at_most=1),
        Figure(
            "the hand of room: range RMSE",
            1e3 * np.sqrt(np.mean(np.square(errors))),
            "mm",
            at_most=3.5,
        ),
    ]


def _noise(cpis: int) -> list[Figure]:
    reports = _run({"scene.targets": [], "search.false_alarm": 0.01}, cpis)
    note = f"{sum(len(report.detections) for report in reports)} false alarms"
    tracks = {track.id for report in reports for track in report.tracks}
    return [Figure(f"noise, {cpis:,} CPIs: confirmed tracks", len(tracks), at_most=0, note=note)]
