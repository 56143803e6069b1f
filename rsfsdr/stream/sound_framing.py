"""Frame sound whose clutter is kept: by the direct path alone, or else by the whole room."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.direct_framing import DirectFramer
from rsfsdr.stream.framing import Frame, Locked
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.room_framing import Heard, RoomFramer
from rsfsdr.sync.lock import Lock
from rsfsdr.sync.observation import Observation

#: After so many CPIs in a row whose pulses are heard but give no lock, the room takes over.
_MOST_FAILURES = 2


class SoundFramer(DirectFramer):
    """The lock on the direct path is there at once, but reverberation can defeat it."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._heard = 0

    @cached_property
    def _room(self) -> "_KeptRoomFramer":
        room = _KeptRoomFramer(self.layout)
        room.backlog = self.backlog
        return room

    def frames(self, ended: bool) -> Iterator[Frame]:
        if self._heard < _MOST_FAILURES:
            for frame in super().frames(ended):
                failed = frame.status == "unsynced" and self._hears(frame.start)
                self._heard = self._heard + 1 if failed else 0
                yield frame
                if self._heard == _MOST_FAILURES:
                    self._room.take_over(frame)
                    break
        if self._heard == _MOST_FAILURES:
            yield from self._room.frames(ended)

    def _hears(self, start: int) -> bool:
        own = start, start + self._length
        excerpt, samples = self.backlog.around(own, own), np.empty(self._length, np.complex64)
        reading = excerpt.read(samples, start, own) if excerpt else None
        return reading is not None and self._room.hears(samples / (reading.peak or 1.0))


class _KeptRoomFramer(RoomFramer):
    """The background serves the lock alone, and the samples go on as they came."""

    def take_over(self, last: Frame) -> None:
        self._cpi, self._next = last.cpi + 1, last.start + self._length

    def hears(self, samples: Complexes) -> bool:
        return any(self._sound.guesses(samples, 0))

    def _handed_on(self, heard: Heard, lock: Lock, observation: Observation) -> Frame:
        if not observation.has_history or self._equaliser is None:
            return super()._handed_on(heard, lock, observation)
        rate = self.config.radio.sample_rate
        lock = lock.moved(self._equaliser.response.delay(self.config.carriers / rate))._replace(
            energy=math.inf,
            snr=observation.reference_snr,
            origin_variance=(observation.origin_variance or 0.0) * rate**2,
        )
        samples = heard.samples * np.float32(heard.reading.peak)
        locked = Locked(lock, samples, heard.origin, heard.reading, True)
        return Frame(self._cpi, lock.start, "ok", locked, lock.code)
