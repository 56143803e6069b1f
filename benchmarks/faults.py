"""Each cause, injected into a preset's simulated samples, and a user who follows the advice."""

import re
import shlex
from dataclasses import dataclass

import numpy as np

import rsfsdr
from rsfsdr.config import Config, with_overrides
from rsfsdr.diagnosis.windows import velocities_of
from rsfsdr.simulator import truth_of
from rsfsdr.stream.chunks import Chunk, Source
from rsfsdr.stream.pipeline import estimated, process
from rsfsdr.stream.watchdog import Watchdog
from rsfsdr.waveform.kinematics import range_of, velocity_of

CPIS = 5
#: For each preset: another sample rate, an offset of the hops, and a range outside the window.
OTHERS = {
    "sdr": (25e6, 700e3, 19e3),
    "paper": (125e6, 5e6, 640),
    "sonar": (44_100, 1500, 12.5),
    "field": (25e6, 700e3, 19e3),
    "street": (25e6, 700e3, 900),
    "room": (44_100, -1500, 1.8),
    "retune": (2.5e6, 0, 10e3),
}


@dataclass
class Case:
    """What the user has, and the config that describes it rightly."""

    config: Config
    samples: np.ndarray
    right: Config
    full_scale: float | None = None


def inject(preset, fault, snr_db=35, seed=1, overrides=None, cpis=CPIS):
    config = rsfsdr.load_config(preset, overrides or {})
    targets = [config.scene.targets[0].model_dump(exclude_none=True) | {"snr_db": snr_db}]
    config = with_overrides(config, {"scene.targets": targets, "scene.seed": seed})
    rate, offset, far = OTHERS[preset]
    wave = config.waveform
    moved = {"radio.center": config.center - offset}
    outside = {key: value for key, value in targets[0].items() if key != "delay"} | {"range": far}
    outside.pop("loop", None)
    fast = {key: value for key, value in targets[0].items() if key != "stretch"}
    fast["velocity"] = 1.3 * velocities_of(config)[1]
    changes = {
        "no_pulses": {"scene.targets": [], "scene.clutter.count": 0},
        "rate": {"radio.sample_rate": rate},
        "pri": {"waveform.pri": 1.25 * wave.pri},
        "width": {"waveform.pulse_width": 2.5 * wave.pulse_width},
        "seed": {"waveform.seed": 42},
        "code": {"waveform.code": "dumbbell" if wave.code == "costas" else "linear"},
        "off_center": moved if config.center else {"waveform.carrier": wave.carrier + offset},
        "start": {"scene.leakage_db": snr_db + 20, "scene.start_offset": 2.3 * config.cpi_samples},
        "velocity": {"scene.targets": [fast]},
        "range": {"scene.targets": [outside]},
    }.get(fault, {})
    right = with_overrides(config, changes)
    samples = rsfsdr.simulate(right, cpis)
    parts = samples.view(np.float32)
    if fault == "no_pulses":
        parts[:] = np.random.default_rng(seed).normal(0, 0.01, parts.shape)
    elif fault == "mirrored":
        samples = (samples.imag + 1j * samples.real).astype(np.complex64)
    elif fault == "clipping":  # by a strong tone
        tone = 3000 * samples.std() * np.exp(0.9j * np.arange(samples.shape[-1]))
        samples += tone if config.center else tone.real
        parts[:] = (parts / parts.std() * 10).clip(-1, 1)
    elif fault == "under_step":
        parts[:] = (
            np.rint(parts * (0.5 / np.quantile(np.abs(parts), 1 - 5 / config.cpi_samples))) / 128
        )
    return Case(config, samples, right, 1.0 if fault == "clipping" else None)


def source_of(config, samples, full_scale=None):
    return Source(
        config, lambda stop: (c for c in [Chunk(samples, 0, False, full_scale)]), "x", cpis=CPIS
    )


def diagnosed(case):
    watchdog = Watchdog(case.config, estimated)
    reports = list(
        process(source_of(case.config, case.samples, case.full_scale), watchdog=watchdog)
    )
    watchdog.finish()
    return watchdog, reports


def followed(case, sentence):
    """The reports of a user who types every flag in the sentence."""
    settings = [shlex.split(text)[0].rstrip(".,") for text in re.findall(r"--set (\S+)", sentence)]
    samples = case.samples
    if "--swap-iq" in sentence:
        samples = (samples.imag + 1j * samples.real).astype(np.complex64)
    return list(estimated(source_of(with_overrides(case.config, settings), samples)))


def misses(case, reports):
    """The median miss of the first target's range or velocity, whichever is worse, in √CRLB."""
    truth, speed, found = truth_of(case.right), case.config.medium.speed, []
    for report in reports:
        delay, stretch = truth(report.start_sample)[0]
        place, velocity = range_of(delay, stretch, speed), velocity_of(stretch, speed)
        errors = [
            max(
                abs(one.range_m - place) / one.crlb_std.range_m,
                abs(one.velocity_mps - velocity) / one.crlb_std.velocity_mps,
            )
            for one in report.detections
        ]
        found.append(min(errors, default=np.inf))
    return np.median(found)
