"""The work that one CPI may take, counted in operations so that no result depends on a clock."""

from collections.abc import Hashable

#: What the interpreter adds to each step, as so many complex multiply-adds.
_OVERHEAD = 120_000
#: Up to 8 targets may take so many operations, and so many searches of each kind, where an echo has
#: up to so many samples. That is one of 128 pulses after down-conversion.
_OPERATIONS, _SEARCHES, _SAMPLES = 130e6, 8, 2048
#: No echo is added after this share. The rest is for testing those that there are.
_GROWTH = 0.65


class Budget:
    """The limit grows in proportion to the samples of an echo, ``max_targets`` and the channels."""

    def __init__(self, samples: float, max_targets: int, channels: int = 1) -> None:
        self._scale, self._searches = max(max_targets / 8, 1) * channels, set[Hashable]()
        self.limit, self.spent = _OPERATIONS * max(samples / _SAMPLES, 1) * self._scale, 0.0

    def allow_for(self, search: Hashable, operations: float) -> None:
        """Raise the limit once for each kind of search, which takes so many operations."""
        if search not in self._searches:
            self._searches.add(search)
            self.limit += _SEARCHES * operations * self._scale

    def spend(self, operations: float) -> None:
        self.spent += operations + _OVERHEAD

    def allows(self, operations: float) -> bool:
        """Whether a whole estimate that takes so many could be made again."""
        return self.spent + operations < _GROWTH * self.limit

    @property
    def allows_more_echoes(self) -> bool:
        return self.spent < _GROWTH * self.limit

    @property
    def allows_tests(self) -> bool:
        return self.spent < self.limit
