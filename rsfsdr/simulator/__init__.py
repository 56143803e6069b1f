"""Scenes and front-end impairments."""

from rsfsdr.simulator.capture import Capture, Piece, simulate
from rsfsdr.simulator.clocks import truth_of

__all__ = ["Capture", "Piece", "simulate", "truth_of"]
