"""Live over ZeroMQ, with a fault about every two seconds.

``street`` and ``traffic`` run from a timed start, with tracking, and with slips that nothing
reports. ``python -m benchmarks.soak PRESET SECONDS`` runs one of the scenes.
"""

import bisect
import itertools
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.figures import Figure, table
from benchmarks.live import LOOPED, WRONG_SIGMAS, free_endpoint, is_wrong, running
from benchmarks.sender import REPORTED, SLIPS, Spell, plan, send
from rsfsdr.config import Config, load_config
from rsfsdr.simulator import simulate

SECONDS = {"sdr": 120.0, "street": 300.0, "traffic": 600.0}
#: A twentieth of a second's samples: less than any leak that grows with them would show.
MOST_GROWTH_MB = 8
#: One radio does both ends, so its clocks and LOs agree but for their phase noise.
_STREET = (
    "radio.sync=start",
    "tracking.enabled=true",
    *(f"scene.{key}=0" for key in ("start_offset", "clock_offset_ppm", "linewidth")),
    *(f"scene.carrier_{key}=0" for key in ("offset", "drift")),
)
#: The street's cars drive for so many code periods, and then start again.
_STREET_PERIODS = 4
#: A slip may cost its own CPI, the one that measures it, and one that had begun before that.
_SLIP_CPIS = 3

Line = dict[str, Any]


class Soak(NamedTuple):
    preset: str
    config: Config
    spells: list[Spell]
    reports: list[Line]
    figures: list[Figure]


def main(quick: bool = False) -> list[Figure]:
    periods = 1 if quick else _STREET_PERIODS
    return [
        figure
        for preset, seconds in SECONDS.items()
        for figure in _figures(preset, 4 if quick else seconds, periods)
    ]


def _figures(preset: str, seconds: float, periods: int) -> list[Figure]:
    if preset == "sdr":
        soak = _soak(preset, LOOPED, REPORTED, 1, seconds)
        wrong = sum(is_wrong(report, soak.config) for report in soak.reports)
        return [*soak.figures, Figure("sdr: wrong estimates marked ok", wrong, at_most=0)]
    soak = _soak(preset, _STREET, REPORTED + SLIPS, periods, seconds)
    return [*soak.figures, _missed_slips(soak), *_cars(soak, periods * soak.config.code_period)]


def _soak(
    preset: str, changes: Sequence[str], faults: Sequence[str], periods: int, seconds: float
) -> Soak:
    endpoint = free_endpoint()
    settings = [*changes, f"zmq.endpoint={endpoint}", "zmq.socket=pull"]
    config = load_config(preset, settings)
    spells, size = plan(config, faults, seconds), config.cpi_samples
    cpis, looped = spells[-1].end // size - 2, periods * config.code_period
    # Simulated once, since the simulator would take the processor from the receiver.
    loop = simulate(config, looped)[: looped * size]
    with running(settings, cpis, preset) as run:
        megabytes = send(config, loop, spells, endpoint, run)

    reports = run.reports()
    statuses = Counter(report["status"] for report in reports)
    numbers = [report["cpi"] for report in reports]
    misplaced = sum(a != b for a, b in itertools.zip_longest(numbers, range(cpis)))
    states = Counter((r["status"], _state(spells, r["start_sample"], size)) for r in reports)
    wasted = sum(states[status, "whole"] for status in statuses.keys() - {"ok", "dropped"})
    # The first fifth is left for caches and the allocator to fill.
    early, late = (np.median(part) for part in np.array_split(megabytes, 5)[1::3])
    injected = Counter(spell.fault for spell in spells[1:])
    figures = [
        Figure(f"{preset}: faults injected", injected.total(), note=_tally(injected)),
        Figure(
            f"{preset}: CPIs missing, repeated or out of order",
            misplaced,
            at_most=0,
            note=f"of {cpis}",
        ),
        Figure(f"{preset}: CPIs dropped", 100 * statuses["dropped"] / cpis, "%", at_most=0),
        Figure(
            f"{preset}: CPIs ok despite lost samples, or off the grid",
            states["ok", "spoilt"],
            at_most=0,
            note=_tally(statuses),
        ),
        Figure(
            f"{preset}: whole CPIs neither ok nor dropped",
            wasted,
            at_most=0,
            note="a false slip counts here",
        ),
        Figure(
            f"{preset}: memory growth, second fifth to last",
            late - early,
            "MB",
            at_most=MOST_GROWTH_MB,
            note=f"from {early:.0f} MB; peak {max(megabytes):.0f} MB",
        ),
    ]
    return Soak(preset, config, spells, reports, figures)


def _spell_at(spells: list[Spell], sample: int) -> Spell:
    return spells[max(bisect.bisect_right(spells, sample, key=lambda spell: spell.start) - 1, 0)]


def _state(spells: list[Spell], start: int, size: int) -> str:
    """Whether the CPI from this sample on is whole, spoilt, or near a slip and so either."""
    first, last = _spell_at(spells, start), _spell_at(spells, start + size - 1)
    if start + size > last.end or (first is not last and first.end != last.start):
        return "spoilt"
    if last.fault in SLIPS and start < last.start + (_SLIP_CPIS - 1) * size:
        return "slipping"
    return "spoilt" if last.late % 1 else "whole"


def _missed_slips(soak: Soak) -> Figure:
    size = soak.config.cpi_samples
    marked = np.array([r["start_sample"] for r in soak.reports if r["status"] == "unsynced"])
    end = soak.reports[-1]["start_sample"] - _SLIP_CPIS * size
    slips = [spell.start for spell in soak.spells if spell.fault in SLIPS and spell.start < end]
    missed = sum(not np.any(np.abs(marked - at) < (_SLIP_CPIS - 1) * size) for at in slips)
    return Figure(f"{soak.preset}: slips not noticed", missed, at_most=0, note=f"of {len(slips)}")


def _cars(soak: Soak, looped: int) -> list[Figure]:
    """A slip moves a car's range and leaves its velocity, so the velocity tells which it is."""
    config, ok = soak.config, [report for report in soak.reports if report["status"] == "ok"]
    counts: Counter[str] = Counter()
    for report, car in itertools.product(ok, config.scene.targets):
        assert car.range is not None
        assert car.velocity is not None
        sent = report["start_sample"] - _spell_at(soak.spells, report["start_sample"]).late
        cpi = round(sent / config.cpi_samples) % looped
        truth = car.range + car.velocity * cpi * config.cpi_seconds
        alike = [one for one in report["detections"] if abs(one["velocity_mps"] - car.velocity) < 1]
        for one in alike[:1]:
            right = abs(one["range_m"] - truth) < WRONG_SIGMAS * one["crlb_std"]["range_m"]
            trusted = not one["warnings"] and one["p_wrong_peak"] < 0.01
            counts["found"] += right
            counts["wrong"] += trusted and not right
            counts["tracked"] += right and one["track"] is not None
    chances = max(len(ok) * len(config.scene.targets), 1)
    name = f"{soak.preset}: targets"
    tracks = {track["id"] for report in soak.reports for track in report["tracks"]}
    return [
        Figure(
            f"{name} over {WRONG_SIGMAS}σ off, ok and unflagged",
            100 * counts["wrong"] / chances,
            "%",
            at_most=0,
        ),
        Figure(f"{name} found in ok CPIs", 100 * counts["found"] / chances, "%", at_least=90),
        Figure(
            f"{name} on a track, of those found",
            100 * counts["tracked"] / max(counts["found"], 1),
            "%",
            note=f"{len(tracks)} tracks; the scene starts again every {looped} CPIs",
        ),
    ]


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


if __name__ == "__main__":
    print(table(_figures(sys.argv[1], float(sys.argv[2]), _STREET_PERIODS)))
