"""Busy scenes through ``Receiver`` on one core, beside the grid map on the same samples."""

import rsfsdr
from benchmarks.figures import Figure
from benchmarks.peers import Peers
from benchmarks.replays import Accuracy
from benchmarks.timing import median_seconds, pinned
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.pipeline import estimated

_EIGHT = [
    {"range": 900 + 1400 * n, "velocity": (-1) ** n * (5 + 5 * n), "snr_db": 30} for n in range(8)
]
_STREET = {
    "radio.sync": "direct",
    "search.range": [0, 3000],
    "search.clutter": "remove",
    "scene.leakage_db": 80,
    "scene.clutter": {"count": 20, "range": [5, 200], "snr_db": [45, 65]},
    "scene.start_offset": "random",
    "scene.clock_offset_ppm": 2,
    "scene.carrier_offset": 11.6e3,
    "scene.phase_noise_deg": 0.5,
    "scene.phase_noise_corner": 100e3,
    "scene.targets": [
        {"range": 60, "velocity": 14, "snr_db": 40},
        {"range": 140, "velocity": -9, "snr_db": 28},
    ],
}
#: The preset and its overrides, and the least speed over the map's and over real time.
SCENES = {
    "One target": ("sdr", {}, 2.5, None),
    "Eight targets": ("sdr", {"scene.targets": _EIGHT}, 1.2, None),
    "The street with phase noise": ("sdr", _STREET, 0.7, None),
    "The street preset, with everything": ("street", {}, 0.7, None),
}


def main(quick: bool = False) -> list[Figure]:
    cpis, repeats = (4, 1) if quick else (128, 5)
    return [row for name in SCENES for row in _rows(name, cpis, repeats)]


def _rows(name: str, cpis: int, repeats: int) -> list[Figure]:
    preset, overrides, over_map, over_real_time = SCENES[name]
    config = rsfsdr.load_config(preset, overrides)
    samples = rsfsdr.simulate(config, cpis)[: cpis * config.cpi_samples]
    peers, receiver = Peers(config, samples), rsfsdr.Receiver(config)

    def receive() -> None:
        for chunk in samples.reshape(cpis, -1):
            receiver.push(chunk)
        receiver.flush()

    with pinned(1):
        seconds = median_seconds({"ours": receive, "map": peers.grid}, repeats)
    accuracy, each = str(_accuracy(config, cpis)), f"{1e3 * seconds['ours'] / cpis:.1f} ms a CPI"
    real_time = cpis * config.cpi_seconds / seconds["ours"]
    return [
        Figure(
            f"{name} / map", seconds["map"] / seconds["ours"], "×", over_map, None, each, accuracy
        ),
        Figure(f"{name} / real time", real_time, "×", over_real_time),
    ]


def _accuracy(config: rsfsdr.Config, cpis: int) -> Accuracy:
    reports = estimated(open_loopback(config, cpis), cpis=cpis)
    return Accuracy.of(reports, len(config.scene.targets))
