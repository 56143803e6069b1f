"""Any recording as a source of chunks."""

import logging
import math
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

from rsfsdr.config import Config, Overrides
from rsfsdr.errors import InputError
from rsfsdr.recordings.channels import lacks_q, with_all_channels
from rsfsdr.recordings.formats import identify
from rsfsdr.recordings.playback import Playback, select, too_short
from rsfsdr.recordings.recording import Recording, Stated, deinterleaved
from rsfsdr.recordings.settings import Given, settle
from rsfsdr.recordings.spatial import check_phase_offsets, with_geometry
from rsfsdr.recordings.timestamps import with_timed_losses
from rsfsdr.stream.chunks import Source

log = logging.getLogger(__name__)

_MOST_CENTERS = 4096
#: Where a file can be read in two ways, so many CPIs are tried.
_TRIAL_CPIS = 2


def open_recording(
    path: str | os.PathLike[str],
    config: Given = None,
    overrides: Overrides = (),
    *,
    format: str | None = None,
    swap_iq: bool = False,
    channel: int | None = None,
    start_cpi: int = 0,
) -> Source:
    """Open a file, or "-" for standard input. Without ``config``, the file's own is used.

    Nothing stays open until the chunks are started, and they hold a few megabytes at most.
    """
    if start_cpi < 0:
        raise InputError(f"--start-cpi is {start_cpi}; CPIs count from 0.")
    said: set[str] = set()
    with _reading(path):
        recording = identify(path, format)
        extent = _survey(recording, said)
    if extent.end == extent.start:
        raise InputError(f"{recording.name} is empty: it holds no samples.")
    as_found = recording

    def strength(config: Config) -> float:
        """Of the first CPIs' best echo over what it leaves, in dB. A pipe cannot be read twice."""
        from rsfsdr.stream.pipeline import estimated
        from rsfsdr.stream.watchdog import quiet

        trial = deinterleaved(as_found) if lacks_q(as_found, config) else as_found
        if extent.end is not None:
            with suppress(InputError), _reading(path), quiet():
                trial = with_all_channels(trial, path, format, config)
                chosen = select(trial, config, channel or 0, swap_iq)
                source = Source(config, Playback(trial, config, chosen, 0, None), trial.name)
                with closing(estimated(source, cpis=_TRIAL_CPIS)) as reports:
                    margins = (
                        d.snr_db - (r.sensitivity_db or 0.0) for r in reports for d in r.detections
                    )
                    return max(margins, default=-math.inf)
        return -math.inf

    settled, simulated = settle(recording, extent.centers, config, overrides, strength)
    settled = with_geometry(recording, settled, channel)
    if lacks_q(recording, settled) and (recording.interleaved or strength(settled) > -math.inf):
        if not recording.interleaved:
            log.warning("%s holds real numbers, which are read as I and Q in turn.", recording.name)
        recording = deinterleaved(recording)
    with _reading(path):
        whole = with_all_channels(recording, path, format, settled)
    if whole is not recording:
        recording, settled = whole, with_geometry(whole, settled, channel)
    check_phase_offsets(recording, settled)
    if recording.clock is not None:
        rate = recording.sample_rate.value if recording.sample_rate else settled.radio.sample_rate
        recording = with_timed_losses(recording, rate)
    if recording is not as_found:
        extent = _survey(recording, said)
    selection = select(recording, settled, channel, swap_iq)
    length, cpis = settled.cpi_samples, None
    first_sample = start_cpi * length
    if extent.end is not None:
        start, end = max(extent.start, first_sample), extent.end
        if extent.by_pulse:
            end += -end % settled.pri_samples
        if end - start < length:
            raise too_short(recording.name, end - start, settled, first_sample)
        cpis = max(end // length + -start // length, 0)
    only_center = None
    if len(extent.centers) > 1 and settled.radio.hopping == "digital":
        only_center = next((c for c in extent.centers if Stated(c).agrees(settled.center)), None)
    truth = None
    if simulated:
        from rsfsdr.simulator import truth_of

        truth = truth_of(settled)
    playback = Playback(recording, settled, selection, first_sample, only_center)
    return Source(settled, playback, recording.name, cpis=cpis, truth=truth, doubt=recording.doubt)


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    except UnicodeEncodeError:
        raise InputError(f"{path} names a file that cannot exist on this system.") from None


@dataclass(frozen=True)
class _Extent:
    start: int
    #: None for a pipe.
    end: int | None
    centers: tuple[float, ...]
    by_pulse: bool


def _survey(recording: Recording, notices: set[str]) -> _Extent:
    """One pass over the segments, so that damage shows before the first result does."""
    start, end, by_pulse = None, 0, False
    centers: dict[float, None] = {}
    for segment in recording.segments():
        if segment.count is None:
            return _Extent(0, None, (), False)
        if segment.notice and segment.notice not in notices:
            notices.add(segment.notice)
            log.warning("%s %s.", recording.name, segment.notice)
        if segment.count and start is None:
            start = segment.start
        if segment.count or (start is not None and recording.config is not None):
            end, by_pulse = segment.start + segment.count, segment.pulse_time is not None
        if segment.count and segment.center is not None and len(centers) < _MOST_CENTERS:
            centers[segment.center] = None
    return _Extent(start or 0, end, tuple(centers), by_pulse)
