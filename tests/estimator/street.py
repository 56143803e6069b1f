"""Cars under the leakage, from formulas that share no code with the simulator or the estimator."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.linalg
import scipy.signal

import rsfsdr
from tests.runs import noise

C = 299_792_458.0
CARS = ((60.0, 14.0, 40.0), (140.0, -9.0, 28.0))
EVERYTHING = ("wind", "phase", "wander", "wifi", "image")
SCENES = [(), *((effect,) for effect in EVERYTHING), ("wind", "phase"), EVERYTHING]
#: Every echo has ended this many samples after its pulse began.
NEAR = 112
PHASE_STD, PHASE_CORNER, BETA = np.radians(0.5), 100e3, 8.0
WIFI_DB, WIFI_SECONDS, WIFI_DUTY = 30.0, 300e-6, 0.05


def cars_in(effects):
    return (CARS[0], (140.0, -9.0, 30.0)) if effects == EVERYTHING else CARS


@cache
def _noise_pool():
    return noise(np.random.default_rng(13), 3_000_000)


@dataclass
class Street:
    """``effects`` are any of wind, phase, wander, wifi and image. The noise has unit power."""

    effects: tuple[str, ...] = ()
    cars: tuple[tuple[float, float, float], ...] = CARS
    seed: int = 0
    keys: dict | None = None
    #: The receive element's place in metres, and its number. A car's azimuth follows its SNR.
    place: float = 0.0
    channel: int = 0

    def __post_init__(self):
        keys = {"search.clutter": "remove", "search.range": [0, 3000], "scene.targets": []}
        self.separate = bool({"wander", "image"} & set(self.effects))
        keys |= {"radio.sync": "direct"} if self.separate else {}
        self.config = rsfsdr.load_config("sdr", keys | (self.keys or {}))
        self.rng = rng = np.random.default_rng([self.seed, 1])
        self.still = [
            (0.0, 80.0),
            *zip(rng.uniform(5, 200, 20), rng.uniform(45, 65, 20), strict=True),
        ]
        self.trees = list(zip(rng.uniform(20, 200, 20), rng.uniform(42, 57, 20), strict=True))
        self.trees *= "wind" in self.effects
        self.still += self.trees
        self.phases = np.exp(2j * np.pi * rng.random(len(self.still)))
        #: By their ranges. The trees stand together, so that the elements hear their wind alike.
        angles = np.random.default_rng([self.seed, 2]).uniform(-1, 1, len(self.still) + 1)
        self.azimuths = {r: angle for (r, _), angle in zip(self.still, angles, strict=False)}
        self.azimuths |= {r: 0.8 * angles[-1] + 0.2 * self.azimuths[r] for r, _ in self.trees}
        self.azimuths |= {car[0]: np.radians(car[3]) for car in self.cars if len(car) > 3}
        wave = self.config.waveform
        self.rate, self.fast = self.config.radio.sample_rate, np.arange(NEAR)
        self.slow = np.arange(wave.pulses) * wave.pri

    def echo(self, cpi, range_, velocity, snr_db, *_):
        """[pulse, sample], with each pulse's LO phase left out."""
        return self._pulses(self.config.train(cpi).carriers, self.slow, range_, velocity, snr_db)

    def _pulses(self, carriers, starts, range_, velocity, snr_db):
        wave, time = self.config.waveform, self.fast / self.rate
        delay = 2 * (range_ + velocity * (starts[:, None] + time)) / (C + velocity)
        if self.place:
            seen, angle = C * delay / 2, self.azimuths[range_]
            delay = delay + (np.abs(seen * np.exp(1j * angle) - 1j * self.place) - seen) / C
        x = np.clip((time - delay) / wave.pulse_width, 0, 1)
        turns = (carriers - self.config.center) * time - carriers * delay
        shape = (x * (1 - x)) ** 3
        energy = np.sum(shape**2) * wave.pulses / len(starts)
        return shape * np.exp(2j * np.pi * turns) * 10 ** (snr_db / 20) / np.sqrt(energy)

    @cached_property
    def _still_echoes(self):
        """[point, carrier, sample]; the trees come last."""
        carriers = np.sort(self.config.carriers)[:, None]
        starts = np.zeros(len(carriers))
        return np.array([self._pulses(carriers, starts, r, 0.0, snr) for r, snr in self.still])

    def _slots(self, cpi):
        return np.abs(self.config.train(cpi).carriers - np.sort(self.config.carriers)).argmin(
            axis=1
        )

    def scene(self, cpi):
        return np.tensordot(self.phases, self._still_echoes, 1)[self._slots(cpi)]

    def sway_correlation(self):
        width = 4 * np.pi * self.config.waveform.carrier / (C * BETA)
        return 1 / (1 + (width * (self.slow[:, None] - self.slow)) ** 2)

    def samples(self, cpis):
        """The cars start again in every CPI, and the trees sway anew."""
        config, rng, pool = self.config, self.rng, _noise_pool()
        powers, vectors = np.linalg.eigh(self.sway_correlation())
        root = vectors * np.sqrt(np.maximum(powers, 0))
        rows = np.zeros((cpis + 1, self.slow.size, NEAR), complex)
        for cpi, near in enumerate(rows):
            near += self.scene(cpi)
            slots = self._slots(cpi)
            for tree in self._still_echoes[len(self.still) - len(self.trees) :]:
                near += tree[slots] * (root @ noise(rng, len(root)))[:, None]
            for car in self.cars:
                near += self.echo(cpi, *car) * np.exp(2j * np.pi * rng.random())
        rows = rows.reshape(-1, NEAR)
        time = np.arange(len(rows))[:, None] * config.waveform.pri + self.fast / self.rate
        phase = -2 * np.pi * (config.center * time[:, :1] % 1)
        if "phase" in self.effects:
            pole = np.exp(-2 * np.pi * PHASE_CORNER / self.rate)
            steps = rng.standard_normal(rows.shape) * np.sqrt(1 - pole**2)
            steps[:, 0] = rng.standard_normal(len(rows))
            phase = phase + PHASE_STD * scipy.signal.lfilter([1], [1, -pole], steps)
        if self.separate:
            phase = phase + 2 * np.pi * 11.6e3 * time
        if "wander" in self.effects:
            seconds = np.diff(time.ravel(), prepend=0)
            walk = np.cumsum(rng.standard_normal(time.size) * np.sqrt(2 * np.pi * seconds))
            phase = phase + np.pi * 5 * time**2 + walk.reshape(time.shape)
        size = config.cpi_samples
        starts = rng.integers(pool.size - size, size=cpis + 1)
        starts = (starts + 700_001 * self.channel) % (pool.size - size)
        samples = np.concatenate([pool[start : start + size] for start in starts])
        samples.reshape(len(rows), -1)[:, :NEAR] += rows * np.exp(1j * phase)
        if "wifi" in self.effects:
            length = round(WIFI_SECONDS * self.rate)
            for start in rng.integers(
                samples.size - length, size=round(WIFI_DUTY * samples.size / length)
            ):
                samples[start : start + length] += noise(rng, length) * 10 ** (WIFI_DB / 20)
        if "image" in self.effects:
            samples += samples.conj() * np.complex64(10**-1.5 * np.exp(1j))
        return samples

    def reports(self, cpis):
        return rsfsdr.Receiver(self.config).push(self.samples(cpis))[:cpis]

    def velocity_bounds(self, cpi=0):
        """The σ of each car's velocity for a receiver that knows the covariance.

        Each pulse is reduced to its lowest Slepian sequences. A wandering LO counts as a phase of
        any size for each pulse, and Wi-Fi costs the share of the samples that it hits.
        """
        count, carriers = self.slow.size, self.config.train(cpi).carriers
        tones = np.exp(-2j * np.pi * (carriers - self.config.center) * self.fast / self.rate)
        basis = scipy.signal.windows.dpss(NEAR, 3.5, 7)

        def real(values):
            return np.sqrt(2) * np.stack([values.real, values.imag], axis=-1)

        def reduced(pulses):
            return real((pulses * tones) @ basis.T).reshape(count, -1)

        size = 2 * len(basis)
        covariance = np.eye(count * size) + 1e8 * np.kron(carriers == carriers.T, np.eye(size))
        sway = np.kron(self.sway_correlation(), np.ones((size, size)))
        trees = [
            reduced(u * self.echo(cpi, r, 0.0, snr)).ravel()
            for r, snr in self.trees
            for u in (1, 1j)
        ]
        if trees:
            covariance += sway * (np.transpose(trees) @ trees) / 2
        lags = np.abs(self.fast[:, None] - self.fast) / self.rate
        jitter = PHASE_STD**2 * np.exp(-2 * np.pi * PHASE_CORNER * lags) * ("phase" in self.effects)
        jitter = jitter + ("wander" in self.effects)
        slopes = real((1j * self.scene(cpi) * tones)[..., None] * basis.T).reshape(count, NEAR, -1)
        covariance += scipy.linalg.block_diag(*(slopes.transpose(0, 2, 1) @ jitter @ slopes))
        columns = []
        for range_, velocity, snr in self.cars:
            echo = self.echo(cpi, range_, velocity, snr)
            by_range = (self.echo(cpi, range_ + 1e-7, velocity, snr) - echo) / 1e-7
            by_range += echo * (4j * np.pi * self.config.waveform.carrier / C)
            by_velocity = (self.echo(cpi, range_, velocity + 1e-4, snr) - echo) / 1e-4
            columns += [reduced(part).ravel() for part in (echo, 1j * echo, by_range, by_velocity)]
        fisher = columns @ scipy.linalg.solve(covariance, np.transpose(columns), assume_a="pos")
        fisher *= 1 - WIFI_DUTY * ("wifi" in self.effects)
        return np.sqrt(np.linalg.inv(fisher).diagonal()[3::4])


def errors_of(report, detection, car):
    """Of range and velocity, over their error bars."""
    bars = (
        np.hypot(detection.crlb_std.range_m, report.origin_std_m or 0),
        detection.crlb_std.velocity_mps,
    )
    return np.array([detection.range_m - car[0], detection.velocity_mps - car[1]]) / bars


def is_near(range_, velocity, car):
    """Within half a resolution cell."""
    return abs(range_ - car[0]) < 4.5 and abs(velocity - car[1]) < 1


def sightings(reports, car):
    """The (report, detection) pairs of the car."""
    return [
        (report, found)
        for report in reports
        for found in report.detections
        if is_near(found.range_m, found.velocity_mps, car)
    ]


def is_sure(detection):
    return not detection.warnings and detection.p_wrong_peak < 0.01
