"""A look inside one CPI, for the live page and for files of maps."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np

from rsfsdr.results.reports import Report
from rsfsdr.simd.arrays import Complexes, Doubles, Singles
from rsfsdr.waveform.train import PulseTrain


class Detail(IntEnum):
    """How much of a CPI is wanted. Each includes the ones before it."""

    NOTHING = 0
    PULSES = 1
    MAP = 2
    STILL = 3


@dataclass(frozen=True, eq=False)
class RangeVelocityMap:
    """In decibels over the noise, with one row for each range in metres at the CPI's start."""

    power_db: Singles
    ranges: Doubles
    velocities: Doubles


@dataclass(frozen=True, eq=False)
class Picture:
    map: RangeVelocityMap
    #: The complex range profile of the still scene, over the noise's RMS, if it was wanted.
    still: Complexes | None
    train: PulseTrain


@dataclass(frozen=True, eq=False)
class View:
    report: Report
    #: For each [detection, pulse], over the noise's RMS: its echo, and what the fit left there.
    echoes: Complexes
    residues: Complexes
    picture: Picture | None = None
    #: The processor time that the CPI took, with all this.
    seconds: float = 0.0

    def pulses_of(self, detections: list[int]) -> Complexes:
        """One value for each pulse, of the object that these detections show, its body first."""
        return np.asarray(self.echoes[detections].sum(axis=0) + self.residues[detections[0]])


class Viewer(Protocol):
    """The pipeline calls these, not always from one thread, so both must return at once."""

    def wants_view(self) -> Detail:
        """Asked once per CPI that is about to be estimated."""

    def show(self, view: View) -> None:
        """A view comes before its report."""


class Viewers(list[Viewer]):
    """Each is shown all that any of them wants."""

    def wants_view(self) -> Detail:
        return max(viewer.wants_view() for viewer in self)

    def show(self, view: View) -> None:
        for viewer in self:
            viewer.show(view)
