"""One worker's job: a frame in, its report out."""

import logging
from dataclasses import replace

import numpy as np

from rsfsdr.estimator.detection import Findings, detect
from rsfsdr.estimator.plan import Plan
from rsfsdr.stream.chunks import Truth
from rsfsdr.stream.conditioning import Observation, observe
from rsfsdr.stream.framing import Frame
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.maps import reduced_map
from rsfsdr.stream.near_echoes import MOST_PASSES, near_echoes, relocked
from rsfsdr.stream.recycling import Recycler
from rsfsdr.stream.reports import Detection, Report
from rsfsdr.stream.scoring import detection_of, pair_with_truth
from rsfsdr.stream.views import View, Viewer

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
        self._said: set[str] = set()

    def report(self, frame: Frame) -> Report:
        layout, rate = self._layout, self._config.radio.sample_rate
        time = frame.start / rate if frame.time is None else frame.time
        seen = observe(frame, layout, self._buffer)
        if not isinstance(seen, Observation):
            if seen == "unsynced" and frame.status == "ok":
                self._say("The phase reference is too weak, or missing from some of the pulses.")
            return Report(frame.cpi, frame.start, time, seen)
        if not seen.has_history:
            return Report(frame.cpi, frame.start, time, "ok", seen.warnings)
        viewer = self._viewer if self._viewer is not None and self._viewer.wants_view() else None
        if viewer is not None:
            count = min(self._config.cpi_samples, _MOST_VIEW_SAMPLES)
            shown = seen.samples[layout.zero :][:count].copy()
        seen, plan, found = self._find(frame, seen, with_map=viewer is not None)
        warnings = seen.warnings + self._unexplained(found, plan)
        detections = self._detections(found, seen, plan, frame.start)
        report = Report(frame.cpi, frame.start, time, "ok", warnings, detections)
        if viewer is not None and found.power_map is not None:
            power, delays, stretches = reduced_map(found.power_map, plan)
            train = self._config.train(frame.code)
            viewer.show(View(report, train, power, delays - layout.offset, stretches, shown))
        return report

    def _find(
        self, frame: Frame, seen: Observation, with_map: bool
    ) -> tuple[Observation, Plan, Findings]:
        layout, near, passes = self._layout, None, 0
        while True:
            if seen.train is layout.train(frame.code):
                plan = layout.plan(frame.code)
            else:
                moving = "range_only" not in seen.warnings
                plan = Plan(seen.train, replace(layout.task, moving=moving))
            found = detect(seen.samples, seen.heard, seen.real, seen.peak, plan, with_map)
            passes += 1
            if passes == MOST_PASSES or not (near := near_echoes(found, seen, plan, layout, near)):
                return seen, plan, found
            frame = relocked(frame, near, layout, self._buffer)
            again = observe(frame, layout, self._buffer, near.samples)
            if not isinstance(again, Observation):
                return seen, plan, found
            seen = again

    def _detections(
        self, found: Findings, seen: Observation, plan: Plan, start: int
    ) -> tuple[Detection, ...]:
        config, echoes = self._config, found.echoes
        if self._layout.offset:
            echoes = [replace(echo, delay=echo.delay - self._layout.offset) for echo in echoes]
        truths = self._truth(start) if self._truth and echoes else ()
        scene = config.scene
        cluttered = scene.clutter.count > 0 or scene.leakage_db is not None
        cluttered |= config.origin == "direct"
        paired = pair_with_truth(echoes, truths, (plan.units[0], plan.units[1]), cluttered)
        reference = seen.snr_of_reference(found.noise), seen.origin_variance
        return tuple(
            detection_of(echo, config.medium.speed, plan.task.moving, reference, truth)
            for echo, truth in zip(echoes, paired, strict=True)
        )

    def _unexplained(self, found: Findings, plan: Plan) -> tuple[str, ...]:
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
        if text not in self._said:
            self._said.add(text)
            log.warning(text)
