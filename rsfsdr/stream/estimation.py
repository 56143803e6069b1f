"""One worker's job: a frame in, its report out."""

import logging
import math
from dataclasses import replace

import numpy as np

from rsfsdr.background.doubts import with_doubts
from rsfsdr.estimator.array.channels import Channels
from rsfsdr.estimator.array.location import located
from rsfsdr.estimator.cpi import Cpi
from rsfsdr.estimator.decision.scene import Scene
from rsfsdr.estimator.detector import Findings, budget_for, detect
from rsfsdr.estimator.plan import Plan
from rsfsdr.results.reports import Detection, Report, Status
from rsfsdr.results.scoring import decibels, detection_of, pair_with_truth
from rsfsdr.results.soundings import Phase, Sounding
from rsfsdr.simd.arrays import Products
from rsfsdr.simd.recycling import Recycler
from rsfsdr.stream.channels import channels_of, small_data
from rsfsdr.stream.chunks import Truth
from rsfsdr.stream.conditioning import observe
from rsfsdr.stream.frames import Frame, Locked
from rsfsdr.stream.inspection import Inspection
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.views import Detail, Viewer
from rsfsdr.sync.near_echoes import MOST_PASSES, near_share
from rsfsdr.sync.observation import Observation
from rsfsdr.sync.pulse_pairs import has_random_phases

log = logging.getLogger(__name__)

#: Phases count as incoherent when the echoes leave this share of their energy unexplained.
_INCOHERENT_SHARE = 0.25
#: The SNR in each channel at which noise never hides an echo from one.
_SURELY_HEARD = 50.0


class Estimation:
    """It reuses its buffers, so each thread needs its own."""

    def __init__(
        self, layout: Layout, truth: Truth | None = None, viewer: Viewer | None = None
    ) -> None:
        self._layout, self._config, self._truth, self._viewer = layout, layout.config, truth, viewer
        self._buffers = [
            Recycler().empty((layout.size,), np.complex64) for _ in range(self._config.elements)
        ]
        self.said: set[str] = set()

    def report(self, frame: Frame) -> Report:
        layout, rate = self._layout, self._config.radio.sample_rate
        time = frame.start / rate if frame.time is None else frame.time
        heard = self._observe(frame)
        if isinstance(heard, str):
            if heard == "unsynced" and frame.status == "ok":
                self._say("The phase reference is too weak, or missing from some of the pulses.")
            return Report(frame.cpi, frame.start, time, heard)
        if not all(one.has_history for one in heard):
            return Report(frame.cpi, frame.start, time, "ok", _warnings(heard))
        detail = Detail.NOTHING if self._viewer is None else self._viewer.wants_view()
        heard, plan, found, calibrated = self._find(frame, heard)
        self._name_faults(frame, found)
        observation, warnings = heard[0], _warnings(heard) + self._unexplained(found, plan)
        warnings += ("crowded",) * (found.crowded and "incoherent" not in warnings)
        inspection, config = Inspection(layout, observation, found, frame.code), self._config
        phases = [inspection.phase(estimate) for estimate in found.estimates]
        detections = self._detections(found, observation, frame.start, phases, calibrated)
        variance = layout.origin_variance(observation.origin_variance)
        origin = None if variance is None else math.sqrt(variance) * config.medium.speed / 2
        least = decibels(found.sensitivity)
        report = Report(frame.cpi, frame.start, time, "ok", warnings, detections, origin, (), least)
        if self._viewer is not None and detail:
            self._viewer.show(inspection.view(report, detail))
        if not (config.tracking.enabled or config.watch.ranges):
            return report
        wanders = isinstance(frame.samples, Locked) and frame.samples.lock.wander is not None
        probe = inspection.probe(wanders) if config.watch.ranges else None
        return Sounding(**vars(report), phases=tuple(one for _, one in phases), probe=probe)

    def _observe(self, frame: Frame, near: Products | None = None) -> list[Observation] | Status:
        """Each of the frame's live channels."""
        layout, heard = self._layout, list[Observation]()
        decimates = (
            frame.samples is not None and not layout.learns and layout.plan(frame.code).decimation
        )
        for channel, buffer in zip(frame.live, self._buffers, strict=False):
            lead = heard[0] if heard else None
            seen = observe(frame.of_channel(channel), layout, buffer, near, not decimates, lead)
            if not isinstance(seen, Observation):
                return seen
            heard.append(seen)
        return heard

    def _plan(self, observation: Observation, frame: Frame) -> Plan:
        layout = self._layout
        live = () if frame.live == tuple(range(self._config.elements)) else frame.live
        if layout.learns == "room":
            return layout.plan_of(observation.train, frame.code, *live)
        if not observation.measured:
            return layout.plan(frame.code, *live)
        moving = "range_only" not in observation.warnings
        return Plan(observation.train, replace(layout.task_for(*live), moving=moving))

    def _find(
        self, frame: Frame, heard: list[Observation]
    ) -> tuple[list[Observation], Plan, Findings, bool]:
        """Also says whether the phases of an array's channels are known."""
        layout, near, plan = self._layout, None, self._plan(heard[0], frame)
        budget, stopped, calibrated = budget_for(plan), False, True
        # A calibration counts its delay from the lock as the static scene leaves it.
        movers_only = self._config.calibration is not None and self._config.dwell is None

        def is_pulled(scene: Scene) -> bool:
            nonlocal stopped
            affordable = near is None and budget.allows(2 * budget.spent)
            stopped = affordable and near_share(scene, heard[0], movers_only) is not None
            return stopped

        for passes in range(1, MOST_PASSES + 1):
            spent, stopped = budget.spent, False
            cpi: Cpi | Channels
            if len(heard) == 1:
                cpi = small_data(heard[0], plan)
            else:
                cpi, calibrated = channels_of(heard, frame, plan, layout)
            found = detect(cpi, plan, budget, None if layout.learns else is_pulled)
            if layout.learns:
                return heard, plan, with_doubts(found, heard, layout.rows), calibrated
            if passes == MOST_PASSES or not (stopped or budget.allows(budget.spent - spent)):
                break
            if (near := near_share(found.scene, heard[0], movers_only, near)) is None:
                break
            if isinstance(again := self._observe(frame, near), str):
                break
            heard, plan = again, self._plan(again[0], frame)
        return heard, plan, found, calibrated

    def _detections(
        self,
        found: Findings,
        observation: Observation,
        start: int,
        phases: list[tuple[float, Phase]],
        calibrated: bool,
    ) -> tuple[Detection, ...]:
        config, space = self._config, found.scene.space
        echoes = [located(echo, space) for echo in found.estimates]
        if self._layout.offset:
            echoes = [replace(echo, delay=echo.delay - self._layout.offset) for echo in echoes]
        truths = self._truth(start) if self._truth and echoes else ()
        paired = pair_with_truth(echoes, truths, space.units, config.cluttered)
        reference, speed = (
            observation.snr_of_reference(found.scene.model.noise),
            config.medium.speed,
        )
        return tuple(
            detection_of(echo, speed, space.task.moving, reference, truth, phase, calibrated)
            for echo, truth, (phase, _) in zip(echoes, paired, phases, strict=True)
        )

    def _name_faults(self, frame: Frame, found: Findings) -> None:
        for fault in frame.faults:
            self._say(fault)
        bearing = found.estimates[0].echo.bearing if found.estimates else None
        if bearing and found.estimates[0].snr > _SURELY_HEARD * len(frame.live):
            for channel, heard in zip(frame.live, bearing.heard, strict=True):
                if not heard:
                    self._say(
                        f"Channel {channel} does not hear what the others do, and gives no "
                        "azimuth; check its cable and its gain."
                    )

    def _unexplained(self, found: Findings, plan: Plan) -> tuple[str, ...]:
        explained = sum(echo.snr for echo in found.estimates)
        # The leakage brings its own phases, so with it the LO is not to blame.
        if self._config.dwell is None or self._config.origin == "direct":
            return ("masked",) * (found.unexplained > explained)
        if found.unexplained <= _INCOHERENT_SHARE * explained:
            return ()
        if plan.task.moving and not has_random_phases(found.scene, self._config.waveform.step):
            return ("masked",) * (found.unexplained > explained)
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


def _warnings(heard: list[Observation]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(word for one in heard for word in one.warnings))
