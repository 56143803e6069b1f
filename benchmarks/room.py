"""The ``room`` preset: its speed, the time from a sound to its report, and its accuracy."""

import json
import math
import shutil
import statistics
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.figures import Figure
from benchmarks.timing import pinned
from rsfsdr import Config, load_config, simulate
from tests.background import rooms
from tests.radios.audio.sound_server import RATE, SoundServer
from tests.runs import run


def main(quick: bool = False) -> list[Figure]:
    config = load_config("room", {"tracking.enabled": True})
    return [_speed(config, quick), _latency(2 if quick else 20), *_hands(config, quick)]


def _speed(config: Config, quick: bool) -> Figure:
    cpis, rounds = (8, 1) if quick else (200, 5)
    samples, speeds = simulate(config, cpis), []
    with pinned(1):
        for _ in range(rounds + 1):
            began = time.process_time()
            rooms.receive(config, samples)
            speeds.append(cpis * config.cpi_seconds / (time.process_time() - began))
    note = f"{min(speeds[1:]):.3g} to {max(speeds[1:]):.3g}"
    name = "Receiving and tracking on one core, by CPU time"
    return Figure(name, statistics.median(speeds[1:]), "× real time", at_least=10, note=note)


def _latency(clicks: int) -> Figure:
    """From asking PulseAudio for a click at full scale, to reading the report that says clipped."""
    name, delays = "From a sound to its report, through PulseAudio: the longest", []
    if not shutil.which("pulseaudio"):
        return Figure(name, math.nan, "s", at_most=0.3, note="PulseAudio is not installed")
    with tempfile.TemporaryDirectory() as folder, closing(SoundServer(Path(folder))) as server:
        soundfile.write(Path(folder, "click.wav"), np.ones(24), RATE, "FLOAT")
        server.control("upload-sample", str(Path(folder, "click.wav")), "click")
        with server.start("run room --audio default --track --out -") as child:
            searching, clipped = threading.Event(), threading.Event()

            def read() -> None:
                for report in map(json.loads, child.stdout):
                    if "clipped" in report["warnings"]:
                        clipped.set()
                    elif report["status"] == "ok" and not report["warnings"]:
                        searching.set()

            threading.Thread(target=read, daemon=True).start()
            for pause in np.random.default_rng(1).uniform(0.3, 0.6, clicks):
                searching.wait(300)
                time.sleep(pause)
                clipped.clear()
                began = time.monotonic()
                server.control("play-sample", "click", "air")
                if clipped.wait(2):
                    delays.append(time.monotonic() - began)
    note = (
        f"median {statistics.median(delays or [math.nan]):.3f} s; {len(delays)} of {clicks} clicks"
    )
    return Figure(name, max(delays, default=math.nan), "s", at_most=0.3, note=note)


def _hands(config: Config, quick: bool) -> list[Figure]:
    """A waving hand, 50 ppm off, in drawn rooms, any measured one, and among people."""
    seeds, seconds = (range(1), 3) if quick else (range(100, 108), 12)
    places = {
        "drawn rooms": [rooms.drawn_room(0.3 + 0.1 * n, seed) for n, seed in enumerate(seeds)]
    }
    if (measured := rooms.measured_room()) is not None:
        places["the measured room"] = [measured] * len(seeds)
    results = {}
    for name, responses in places.items():
        takes = (
            rooms.record(config, room, rooms.waving, seconds, seed, ppm=50)
            for seed, room in zip(seeds, responses, strict=True)
        )
        results[name] = [rooms.score(rooms.receive(config, one), rooms.waving) for one in takes]
    for key, level in (("speech_db", 30), ("claps_db", 50)):
        keys = {f"scene.room.{key}": level, "scene.clock_offset_ppm": 50, "tracking.enabled": True}
        cpis = round(seconds / config.cpi_seconds)
        runs = (run("room", keys | {"scene.seed": seed}, cpis) for seed in seeds)
        results[f"{key} = {level}"] = [rooms.score(one, rooms.simulated_hand(one)) for one in runs]
    figures = []
    for name, scores in results.items():
        mean = rooms.Score(*np.mean(scores, axis=0))
        figures += [
            Figure(f"{name}: the hand is the strongest", 100 * mean.found, "%", at_least=90),
            Figure(
                f"{name}: range RMSE",
                1e3 * mean.rmse,
                "mm",
                at_most=3.5,
                accuracy=f"{mean.sigmas:.2f}",
            ),
            Figure(f"{name}: unflagged false detections", 100 * mean.false, "%", at_most=2),
            Figure(f"{name}: more than one detection", 100 * mean.crowded, "%"),
            Figure(f"{name}: tracks in a run", max(one.tracks for one in scores), at_most=1),
        ]
    return figures
