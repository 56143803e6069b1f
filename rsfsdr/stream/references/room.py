"""The sound of a room: lock on its still scene, subtract that, and undo the loudspeaker."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rsfsdr.background.alignment import Aligner, Alignment, is_in_step, rough_delay
from rsfsdr.background.equaliser import Equaliser
from rsfsdr.background.loudspeaker import response_of
from rsfsdr.background.periodic import PeriodicBackground
from rsfsdr.simd.arrays import Doubles
from rsfsdr.stream.backlog import Backlog
from rsfsdr.stream.frames import Frame, Locked
from rsfsdr.stream.framing import Attempt, State
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.references.elements import Element
from rsfsdr.stream.references.heard import Heard, Reader
from rsfsdr.stream.subtraction import RESOLUTION, cleared, learning
from rsfsdr.sync.direct_sound import DirectSound, band_interpolator, rms_frequency
from rsfsdr.sync.lock import MOST_CLOCK, MOST_TAPS, Lock
from rsfsdr.sync.observation import Observation, Subtracted
from rsfsdr.sync.resampling import resample
from rsfsdr.sync.tones import steady_tones
from rsfsdr.waveform.train import PulseTrain

#: A delay of so many samples leaves under −80 dB when it is taken to first order.
_LINEAR = 0.005
_MOST_STEPS = 5
#: The clock is a mean over so many CPIs, and the loudspeaker is measured anew after so many.
_CLOCK_CPIS, _RESPONSE_CPIS = 8, 32
#: After so many new locks in a row that do not fit the background, the room is learned anew.
_MOST_MISFITS = 3


class Room(Element):
    """One code period gives the clock, and the next few the background.

    Where clutter is kept, the background serves the lock alone, and the samples lose only tones.
    """

    def __init__(self, layout: Layout, channel: int = 0) -> None:
        self._layout, self._rows, config = layout, layout.rows, layout.config
        self._config, self._length = config, config.cpi_samples
        self._taps, self._period = band_interpolator(config), config.code_period * self._length
        #: How far a rough lock may be from the exact one.
        self._play = self._rows.span + math.ceil(2 * MOST_CLOCK * self._period)
        slack = self._play + MOST_TAPS + math.ceil(MOST_CLOCK * layout.size)
        self.reach = -layout.zero - slack, layout.size - layout.zero + slack
        self.acquirer, self._reader = DirectSound(config), Reader(layout, self.reach, channel)
        self._bandwidth, self._aligner = rms_frequency(config), Aligner(self._rows)
        #: The next CPI's lock, while this channel of an array follows another.
        self._next: Lock | None = None
        self._forget()

    def _forget(self) -> None:
        self._background = PeriodicBackground(self._rows)
        #: The first CPI that was heard and its code, until that code comes again.
        self._first: tuple[Doubles, int] | None = None
        self._clock: float | None = None
        self._followed = self._misfits = self._reported = 0
        self._equaliser: Equaliser | None = None

    def measure(self, backlog: Backlog, attempt: Attempt) -> tuple[Frame, Lock | None]:
        cpi, lock, state, _ = attempt
        if not isinstance(heard := self._reader.read(backlog, attempt), Heard):
            return Frame(cpi, lock.start, heard), None
        scaled = heard._replace(samples=heard.samples / np.float32(heard.reading.peak or 1.0))
        lock = lock._replace(clock=self._clock or 0.0)
        if state is State.ACQUIRE and self._clock is None:
            self._first = None
        if (scene := self._background.expected(lock.code)) is None:
            outcome = self._begin(scaled, lock, state)
        else:
            outcome = self._follow(scaled, lock, scene, state)
        if outcome is None:
            self._misfits += state is State.ACQUIRE
            if self._misfits == _MOST_MISFITS:
                self._forget()
            return Frame(cpi, lock.start, "unsynced"), None
        (lock, seen), following = outcome, outcome[0].later(1, self._config)
        if self._layout.learns or not seen.has_history or self._equaliser is None:
            seen = replace(seen, warnings=("clipped",) * heard.reading.clipped + seen.warnings)
            return Frame(cpi, lock.start, "ok", seen, lock.code), following
        rate = self._config.radio.sample_rate
        lock = lock.moved(self._equaliser.response.delay(self._config.carriers / rate))._replace(
            energy=math.inf,
            snr=seen.reference_snr,
            origin_variance=(seen.origin_variance or 0.0) * rate**2,
        )
        sound = heard.samples.real[heard.reading.first - heard.origin :]
        sound = sound[: heard.reading.last - heard.reading.first]
        sound -= steady_tones(sound.astype(np.float64), self._config).samples
        locked = Locked(lock, heard.samples, heard.origin, heard.reading, True)
        return Frame(cpi, lock.start, "ok", locked, lock.code), following

    def beside(
        self, backlog: Backlog, attempt: Attempt, lead: Locked | Observation, shift: float
    ) -> Locked | Observation | None:
        """Each microphone has a room of its own, on which it stays aligned."""
        if attempt.state is State.TRACK and self._next is not None:
            attempt = attempt._replace(lock=self._next)
        else:
            state = State.ACQUIRE if attempt.state is State.TRACK else attempt.state
            attempt = attempt._replace(lock=attempt.lock.moved(shift), state=state)
        frame, self._next = self.measure(backlog, attempt)
        return frame.samples if isinstance(frame.samples, Observation) else None

    def _resampled(
        self, heard: Heard, lock: Lock, scene: Doubles | None = None
    ) -> tuple[Doubles, slice]:
        """The buffer on the transmitter's clock, and the part of it that rests on samples.

        Steady tones are taken out. They are measured best beside the ``scene``, if that is known.
        """
        layout, rate, (samples, origin, reading, _) = self._layout, 1 + lock.clock, heard
        place = lock.start - origin + lock.fraction - layout.zero * rate
        buffer = np.empty(layout.size, np.complex64)
        resample(samples, place, lock.clock, 0.0, self._taps, buffer)
        first = math.ceil((reading.first - origin - place) / rate) + MOST_TAPS // 2
        last = math.floor((reading.last - origin - place) / rate) - MOST_TAPS // 2
        part = slice(max(first, 0), min(last, layout.size))
        sound = buffer.real.astype(np.float64) * reading.peak
        changes = sound if scene is None else sound - scene
        sound[part] -= steady_tones(changes[part], self._config).samples
        return sound, part

    def _begin(self, heard: Heard, lock: Lock, state: State) -> tuple[Lock, Observation] | None:
        """A CPI whose code has no background yet."""
        samples, part = self._resampled(heard, lock)
        if self._clock is None and self._first is None:
            self._first = samples, lock.code
        elif self._first is not None and self._first[1] == lock.code:
            if not (fit := self._fit(heard, lock, self._first[0], rough=True)):
                return None
            late = fit[0].start - lock.start + fit[0].fraction - lock.fraction
            self._clock, self._first, self._followed = late / self._period, None, 1
            # The two periods were stretched alike, and were aligned in their middles.
            lock = fit[0].moved(-self._clock * self._length / 2)._replace(clock=self._clock)
            samples, part = self._resampled(heard, lock)
        elif self._clock is not None and state is not State.TRACK:
            # Backgrounds on both sides of a loss would not share one clock.
            self._forget()
            self._first = samples, lock.code
        if self._clock is not None and part == slice(0, samples.size):
            self._background.begin(lock.code, samples)
        return lock, learning(self._layout, lock.code)

    def _fit(
        self, heard: Heard, lock: Lock, scene: Doubles, rough: bool
    ) -> tuple[Lock, Alignment, slice] | None:
        """The lock at which the samples are this scene, if there is one."""
        first = lock
        if rough:
            lock = lock.moved(rough_delay(self._resampled(heard, lock)[0], scene, self._play))
        for _ in range(_MOST_STEPS):
            samples, part = self._resampled(heard, lock, scene)
            found = self._aligner.align(samples, scene, part)
            if not abs(found.delay) < 1 or abs(lock.start - first.start) > self._play:
                return None
            lock = lock.moved(found.delay)
            if abs(found.delay) < _LINEAR:
                break
        return (lock, found, part) if is_in_step(self._rows, found) else None

    def _follow(
        self, heard: Heard, predicted: Lock, scene: Doubles, state: State
    ) -> tuple[Lock, Observation] | None:
        fit = None if state is State.ACQUIRE else self._fit(heard, predicted, scene, rough=False)
        if fit is not None and state is State.TRACK:
            late = fit[0].start - predicted.start + fit[0].fraction - predicted.fraction
            self._followed = min(self._followed + 1, _CLOCK_CPIS)
            self._clock = predicted.clock + late / self._length / self._followed
        if not (fit := fit or self._fit(heard, predicted, scene, rough=True)):
            return None
        (lock, found, part), rows, self._misfits = fit, self._rows, 0
        scene[:] = found.scene
        peak, ready = float(np.abs(scene).max()), self._background.is_ready(lock.code)
        compressed, least = rows.compressed(found.residual), (RESOLUTION * peak) ** 2
        noise = self._background.learn(lock.code, found.residual, compressed, least)
        if not ready:
            return lock, learning(self._layout, lock.code)
        equaliser = self._measured_equaliser()
        train, loudness = self._trains(lock.code), equaliser.loudness(compressed, least)
        if loudness is not None:
            own = loudness[np.arange(rows.count), rows.slots(lock.code)[0]]
            train = replace(train, gains=train.gains / own[:, None])
        samples = equaliser.apply(found.residual, lock.code, loudness)
        snr = equaliser.response.snr
        seen = Observation(
            np.zeros(0, np.complex64),
            train,
            (part.start, part.stop),
            peak,
            real=True,
            warnings=(),
            reference_snr=snr,
            origin_variance=1 / (2 * snr * self._bandwidth**2),
            subtracted=Subtracted(found.scene, found.residual, noise),
        )
        return lock, cleared(seen, self._layout, samples)

    def _measured_equaliser(self) -> Equaliser:
        """Measured often at first, while the background is still improving."""
        self._reported += 1
        due = self._reported.bit_count() == 1 or not self._reported % _RESPONSE_CPIS
        if due or self._equaliser is None:
            scenes = map(self._background.expected, range(self._config.code_period))
            known = {code: scene for code, scene in enumerate(scenes) if scene is not None}
            self._equaliser = Equaliser(self._rows, response_of(self._rows, known))
            self._trains = lru_cache(64)(partial(_train, self._layout, self._equaliser))
        return self._equaliser


def _train(layout: Layout, equaliser: Equaliser, code: int) -> PulseTrain:
    """The loudspeaker's own gains take the place of a calibration's."""
    gains = equaliser.gains[layout.rows.slots(code)[0], None]
    return replace(layout.train(code), gains=gains.astype(np.complex128))
