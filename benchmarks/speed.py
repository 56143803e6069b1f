"""Replay, from file to JSON, beside its peers and against real time."""

import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.figures import Figure
from benchmarks.peers import Peers
from benchmarks.replays import Accuracy, Recording
from benchmarks.timing import median_seconds, pinned

#: "At the bound" is an MSE of at most 1.25 times the CRLB.
MOST_RMSE = round(1.25**0.5, 3)


def main(quick: bool = False) -> list[Figure]:
    cpis, repeats = (8, 1) if quick else (256, 7)
    with tempfile.TemporaryDirectory() as folder:
        sdr, field, retune, sonar = (
            Recording(Path(folder, preset), preset, count)
            for preset, count in (
                ("sdr", cpis),
                ("field", cpis),
                ("retune", cpis // 4),
                ("sonar", cpis),
            )
        )
        return _against_peers(sdr, field, repeats) + _against_real_time(retune, sonar, repeats)


def _against_peers(sdr: Recording, field: Recording, repeats: int) -> list[Figure]:
    peers = Peers(sdr.config, np.fromfile(sdr.data, dtype="<c8", count=sdr.samples))
    # pyAPRiL is slow enough to be timed on a part of the file.
    few = max(sdr.cpis // 8, 1)
    places: dict[str, NDArray[np.float64]] = {}

    def peer(name: str) -> None:
        with pinned(1):
            if name == "pass":
                peers.one_pass()
            elif name == "pyapril":
                places[name] = peers.pyapril(few)
            else:
                places[name] = peers.grid(parabolas=name == "parabolas")

    jobs = {"field": field.replay, "sdr": sdr.replay}
    jobs |= {name: lambda name=name: peer(name) for name in ("map", "parabolas", "pyapril", "pass")}
    counts = {"pyapril": few * sdr.config.cpi_samples, "field": field.samples}
    rates = {
        name: counts.get(name, sdr.samples) / seconds / 1e6
        for name, seconds in median_seconds(jobs, repeats).items()
    }
    ours = sdr.accuracy()
    theirs = {name: str(_accuracy(found, sdr, ours)) for name, found in places.items()}
    return [
        Figure(
            "sdr, one core",
            rates["sdr"],
            "MS/s",
            note=f"file to JSON; {sdr.cpis} CPIs, median of {repeats}",
            accuracy=str(ours),
        ),
        Figure("SciPy map, grid only", rates["map"], "MS/s", accuracy=theirs["map"]),
        Figure(
            "SciPy map with parabolas", rates["parabolas"], "MS/s", accuracy=theirs["parabolas"]
        ),
        Figure(
            "pyAPRiL cc_detector_ons",
            rates["pyapril"],
            "MS/s",
            note=f"on the first {few} CPIs",
            accuracy=theirs["pyapril"],
        ),
        Figure("One scipy.fft pass", rates["pass"], "MS/s", note="the limit; no estimate"),
        Figure("sdr / grid map", rates["sdr"] / rates["map"], "×", 1.5, note="the goal is 3"),
        Figure("sdr RMSE/√CRLB, the worse", float(ours.ratios.max()), at_most=MOST_RMSE),
        Figure("field, one core", rates["field"], "MS/s", accuracy=str(field.accuracy())),
        Figure(
            "field / grid map",
            rates["field"] / rates["map"],
            "×",
            0.5,
            note="the map's speed on sdr",
        ),
        Figure("field / sdr", rates["field"] / rates["sdr"], "×", 1 / 3),
    ]


def _accuracy(places: NDArray[np.float64], recording: Recording, ours: Accuracy) -> Accuracy:
    """A peer's errors, against the same bound as ours."""
    (target,) = recording.config.scene.targets
    times = np.arange(len(places)) * recording.config.cpi_seconds
    errors = places - [(target.range + target.velocity * time, target.velocity) for time in times]
    return Accuracy(errors, np.sqrt(np.mean(ours.bounds**2, axis=0)), len(places))


def _against_real_time(retune: Recording, sonar: Recording, repeats: int) -> list[Figure]:
    seconds = median_seconds({"retune": retune.replay, "sonar": sonar.replay}, repeats)
    return [
        Figure(
            f"{name} / real time, one core",
            recording.cpis * recording.config.cpi_seconds / seconds[name],
            "×",
            at_least=10,
            accuracy=str(recording.accuracy()),
        )
        for name, recording in (("retune", retune), ("sonar", sonar))
    ]
