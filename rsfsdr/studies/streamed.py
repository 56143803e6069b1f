"""Trials as the CPIs of a simulated stream, through the whole receiver."""

import math
from contextlib import closing

import numpy as np

from rsfsdr.background.choice import learning_cpis
from rsfsdr.config import Config, with_overrides
from rsfsdr.estimator.disturbance.clutter import HISTORY
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.simulator.clocks import Timeline
from rsfsdr.simulator.elements import Element
from rsfsdr.simulator.motion import target_motions
from rsfsdr.simulator.paths import echo_paths
from rsfsdr.stream.pipeline import estimated
from rsfsdr.theory.crlb import Moments, moments
from rsfsdr.theory.shapes import Doubles
from rsfsdr.theory.sidelobes import MAIN_LOBE
from rsfsdr.waveform.draws import words
from rsfsdr.waveform.train import PulseTrain


def streamed_errors(
    config: Config, snr_db: float, trials: range, batch: int
) -> tuple[list[PulseTrain], Doubles]:
    """The train of each trial, and the first target's error as [trial, 2]; NaN if it is missed.

    Each batch is a stream of its own, with a scene seed of its own. Where the codes repeat less
    often than the batches do, it has codes of its own too.
    """
    config = with_overrides(
        config,
        {
            "scene.targets.0.snr_db": snr_db,
            "scene.seed": _seed(f"scene {config.scene.seed} at {snr_db:g} dB", trials.start),
            "waveform.seed": config.waveform.seed + trials.start * (config.code_period > batch),
            # Clutter removal may join CPIs, and then needs the target to move through them.
            "scene.motion": "continuous" if config.search.clutter == "remove" else "repeat",
        },
    )
    timeline, target = Timeline(config), target_motions(config)[0]
    direct = config.radio.sync == "direct"
    settling = HISTORY if config.search.clutter == "remove" or direct else 0
    if learning := learning_cpis(config):
        # A CPI that the start of the stream cuts short is learned a period later.
        settling = learning + config.code_period
    first = settling + max(math.ceil(timeline.cpi_at(0)), 0) * direct
    trains = [config.train(first + trial) for trial in range(len(trials))]
    errors = np.full((len(trials), 2), np.nan)
    # The stream goes on past the last trial, so that a shorter batch gives the same numbers.
    with closing(estimated(open_loopback(config))) as reports:
        for report in reports:
            when = timeline.cpi_of(report.start_sample) if direct else report.cpi
            # Rounding halves to even would give two reports one number.
            cpi = math.floor(when + 0.5)
            if cpi - first >= len(trials):
                break
            places = [(one.delay_s, one.stretch) for one in report.detections]
            if places and cpi >= first:
                truth = target.place_in(when)
                misses = np.array(places, dtype=np.float64) - truth
                about = moments(trains[cpi - first], *target.place_in(0))
                distances = about.distance(misses[:, 0], misses[:, 1], truth[1])
                nearest = int(distances.argmin())
                if not _is_another_echo(
                    config, when, np.array(places[nearest]), about, distances[nearest]
                ):
                    errors[cpi - first] = misses[nearest]
    return trains, errors


def _is_another_echo(
    config: Config, cpi: float, place: Doubles, about: Moments, distance: float
) -> bool:
    """Whether a detection sits on the peak of some other echo of the scene."""
    if distance <= MAIN_LOBE:
        return False
    paths = echo_paths(config, Element(config.medium.speed))
    others = [path.motion.place_in(cpi) for path in paths[1:]]
    misses = place - np.reshape(others, (-1, 2))
    return bool(np.any(about.distance(misses[:, 0], misses[:, 1], place[1]) <= MAIN_LOBE))


def _seed(name: str, first: int) -> int:
    return int(words(f"rsfsdr/study/{name}/{first}", 1)[0]) >> 1
