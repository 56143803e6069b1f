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
        if seen.train is layout.train(frame.code):
            plan = layout.plan(frame.code)
        else:
            plan = Plan(seen.train, replace(layout.task, moving="range_only" not in seen.warnings))
        viewer = self._viewer if self._viewer is not None and self._viewer.wants_view() else None
        if viewer is not None:
            count = min(self._config.cpi_samples, _MOST_VIEW_SAMPLES)
            shown = seen.samples[layout.zero :][:count].copy()
        found = detect(seen.samples, seen.heard, seen.real, seen.peak, plan, viewer is not None)
        warnings = seen.warnings + ("incoherent",) * self._is_incoherent(found, plan)
        detections = self._detections(found, seen, plan, frame.start)
        report = Report(frame.cpi, frame.start, time, "ok", warnings, detections)
        if viewer is not None and found.power_map is not None:
            power, delays, stretches = reduced_map(found.power_map, plan)
            train = self._config.train(frame.code)
            viewer.show(View(report, train, power, delays - layout.offset, stretches, shown))
        return report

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
        reference_snr = min(seen.reference_snr, seen.reference_energy / found.noise)
        return tuple(
            detection_of(echo, config.medium.speed, plan.task.moving, reference_snr, truth)
            for echo, truth in zip(echoes, paired, strict=True)
        )

    def _is_incoherent(self, found: Findings, plan: Plan) -> bool:
        # The leakage gives its own phases, and what is left of it says nothing about the LO.
        if self._config.dwell is None or self._config.origin == "direct":
            return False
        if found.unexplained <= _INCOHERENT_SHARE * sum(echo.snr for echo in found.echoes):
            return False
        self._say(
            "The echoes' phases are not coherent from pulse to pulse, so the hops give no wideband "
            f'accuracy; check radio.phase_reference = "{self._config.radio.phase_reference}"'
            + ("." if plan.task.moving else ", and that the targets stand still.")
        )
        return True

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning(text)
