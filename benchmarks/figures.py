"""The rows that every benchmark returns from ``main(quick: bool = False)``, and their table."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measurement. It is held to ``at_least`` and ``at_most``, where they are given."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""
    #: RMSE/√CRLB in range and in velocity, of the estimates that came with the figure.
    accuracy: str = ""

    @property
    def target(self) -> str:
        limits = (("≥", self.at_least), ("≤", self.at_most))
        return ", ".join(f"{sign} {limit:.4g}" for sign, limit in limits if limit is not None)

    @property
    def missed(self) -> bool:
        """Written so that NaN, a figure that could not be measured, misses any target."""
        enough = self.at_least is None or self.value >= self.at_least
        return not (enough and (self.at_most is None or self.value <= self.at_most))


def table(figures: Sequence[Figure]) -> str:
    """A Markdown table that also lines up in a terminal. Empty columns are left out."""
    rows = [("Figure", "Measured", "RMSE/√CRLB: range, velocity", "Target", "Result", "Note")]
    for figure in figures:
        number = f"{figure.value:.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
        verdict = "MISSED" if figure.missed else "met" if figure.target else ""
        measured = f"{number} {figure.unit}".strip()
        rows.append((figure.name, measured, figure.accuracy, figure.target, verdict, figure.note))
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    lines = [" | ".join(map(str.ljust, row, widths)) for row in zip(*columns, strict=True)]
    lines.insert(1, " | ".join("-" * width for width in widths))
    return "\n".join(f"| {line} |" for line in lines)
