"""Warnings about faults that may come many times a second."""

import logging
from collections import Counter

log = logging.getLogger(__name__)


class Notices:
    """Tells of each kind of fault the first time, the second, the fourth, and so on."""

    def __init__(self, consequence: str) -> None:
        self._consequence = consequence
        self._counts: Counter[str] = Counter()

    def tell(self, reason: str) -> None:
        kind = "".join(letter for letter in reason if not letter.isdigit())
        count = self._counts[kind] = self._counts[kind] + 1
        if count.bit_count() == 1:
            times = f" ({count} times so far)" if count > 1 else ""
            log.warning("%s: %s%s.", self._consequence, reason, times)
