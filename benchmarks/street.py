"""Cars in each disturbance of the street: rsfsdr and a map with CFAR, on the same samples."""

import itertools

import numpy as np

import rsfsdr
from benchmarks.cfar_map import CfarMap
from benchmarks.figures import Figure
from tests.estimator.street import SCENES, Street, cars_in, errors_of, is_near, is_sure, sightings

#: The tests use lower seeds.
_SEEDS, _CPIS = range(100, 104), 25
#: The order of the map's clutter filter, and whether it takes its phases from the leakage. With
#: four pulses on a carrier, order 2 loses more of the cars than of the wind.
_SETTINGS = list(itertools.product((0, 1), (False, True)))


def main(quick: bool = False) -> list[Figure]:
    if quick:
        return _rows(SCENES[-1], _SEEDS[:1], 3)
    return [row for effects in SCENES for row in _rows(effects, _SEEDS, _CPIS)]


def _rows(effects: tuple[str, ...], seeds: range, cpis: int) -> list[Figure]:
    cars, ours, maps, sure, errors, over_bound = cars_in(effects), [], [], [], [], []
    for seed in seeds:
        street = Street(effects, cars, seed)
        samples = street.samples(cpis)
        reports = rsfsdr.Receiver(street.config).push(samples)[:cpis]
        ours += [[(d.range_m, d.velocity_mps) for d in report.detections] for report in reports]
        ours += [[]] * (cpis - len(reports))
        maps += [CfarMap(street.config, samples, cpi) for cpi in range(cpis)]
        for car, bound in zip(cars, street.velocity_bounds(), strict=True):
            for report, found in sightings(reports, car):
                sure.append(is_sure(found))
                errors.append(errors_of(report, found, car))
                over_bound.append((found.velocity_mps - car[1]) / bound)
    name = " + ".join(effects) or "calm"
    accuracy = ", ".join(f"{value:.2f}" for value in np.sqrt(np.mean(np.square(errors), axis=0)))
    rows = [
        _found(f"{name}: rsfsdr", *_score(ours, cars), at_least=90),
        Figure(f"{name}: of those, sure", 100 * np.mean(sure), "%", 80, accuracy=accuracy),
        Figure(
            f"{name}: velocity RMSE over the bound of a known covariance",
            np.sqrt(np.mean(np.square(over_bound))),
            at_most=2,
        ),
    ]
    for clean in (False, True):
        # The truth of every fourth CPI picks the setting: the most cars less false detections.
        tried = {s: _score([one.detect(*s, clean) for one in maps[::4]], cars) for s in _SETTINGS}
        order, on_leakage = max(tried, key=lambda s: sum(tried[s][0]) - tried[s][1])
        score = _score([one.detect(order, on_leakage, clean) for one in maps], cars)
        setting = f"; order {order}" + ", on the leakage's phase" * on_leakage
        rows.append(_found(f"{name}: map{' with CLEAN' * clean}", *score, setting))
    return rows


def _score(cpis: list[list[tuple[float, float]]], cars: tuple) -> tuple[list[float], float]:
    """The share of the CPIs with each car, and the other detections per CPI."""
    shares = [np.mean([any(is_near(*one, car) for one in cpi) for cpi in cpis]) for car in cars]
    return shares, max(np.mean([len(cpi) for cpi in cpis]) - sum(shares), 0)


def _found(
    name: str, shares: list[float], false: float, more: str = "", at_least: float | None = None
) -> Figure:
    note = f"{shares[0]:.0%} and {shares[1]:.0%}; {false:.2f} false per CPI{more}"
    return Figure(f"{name}, cars found", 100 * np.mean(shares), "%", at_least, note=note)
