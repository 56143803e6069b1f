"""From a recording's segments to chunks."""

import logging
import re
import threading
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError, RunError
from rsfsdr.recordings.encodings import float_rail
from rsfsdr.recordings.raw import FORMATS, name_of
from rsfsdr.recordings.recording import Read, Recording, Segment
from rsfsdr.stream.chunks import Chunk, Needed

log = logging.getLogger(__name__)

_MOST_BLOCK_BYTES = 4 << 20
#: Short CPIs are read several at a time.
_FEWEST_BLOCK_SAMPLES = 1 << 15


@dataclass(frozen=True)
class Selection:
    """Which numbers of a frame make the samples: for each channel, I then Q, or one real number."""

    columns: tuple[int, ...]
    complex: bool


def select(recording: Recording, config: Config, channel: int | None, swap_iq: bool) -> Selection:
    name, channels, complex_ = recording.name, recording.channels, recording.encoding.complex
    if not complex_ and config.center != 0:
        if not recording.may_pair or channels % 2:
            raise _not_complex(recording, config)
        channels, complex_ = channels // 2, True
    if swap_iq and not complex_:
        raise InputError(f"{name} is read as real samples, so --swap-iq has nothing to swap.")
    if channel is not None and not 0 <= channel < channels:
        paired = " (its two channels are I and Q, unless radio.center = 0)"
        raise InputError(
            f"{name} has no channel {channel}{paired if channels < recording.channels == 2 else ''}"
            f"; --channel can be {'0' if channels == 1 else f'0 to {channels - 1}'}."
        )
    if config.array and (channel or 0) + config.channels > channels:
        raise _too_few(recording, config, channels)
    if channels < config.channels:
        raise InputError(
            f'{name} has one channel, but radio.phase_reference = "channel" needs a second; set it '
            'to "direct" to take the phase from the leakage, or if two are interleaved, say so in '
            "SigMF metadata with core:num_channels."
        )
    if channel is None and channels > config.channels:
        read = f"channels 0 to {config.channels - 1}" if config.array else "channel 0"
        log.warning("%s has %d channels; reading %s (see --channel).", name, channels, read)
    picked = [channel or 0, 0 if channel == 1 else 1][: config.channels]
    if config.array:
        picked = list(range(picked[0], picked[0] + config.channels))
    parts = (0,) if not complex_ else (1, 0) if swap_iq else (0, 1)
    return Selection(tuple(len(parts) * one + part for one in picked for part in parts), complex_)


def _too_few(recording: Recording, config: Config, channels: int) -> InputError:
    pairs = " of I and Q" * (channels < recording.channels)
    reference = " and the reference" * (config.origin == "channel")
    remedy = "list fewer places, or name a file or a SigMF collection that holds them all"
    if channels >= config.channels:
        remedy = f"--channel is the first of them, so give at most {channels - config.channels}"
    return InputError(
        f"{recording.name} has {channels} channel{'s' * (channels > 1)}{pairs}, and the config "
        f"needs {config.channels} for array.positions{reference}; {remedy}."
    )


def _not_complex(recording: Recording, config: Config) -> InputError:
    ways = []
    if recording.channels == 1:
        pairs = name_of(replace(recording.encoding, complex=True))
        known = pairs if pairs.removesuffix("_be") in FORMATS else "cf32"
        ways.append(f"If they are I and Q in turn, give --format {known}.")
    if re.search(r"\.(mat|npz):[^,]*$", recording.name, re.I):
        ways.append("If Q is another array, name both, as in FILE:I,Q.")
    return InputError(
        f"{recording.name} holds real samples, but the config puts the LO at "
        f"{with_prefix(config.center, 'Hz', 12)}. {' '.join(ways)}{' ' * bool(ways)}If they were "
        "taken without an LO, set radio.center = 0, with waveform.carrier at the frequency that "
        "the pulses have in the file."
    )


@dataclass(frozen=True)
class Playback:
    recording: Recording
    config: Config
    selection: Selection
    first_sample: int
    #: Where the file moves between frequencies, the one to replay; the rest become gaps.
    only_center: float | None
    #: Chunks that end by this sample are left out. The rest are cut as ever, since each one's
    #: own values may have to tell its full scale.
    skipped: int = 0

    def __call__(self, stop: threading.Event) -> Generator[Chunk, None, None]:
        return self.skipping(stop, lambda start, end: True)

    def skipping(self, stop: threading.Event, needed: Needed) -> Generator[Chunk, None, None]:
        name, frames = self.recording.name, 0
        try:
            with self.recording.reader(stop) as read:
                for chunk in self._all_chunks(read, stop, needed):
                    frames += chunk.end - chunk.start
                    yield chunk
        except OSError as error:
            raise RunError(f"Cannot read on in {name}: {error.strerror or error}.") from None
        # A file's length was checked when it was opened, but a pipe's is known only now.
        if frames < self.config.cpi_samples and not stop.is_set() and self._is_pipe():
            raise too_short(name, frames, self.config, self.first_sample)

    def since(self, sample: int) -> "Playback":
        return replace(self, skipped=max(sample, 0))

    def spans(self) -> Iterator[range]:
        for one in filter(self._is_wanted, self.recording.segments()):
            yield range(max(one.start, self.first_sample), one.start + (one.count or 0))

    def _is_wanted(self, segment: Segment) -> bool:
        if segment.count is not None and segment.start + segment.count < self.skipped:
            return False
        return self.only_center is None or segment.center in (None, self.only_center)

    def _is_pipe(self) -> bool:
        return next(iter(self.recording.segments())).count is None

    def _all_chunks(
        self, read: Read, stop: threading.Event, needed: Needed
    ) -> Generator[Chunk, None, None]:
        slipped, end, begun = False, self.first_sample, False
        for segment in self.recording.segments():
            slipped |= segment.slipped
            if not self._is_wanted(segment):
                continue
            if begun:
                self._check_gap(end, segment.start)
            if segment.count == 0 and segment.start > end and self.recording.config is not None:
                # A live source can end on a loss, and says so with a chunk of no samples.
                yield replace(self._chunk(read(0, 0, 0), segment, 0), slipped=slipped)
                slipped = False
            done, block = max(self.first_sample - segment.start, 0), self._block(segment)
            done += max(self.skipped - segment.start - done, 0) // block * block
            skipping = False
            while segment.count is None or done < segment.count:
                if stop.is_set():
                    return
                wanted = block if segment.count is None else min(block, segment.count - done)
                start = segment.start + done
                # A pulse's time dates the CPIs that are lost before it.
                if segment.pulse_time is None and not needed(start, start + wanted):
                    if slipped or not skipping:
                        shape = (self.config.channels, 0) if self.config.channels > 1 else 0
                        yield Chunk(np.empty(shape, np.complex64), start, slipped)
                    skipping = True
                    slipped, begun, done, end = False, True, done + wanted, start + wanted
                    continue
                numbers, skipping = read(segment.offset, done, wanted), False
                if len(numbers):
                    chunk = self._chunk(numbers, segment, done)
                    yield replace(chunk, slipped=True) if slipped else chunk
                    slipped, begun, done, end = False, True, done + len(numbers), chunk.end
                if len(numbers) < wanted:
                    if segment.count is not None:
                        log.warning("%s ends early, at sample %d.", self.recording.name, end)
                    return

    def _check_gap(self, end: int, start: int) -> None:
        """The receiver has this limit too, but cannot say how to get past it."""
        from rsfsdr.stream.framing import MOST_LOST_CPIS

        cpi = self.config.cpi_samples
        if start - end > MOST_LOST_CPIS * cpi:
            raise InputError(
                f"{self.recording.name} jumps from sample {end} to {start}, which is over the "
                f"limit of {MOST_LOST_CPIS:,} lost CPIs; read on with --start-cpi {start // cpi}."
            )

    def _block(self, segment: Segment) -> int:
        cpi = self.config.cpi_samples
        if segment.pulse_time is not None:
            return cpi  # a pulse's capture must stay one chunk
        frame = self.recording.channels * max(self.recording.encoding.size, 8)
        cpis = 1 if segment.count is None else max(_FEWEST_BLOCK_SAMPLES // cpi, 1)
        return min(cpis * cpi, _MOST_BLOCK_BYTES // frame)

    def _chunk(self, numbers: NDArray[Any], segment: Segment, done: int) -> Chunk:
        encoding, columns = self.recording.encoding, self.selection.columns
        if columns != tuple(range(numbers.shape[1])):
            numbers = numbers.take(columns, axis=1)
        full_scale = segment.full_scale or encoding.full_scale(numbers)
        values = encoding.decode(numbers)
        if full_scale is None and self.recording.config is None:
            # Another program's floats state no full scale, so see whether they reach one.
            full_scale = float_rail(values)
        frames: NDArray[Any] = values.view(np.complex64) if self.selection.complex else values
        if self.selection.complex and any(segment.phases):
            # Exchanging I and Q conjugates the samples, and so their offsets.
            sign = -1j if columns[0] < columns[1] else 1j
            frames *= np.exp(sign * np.take(segment.phases, columns[::2])).astype(np.complex64)
        samples = frames[:, 0] if frames.shape[1] == 1 else np.ascontiguousarray(frames.T)
        return Chunk(samples, segment.start + done, False, full_scale, segment.pulse_time)


def too_short(name: str, frames: int, config: Config, first_sample: int) -> InputError:
    if frames <= 0 and first_sample == 0:
        return InputError(f"{name} is empty: it holds no samples.")
    cpi = config.cpi_samples
    after = f" from CPI {first_sample // cpi} on (--start-cpi)" if first_sample else ""
    return InputError(
        f"{name} is shorter than one CPI: it holds {max(frames, 0)} samples{after}, and "
        f"waveform.pulses × waveform.pri needs {cpi}."
    )
