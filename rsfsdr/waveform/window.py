"""The delays and stretches in which targets are looked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Window:
    """Lower and upper limits of the delay τ, in seconds, and of the stretch γ."""

    delay: tuple[float, float]
    stretch: tuple[float, float]

    def reach(self, first_start: float, last_start: float, width: float) -> tuple[float, float]:
        """How long after its own start a pulse's echo can begin, at least, and end, at most.

        The pulses are ``width`` long and are sent from ``first_start`` to ``last_start``.
        """
        walks = [s * (1 - g) / g for s in (first_start, last_start) for g in self.stretch]
        return self.delay[0] + min(walks), self.delay[1] + max(walks) + width / self.stretch[0]
