"""PortAudio's streams for playing and recording, with a queue between their threads and ours.

The two directions are separate streams. A duplex one plays only as much as it has recorded, so
a microphone that starts late, or has a slower clock, leaves the playback's buffer empty for good.

Each stream ends from its own callback, and is closed only when PortAudio says that it has finished.
Core Audio can deadlock if another thread stops a stream that is running.
"""

import queue
import threading
import time
from collections.abc import Generator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from rsfsdr.config import Config
from rsfsdr.errors import RunError
from rsfsdr.radios.audio.devices import Direction, Port
from rsfsdr.radios.audio.lateness import Lateness
from rsfsdr.radios.audio.loudspeaker import Loudspeaker, code_period
from rsfsdr.radios.audio.systems import permission_advice, using_streams
from rsfsdr.simd.arrays import Singles

_BLOCK_SECONDS = 0.02
#: Beyond this much recorded sound that nobody has taken, blocks are dropped.
_MOST_QUEUED_SECONDS = 1.0
#: A device that gives nothing in so many polls is gone. They are counted and not timed, so that
#: the time for which this process was suspended is not held against it.
_POLL_SECONDS, _MOST_POLLS = 0.02, 250
#: Seconds beyond its buffers that a stream is given to finish, and then to close.
_PATIENCE = 2.0


@dataclass(frozen=True, eq=False)
class Block:
    #: As in ``Chunk``.
    samples: Singles
    #: The number of the first sample.
    start: int
    #: How many samples had been handed to the loudspeaker when it came.
    played: int


class Duplex:
    """Each call of ``blocks`` opens streams with empty buffers, and plays on from the last."""

    def __init__(
        self, library: ModuleType, config: Config, microphone: Port, speaker: Port
    ) -> None:
        self._library, self._config = library, config
        self._microphone, self._speaker = microphone, speaker
        self._rate, sound = config.radio.sample_rate, config.audio.volume * code_period(config)
        self._size = max(round(_BLOCK_SECONDS * self._rate), 1)
        self._loudspeaker = Loudspeaker(sound, self._rate, speaker, self._size)
        room = round(_MOST_QUEUED_SECONDS / _BLOCK_SECONDS)
        self._blocks: queue.Queue[tuple[bytes, int, int]] = queue.Queue(room)
        self._finished: dict[Direction, threading.Event] = {}
        self._ending = False
        self._lateness: dict[Direction, Lateness] = {}
        self.played = self._recorded = 0
        #: Seconds from handing over a sample to getting it back, as PortAudio reckons them.
        self.latency = 0.0
        #: What ended the last streams, in a few words.
        self.fault: str | None = None

    def blocks(self, stop: threading.Event) -> Generator[Block, None, None]:
        """Until ``stop`` or a fault. The sound ends however the generator does."""
        self.latency, self.fault, self._ending = 0.0, None, False
        self._finished = {"input": threading.Event(), "output": threading.Event()}
        advice = permission_advice()
        try:
            with using_streams(), ExitStack() as stack:
                recording = self._open(stack, "input", self._microphone, self._record)
                advice = ""
                playing = self._open(stack, "output", self._speaker, self._play)
                recording.start()
                playing.start()
                stack.callback(self._fade_out)
                yield from self._taken(stop)
        except self._library.PortAudioError as error:
            raise RunError(
                f"Cannot record from {self._microphone.name!r} while playing on "
                f"{self._speaker.name!r} ({error.args[0]}); is one of them in use, or gone?{advice}"
            ) from None

    def _open(self, stack: ExitStack, direction: Direction, port: Port, callback: Any) -> Any:
        stream = port.open(
            *(self._library, direction, self._rate),
            blocksize=self._size,
            latency=self._config.audio.latency,
            callback=callback,
            finished_callback=self._finished[direction].set,
        )
        stack.callback(self._close, stream, self._finished[direction])
        self.latency += stream.latency
        buffer = max(stream.latency, self._config.audio.latency)
        self._lateness[direction] = Lateness(buffer, self._size / self._rate)
        return stream

    def _close(self, stream: Any, finished: threading.Event) -> None:
        self._ending = True
        if stream.stopped or finished.wait(self.latency + _PATIENCE):
            stream.close()
        else:
            # Its callback is no longer called, so nothing but closing can stop it. That may hang.
            closer = threading.Thread(target=stream.close, daemon=True)
            closer.start()
            closer.join(_PATIENCE)

    def _taken(self, stop: threading.Event) -> Generator[Block, None, None]:
        polls = 0
        while not stop.is_set() and not (self.fault and self._blocks.empty()):
            if any(finished.is_set() for finished in self._finished.values()):
                # PortAudio sometimes gives up as it recovers from an underflow.
                self.fault = self.fault or "the stream ended"
            try:
                (heard, start, played), polls = self._blocks.get(timeout=_POLL_SECONDS), 0
            except queue.Empty:
                polls += 1
                if polls > _MOST_POLLS:
                    raise RunError(
                        f"{self._microphone.name!r} has stopped giving sound; was it unplugged, "
                        "or did the sound server end?"
                    ) from None
            else:
                frames = np.frombuffer(heard, np.float32).reshape(-1, self._microphone.channels)
                rows = frames.T[self._microphone.used]
                yield Block(rows[0] if len(rows) == 1 else rows, start, played)

    def _fade_out(self) -> None:
        if not self.fault:
            self._loudspeaker.fade_out(self.played)
            self._finished["output"].wait(self.latency + 0.2)

    # PortAudio's threads call the rest, and must not be kept waiting.

    def _play(self, frames: Any, count: int, _: Any, status: Any) -> None:
        frames[:] = bytes(len(frames))
        if self.played >= self._loudspeaker.end:
            raise self._library.CallbackStop
        self._check("output", status)
        frames[:] = self._loudspeaker.play(self.played)
        self.played += count

    def _record(self, frames: Any, count: int, _: Any, status: Any) -> None:
        self._check("input", status)
        with suppress(queue.Full):
            self._blocks.put_nowait((bytes(frames), self._recorded, self.played))
        self._recorded += count

    def _check(self, direction: Direction, status: Any) -> None:
        if self._ending:
            raise self._library.CallbackAbort
        lateness = self._lateness[direction]
        if lateness.stalled(time.perf_counter()) or (status and lateness.started):
            self.fault = self.fault or str(status) or "a stall"
        if self.fault:
            raise self._library.CallbackAbort
