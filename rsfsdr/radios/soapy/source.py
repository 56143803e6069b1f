"""A SoapySDR radio as a source of chunks, or as a transmitter alone."""

import logging
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial

from rsfsdr.config import Config, with_overrides
from rsfsdr.errors import InputError, RsfsdrError, RunError
from rsfsdr.radios.hearing import Hearing
from rsfsdr.radios.notices import Notices
from rsfsdr.radios.playlist import Playlist
from rsfsdr.radios.soapy.binding import versions
from rsfsdr.radios.soapy.continuous import free_session, timed_session
from rsfsdr.radios.soapy.frontend import Frontend
from rsfsdr.radios.soapy.holdback import Holdback
from rsfsdr.radios.soapy.paced import paced_session
from rsfsdr.radios.soapy.retuner import scheduled_tuning
from rsfsdr.radios.soapy.rig import Rig, open_rig
from rsfsdr.radios.soapy.streams import PATIENCE, Stream
from rsfsdr.radios.soapy.transmitter import Transmitter, activate
from rsfsdr.stream.chunks import Chunk, Source

log = logging.getLogger(__name__)

#: Restarts in a row that bring nothing, before giving up.
MOST_RESTARTS = 3
_REMEDY = "see soapy.tx_gain, which is the least by default, rx_gain, tx_antenna and rx_antenna"

Session = Callable[[Holdback, threading.Event], Generator[Chunk, None, None]]


def open_soapy(config: Config) -> Source:
    """Set up the radio. Nothing is transmitted until the first chunk is asked for."""
    if config.soapy.transmits_only:
        raise InputError('soapy.mode = "transmit" gives no samples; set it to "duplex".')
    rig = open_rig(config)
    assert rig.rx is not None
    try:
        session = _choose_session(rig, rig.rx)
    except RuntimeError as error:
        raise RunError(f"The {rig.name} could not prepare its retunes: {error}.") from None

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        if rig.tx is None:
            return _chunks(rig, session, stop)
        return Hearing(rig.config, _REMEDY).along(_chunks(rig, session, stop))

    return Source(rig.config, chunks, rig.name, live=True, details=partial(_details, rig))


def transmit_only(config: Config, stop: threading.Event, cpis: int | None) -> None:
    """Send ``cpis`` CPIs, or go on until ``stop`` is set."""
    rig = open_rig(with_overrides(config, {"soapy.mode": "transmit"}))
    assert rig.tx is not None
    playlist = Playlist(rig.config, 0.0)
    end = None if cpis is None else cpis * rig.config.cpi_samples
    # A dead transmitter still fills its buffers, so it takes more than that to count as well.
    restarts = _Restarts(rig, stop, round(2 * playlist.rate))
    notices = Notices("The transmission slipped")
    position = 0
    log.info("Transmitting from the %s.", rig.name)
    while position != end and not stop.is_set():
        try:
            with closing(Stream(rig.tx, queued=True)) as stream:
                activate(stream)
                transmitter = Transmitter(
                    stream, playlist, stop, (position, end), None, notices.tell
                )
                try:
                    transmitter.work()
                finally:
                    position = transmitter.position
        except RuntimeError as error:
            restarts.after(error, position)


def _details(rig: Rig) -> list[str]:
    radios = dict.fromkeys(side.description for side in (rig.tx, rig.rx) if side)
    return [*radios, versions()]


def _choose_session(rig: Rig, rx: Frontend) -> Session:
    config, tuning = rig.config, None
    if config.radio.hopping == "retune" and rig.tx is not None:
        tuning = scheduled_tuning(config, rx, rig.tx)
        if tuning is None:
            log.info("The host paces the retunes, so a CPI takes longer than its PRIs.")
            if not rig.timed:
                log.warning("This radio gives no timestamps here, so only range is estimated.")
            return partial(paced_session, rig, rx)
    if rig.timed:
        return partial(timed_session, rig, rx, Playlist(config, rig.tx_shift), tuning)
    return partial(free_session, rig, rx, Playlist(config, rig.tx_shift) if rig.tx else None)


def _chunks(rig: Rig, session: Session, stop: threading.Event) -> Generator[Chunk, None, None]:
    config = rig.config
    # A timed start waits out the lead twice: once for the receiver, once for the transmitter.
    waits = 2 * config.soapy.lead + (3 * config.waveform.pri if config.dwell else 0.0)
    holdback = Holdback(PATIENCE + waits)
    restarts = _Restarts(rig, stop, config.cpi_samples)
    while not stop.is_set():
        try:
            yield from session(holdback, stop)
        except RuntimeError as error:
            restarts.after(error, holdback.passed)
            holdback.restart(slipped=not rig.timed and config.dwell is None)


class _Restarts:
    """Counts restarts, afresh once ``recovery`` good samples have come between two."""

    def __init__(self, rig: Rig, stop: threading.Event, recovery: int) -> None:
        self._rig, self._stop, self._recovery = rig, stop, recovery
        self._count = self._progress = 0

    def after(self, error: RuntimeError, progress: int) -> None:
        """Wait until it is time to try again, or give up. ``progress`` counts good samples."""
        if isinstance(error, RsfsdrError):
            raise error
        config, reason = self._rig.config, str(error).strip().rstrip(".")
        recovered = progress - self._progress >= self._recovery
        self._count, self._progress = 1 if recovered else self._count + 1, progress
        if self._count > MOST_RESTARTS:
            raise RunError(
                f"Gave up on the {self._rig.name} after {MOST_RESTARTS} restarts: {reason}. Check "
                "its cable, lower radio.sample_rate or raise soapy.lead."
            ) from None
        log.warning("Restarting the radio (%d of %d): %s.", self._count, MOST_RESTARTS, reason)
        # What is still queued in the radio has to run out first.
        self._stop.wait(config.soapy.lead)
