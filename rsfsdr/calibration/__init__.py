"""Measuring a radio's fixed delay, and its gain and phase at each carrier, on a known echo."""

from rsfsdr.calibration.measurement import Measurement, measure

__all__ = ["Measurement", "measure"]
