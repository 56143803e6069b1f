"""What is read off an estimated CPI beside its detections: phases, watched ranges and views."""

import cmath
import math
from functools import cached_property

import numpy as np

from rsfsdr.estimator.array.channels import scene_in
from rsfsdr.estimator.array.echo_model import ArrayModel
from rsfsdr.estimator.cpi import cpi_of
from rsfsdr.estimator.decision.estimates import Estimate
from rsfsdr.estimator.detector import Findings
from rsfsdr.estimator.disturbance.clutter import envelope_overlap
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.maps import cleaned_map, range_offset, range_profile
from rsfsdr.estimator.model.echo_model import PulseModel
from rsfsdr.estimator.phases import direct_phase, phase_of, slow_times
from rsfsdr.estimator.still_scene import carrier_means, without_movers
from rsfsdr.results.reports import Report
from rsfsdr.results.soundings import Phase, Probe
from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.views import Detail, Picture, RangeVelocityMap, View
from rsfsdr.sync.observation import Observation


class Inspection:
    def __init__(self, layout: Layout, seen: Observation, found: Findings, code: int) -> None:
        self._layout, self._seen, self._found, self._code = layout, seen, found, code
        #: As the first channel has it.
        self._scene = scene_in(found.scene, 0)
        model = self._scene.model
        assert isinstance(model, PulseModel)
        self._model, self._pulses = model, model.disturbance.cpi.pulses

    def phase(self, estimate: Estimate) -> tuple[float, Phase]:
        """Its ``phase_rad``, and what a track follows."""
        layout, config, model = self._layout, self._layout.config, self._model
        time = (model.plan.train.starts.item(-1) + model.space.pri) / 2
        mean, middle, excess = phase_of(
            estimate.echo, model.space, self._pulses, layout.carrier, time
        )
        variance = excess * (2 * estimate.local_noise - 1) / (2 * estimate.significance)
        variance += 1 / (2 * self._seen.snr_of_reference(self._found.scene.model.noise))
        wavenumber = 2 * math.tau * layout.carrier / config.medium.speed
        followed = Phase(
            mean - self._reference,
            variance,
            wavenumber,
            math.sqrt(12 * self._pulses.mean_square),
            time,
        )
        return math.remainder(middle - self._reference, math.tau), followed

    def probe(self, wanders: bool) -> Probe:
        layout, config, (samples, disturbance) = self._layout, self._layout.config, self._still
        delays = 2 * np.array(config.watch.ranges) / config.medium.speed + layout.offset
        if (array := self._model.space.task.array) is not None:
            ahead = np.array(config.watch.ranges) / config.medium.speed
            delays = np.array([array.delays(one, 0.0)[0] for one in ahead.tolist()])
        direct, count, envelope = (
            layout.task.direct_path,
            config.waveform.pulses,
            self._seen.train.envelope,
        )
        values, variances, times = carrier_means(
            samples, disturbance, np.r_[delays, [0.0] * direct], config.carriers, count
        )
        leaks = np.exp(1j * math.tau * np.outer(delays, config.carriers))
        leaks *= envelope_overlap(envelope, delays)[:, None]
        return Probe(
            config.carriers,
            values[: delays.size],
            variances[: delays.size],
            values[-1] if direct else None,
            leaks if direct else None,
            wanders,
            self._seen.real,
            envelope.rms_bandwidth,
            ((self._model.space.pri - envelope.width - delays.mean()) / 2 - times)
            / config.cpi_seconds,
        )

    def view(self, report: Report, detail: Detail) -> View:
        layout, scene, count = self._layout, self._found.scene, self._layout.config.waveform.pulses
        echoes = [estimate.echo for estimate in self._found.estimates]
        parts = slow_times(echoes, scene, layout.carrier, self._reference if echoes else 0.0)
        own, left = (part[:, -count:].astype(np.complex64) for part in parts)
        return View(report, own, left, self._picture(detail) if detail >= Detail.MAP else None)

    def _picture(self, detail: Detail) -> Picture:
        layout, axes, config = self._layout, self._layout.axes, self._layout.config
        power = 10 * np.log10(cleaned_map(self._found.scene, axes))
        ranges = axes.ranges - layout.offset * config.medium.speed / 2
        return Picture(
            RangeVelocityMap(power, ranges, axes.velocities),
            self._still_profile() if detail == Detail.STILL else None,
            config.train(self._code),
        )

    def _still_profile(self) -> Complexes:
        layout, (samples, disturbance) = self._layout, self._still
        ranges = layout.axes.ranges - range_offset(self._scene.space, 0)
        still = range_profile(samples, disturbance.plan, disturbance.cpi.pulses, ranges)
        if layout.task.direct_path:
            still *= cmath.exp(-1j * direct_phase(None, samples, disturbance.cpi.pulses))
        return (still / math.sqrt(disturbance.noise.power)).astype(np.complex64)

    @cached_property
    def _reference(self) -> float:
        """The phase of the direct path. A room's equaliser has already taken it out."""
        layout, subtracted, model = self._layout, self._seen.subtracted, self._found.scene.model
        if not layout.task.direct_path or layout.learns == "room":
            return 0.0
        own = cmath.phase(model.gains[0]) if isinstance(model, ArrayModel) else 0.0
        if subtracted:
            return direct_phase(None, subtracted.scene.astype(np.complex64), self._pulses) - own
        source, scene = self._model.disturbance.losses.cleaned.source, self._scene
        return (
            direct_phase(None if layout.task.remove_clutter else scene, source, self._pulses) - own
        )

    @cached_property
    def _still(self) -> tuple[Complexes, Disturbance]:
        """The samples with the still scene in them, and their disturbance."""
        seen = self._seen
        if seen.subtracted is None:
            return without_movers(self._scene), self._model.disturbance
        scene, residual = (part.astype(np.complex64) for part in seen.subtracted[:2])
        plan, peak = self._layout.plan(self._code), float(np.abs(scene).max())
        return scene + residual, Disturbance.of(
            cpi_of(residual, seen.valid, seen.real, peak, plan), plan
        )
