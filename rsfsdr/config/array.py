"""The ``[array]`` table: receive elements on a line, which is the x axis."""

from typing import Annotated

from pydantic import AfterValidator, Field

from rsfsdr.config.units import Metres, Section

MOST_ELEMENTS = 8

Position = Annotated[Metres, Field(ge=-1e6, le=1e6)]


def _elements(positions: tuple[float, ...]) -> tuple[float, ...]:
    if not 2 <= len(positions) <= MOST_ELEMENTS:
        raise ValueError(f"should list 2 to {MOST_ELEMENTS} places, such as [-0.05, 0.05]")
    if len(set(positions)) < len(positions):
        raise ValueError("should give each element a place of its own, such as [-0.05, 0.05]")
    return positions


class Array(Section):
    #: In the order of the channels. Seen from behind the array, x rises to the right.
    positions: Annotated[tuple[Position, ...], AfterValidator(_elements)]
    transmitter: Position = 0.0
