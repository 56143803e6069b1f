"""One worker's job: a frame in, its report out."""

import logging
import math
from dataclasses import replace

import numpy as np

from rsfsdr.background.doubts import with_doubts
from rsfsdr.estimator.detection.detector import Estimates, detect
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.search.maps import reduced_map
from rsfsdr.results.reports import Detection, Report
from rsfsdr.results.scoring import detection_of, pair_with_truth
from rsfsdr.simd.arrays import Complexes
from rsfsdr.simd.recycling import Recycler
from rsfsdr.stream.chunks import Truth
from rsfsdr.stream.conditioning import observe, turn_pulses
from rsfsdr.stream.framing import Frame, Locked
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.views import View, Viewer
from rsfsdr.sync.direct_path import direct_path_of
from rsfsdr.sync.near_echoes import MOST_PASSES, NearEchoes, near_echoes
from rsfsdr.sync.observation import Observation

log = logging.getLogger(__name__)

#: Phases count as incoherent when the echoes leave this share of their energy unexplained.
_INCOHERENT_SHARE = 0.25
_MOST_VIEW_SAMPLES = 65536


class Estimation:
    """It reuses one buffer, so each thread needs its own."""

    def __init__(
        self, layout: Layout, truth: Truth | None = None, viewer: Viewer | None = None
    ) -> None:
        self._layout, self._config, self._truth, self._viewer = layout, layout.config, truth, viewer
        self._buffer = Recycler().empty((layout.size,), np.complex64)
        self.said: set[str] = set()

    def report(self, frame: Frame) -> Report:
        layout, rate = self._layout, self._config.radio.sample_rate
        time = frame.start / rate if frame.time is None else frame.time
        observation = observe(frame, layout, self._buffer)
        if not isinstance(observation, Observation):
            if observation == "unsynced" and frame.status == "ok":
                self._say("The phase reference is too weak, or missing from some of the pulses.")
            return Report(frame.cpi, frame.start, time, observation)
        if not observation.has_history:
            return Report(frame.cpi, frame.start, time, "ok", observation.warnings)
        viewer = self._viewer if self._viewer is not None and self._viewer.wants_view() else None
        if viewer is not None:
            count = min(self._config.cpi_samples, _MOST_VIEW_SAMPLES)
            shown = observation.samples[layout.zero :][:count].copy()
        observation, plan, found = self._find(frame, observation, with_map=viewer is not None)
        warnings = observation.warnings + self._unexplained(found, plan)
        detections = self._detections(found, observation, plan, frame.start)
        variance = layout.origin_variance(observation.origin_variance)
        origin = None if variance is None else math.sqrt(variance) * self._config.medium.speed / 2
        report = Report(frame.cpi, frame.start, time, "ok", warnings, detections, origin)
        if viewer is not None and found.power_map is not None:
            power, delays, stretches = reduced_map(found.power_map, plan)
            train = self._config.train(frame.code)
            viewer.show(View(report, train, power, delays - layout.offset, stretches, shown))
        return report

    def _find(
        self, frame: Frame, observation: Observation, with_map: bool
    ) -> tuple[Observation, Plan, Estimates]:
        layout, near, passes = self._layout, None, 0
        while True:
            if layout.learns == "room":
                plan = layout.plan_of(observation.train, frame.code)
            elif not observation.measured:
                plan = layout.plan(frame.code, observation.turned)
            else:
                moving = "range_only" not in observation.warnings
                plan = Plan(observation.train, replace(layout.task, moving=moving))
            found = detect(
                observation.samples,
                observation.valid,
                observation.real,
                observation.peak,
                plan,
                with_map,
            )
            passes += 1
            if layout.learns:
                return observation, plan, with_doubts(found, observation, plan, layout.rows)
            if passes == MOST_PASSES or not (
                near := near_echoes(found, observation, plan, layout.config, near)
            ):
                return observation, plan, found
            frame = _relocked(frame, near, layout, self._buffer)
            again = observe(frame, layout, self._buffer, near.samples)
            if not isinstance(again, Observation):
                return observation, plan, found
            observation = again

    def _detections(
        self, found: Estimates, observation: Observation, plan: Plan, start: int
    ) -> tuple[Detection, ...]:
        config, echoes = self._config, found.echoes
        if self._layout.offset:
            echoes = [replace(echo, delay=echo.delay - self._layout.offset) for echo in echoes]
        truths = self._truth(start) if self._truth and echoes else ()
        cluttered = config.scene.cluttered or config.origin == "direct"
        paired = pair_with_truth(echoes, truths, (plan.units[0], plan.units[1]), cluttered)
        reference = observation.snr_of_reference(found.noise)
        return tuple(
            detection_of(echo, config.medium.speed, plan.task.moving, reference, truth)
            for echo, truth in zip(echoes, paired, strict=True)
        )

    def _unexplained(self, found: Estimates, plan: Plan) -> tuple[str, ...]:
        explained = sum(echo.snr for echo in found.echoes)
        # The leakage brings its own phases, so with it the LO is not to blame.
        if self._config.dwell is None or self._config.origin == "direct":
            return ("masked",) * (found.unexplained > explained)
        if found.unexplained <= _INCOHERENT_SHARE * explained:
            return ()
        self._say(
            "The echoes' phases are not coherent from pulse to pulse, so the hops give no wideband "
            f'accuracy; check radio.phase_reference = "{self._config.radio.phase_reference}"'
            + ("." if plan.task.moving else ", and that the targets stand still.")
        )
        return ("incoherent",)

    def _say(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            log.warning(text)


def _relocked(frame: Frame, near: NearEchoes, layout: Layout, buffer: Complexes) -> Frame:
    """The frame with the lock that the direct path gives without these echoes."""
    if not isinstance(frame.samples, Locked):
        return frame
    observe(frame, layout, buffer)
    buffer -= near.samples
    turn_pulses(buffer, layout, frame.samples.lock, 1)
    path = direct_path_of(layout.config, frame.code, layout.history)
    lock = path.improved(buffer, layout.zero, frame.samples.lock)
    return replace(frame, samples=replace(frame.samples, lock=lock))
