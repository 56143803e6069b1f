"""The closing summary of a run, as text that fits 80 columns."""

import math
import re

from rsfsdr.output.origin import OUTLIER
from rsfsdr.output.rates import rate_in_words, spectrum_of
from rsfsdr.output.scatter import FEWEST_CPIS, Scatter, Spread
from rsfsdr.output.summary import Summary
from rsfsdr.output.tables import Column, counted, folded, name_of, spread_in_words, tally, unit_of

WIDTH = 80
#: Two columns whose quotient is within this share of the ratio agree with it.
_ALIKE = 0.05
UNCALIBRATED = (
    "The array is uncalibrated, so every azimuth may be off by an unknown angle; "
    "rsfsdr calibrate --azimuth measures it."
)


def summary_text(summary: Summary, name: str, speed: str = "", diagnosis: str = "") -> str:
    """``speed`` and ``diagnosis`` are sentences of their own."""
    if not summary.cpis:
        return f"{name}: no whole CPI was received."
    lines = [
        f"{name}: {counted(summary.cpis, 'CPI')} ({tally(summary.statuses)}), "
        f"{counted(summary.detections, 'detection')}"
        + (f", {counted(summary.tracks, 'track')}." if summary.tracks else ".")
    ]
    if summary.warnings:
        lines.append(f"CPIs with warnings: {tally(summary.warnings)}.")
    if "uncalibrated" in summary.warnings:
        lines.append(UNCALIBRATED)
    if summary.scatter is None:
        lines += _error_lines(summary)
    elif summary.detections:
        lines += _scatter_lines(summary.scatter, numbered=summary.tracks > 0)
    lines.append(origin_sentence(summary, summary.scatter is None))
    for course in summary.courses.values():
        rows = course.latest()
        lines.append(rate_in_words(course.range_m, rows, spectrum_of(rows)))
    # A flag stays on one line with its value, so that it can be copied.
    lines += [re.sub(r"(--set|--format) ", "\\1\0", diagnosis), speed]
    return "\n".join(row for line in lines for row in folded(line, WIDTH, 2)).replace("\0", " ")


def origin_sentence(summary: Summary, truth: bool) -> str:
    """Empty if the run has no ``origin_std_m``."""
    if summary.origin_stds is None:
        return ""
    size, unit = unit_of("range_m", 10 * summary.origin_stds[1])
    stds = dict.fromkeys(f"{float(f'{std / size:.2g}'):g}" for std in summary.origin_stds)
    return (
        f"Range zero is uncertain by ±{' to '.join(stds)} {unit}. All ranges share that error, "
        + ("so the ratio leaves it out." if truth else "on top of their own √CRLB.")
    )


def _error_lines(summary: Summary) -> list[str]:
    errors = {field: spread for field, spread in summary.errors.items() if spread.count}
    lines = [f"{'':12}{'RMSE':>13}{'√CRLB':>13}{'ratio':>8}"] if errors else []
    lines += [f"  {name_of(field):10}{_beside(field, spread)}" for field, spread in errors.items()]
    plain = [
        f"{_figure(field, one, one.rms)} in {name_of(field)}"
        for field, one in errors.items()
        if _is_weighted(one)
    ]
    if plain:
        shared = ", with range zero's error," * (summary.origin_stds is not None)
        lines.append(f"Weighted by 1/CRLB. The plain RMSE{shared} is {' and '.join(plain)}.")
    if summary.outliers:
        rest = [f"{s.ratio:.2f}" for s in summary.errors_without_outliers.values() if s.count]
        lines.append(
            f"{counted(summary.outliers, 'estimate')} off by over {OUTLIER:g} √CRLB"
            + (f"; the ratios of the rest are {' and '.join(rest)}." if rest else ".")
        )
    if doubtful := summary.doubtful_azimuths:
        lines.append(f"The azimuth's figures leave out {counted(doubtful, 'doubtful detection')}.")
    if summary.spread:
        lines.append(
            f"{counted(summary.spread, 'detection')} had a spread, so √CRLB includes glint."
        )
    if summary.parts:
        lines.append(f"{counted(summary.parts, 'detection')} showed a further part of an object.")
    if summary.unmatched:
        lines.append(f"{counted(summary.unmatched, 'detection')} matched no true target.")
    return lines


def _scatter_lines(scatter: Scatter, numbered: bool) -> list[str]:
    targets = scatter.targets()
    if not targets:
        return [f"No target lasted the {FEWEST_CPIS} CPIs that measuring its scatter takes."]
    head = " track" * numbered + f"{'CPIs':>8}"
    lines = [f"{head}  {'last estimate':28}{'scatter':>13}{'√CRLB':>13}{'ratio':>8}"]
    for series in targets:
        for field, spread in series.spreads.items():
            if spread.count:
                last = series.last_sure if field == "azimuth_deg" else series.last
                value = getattr(last, field)
                column = Column(field, *unit_of(field, 1e3 if abs(value) > 1e5 else 1.0))
                place = f"{column.cell(last, last.crlb_std).split()[0]} {column.unit}"
                first = f"{series.track or '':>6}" * numbered + f"{series.count:>8}"
                first = first if field == "range_m" else " " * len(head)
                lines.append(f"{first}  {name_of(field):9}{place:19}{_beside(field, spread)}")
        if series.spread is not None:
            lines.append(f"{'':{len(head)}}  {spread_in_words(series.spread)}")
    return lines


def _is_weighted(spread: Spread) -> bool:
    """Where the bound varies, or ranges share an error, plain columns would belie the ratio."""
    return not math.isclose(spread.rms, spread.ratio * spread.bound, rel_tol=_ALIKE)


def _beside(field: str, spread: Spread) -> str:
    values = spread.rms, spread.bound
    if _is_weighted(spread):
        values = spread.ratio * spread.weighted_bound, spread.weighted_bound
    rms, bound = (_figure(field, spread, value) for value in values)
    return f" {rms:>12} {bound:>12} {spread.ratio:7.2f}"


def _figure(field: str, spread: Spread, value: float) -> str:
    size, unit = unit_of(field, 100 * spread.weighted_bound)
    value /= size
    return (f"{value:.0f} {unit}" if 99.9 < value < 1e7 else f"{value:#.3g} {unit}").rstrip()
