"""The error of range zero, which all detections share, kept apart from each one's own error.

    eᵢ = b + nᵢ,    b ~ N(0, origin_std²),    nᵢ ~ N(0, CRLBᵢ)

With b̂ and its variance P from the errors before it, (eᵢ − b̂)/√(CRLBᵢ + P) is white noise of unit
variance. One draw of b therefore counts once, and not once for every detection.
"""

import math

#: The origin answers for an offset of up to so many of its standard deviations, and no more.
MOST_OFFSET = 3.0
#: An error of more √CRLB than this is not the noise that the bound describes.
OUTLIER = 6.0


class CommonOffset:
    """Estimates b from the errors of one quantity, as they come."""

    def __init__(self) -> None:
        self.value = 0.0
        self._weights = self._weighted = 0.0

    def removed(self, error: float, std: float, origin_std: float | None) -> float:
        """The detection's own part of ``error``, scaled so that ``std`` is its bound."""
        prior, variance = (origin_std or 0.0) * (origin_std or 0.0), std * std
        if not (0 < prior < math.inf and 0 < variance < math.inf):
            return error
        uncertainty = 1 / (1 / prior + self._weights)
        limit = MOST_OFFSET * math.sqrt(prior)
        self.value = min(max(self._weighted * uncertainty, -limit), limit)
        if abs(error) < OUTLIER * math.sqrt(prior + variance):
            self._weights += 1 / variance
            self._weighted += error / variance
        return (error - self.value) * std / math.sqrt(variance + uncertainty)
