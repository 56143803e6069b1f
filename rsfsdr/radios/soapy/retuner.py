"""Retunes that the radio carries out by its own clock."""

import logging
import math
import threading
import time
from collections import deque
from dataclasses import dataclass

from rsfsdr.config import Config
from rsfsdr.radios.soapy.clock import UNCERTAINTY, RadioClock
from rsfsdr.radios.soapy.frontend import Frontend
from rsfsdr.radios.soapy.quick_tuning import MOST_PROFILES, QuickTuning
from rsfsdr.radios.soapy.worker import Worker

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CommandTuning:
    """UHD: whatever is asked while a command time is set happens at that time."""

    sides: tuple[Frontend, Frontend]
    most_queued: int | None = None

    def forget(self) -> None:
        """It keeps no record of the queue."""

    def blocked_until(self, carrier: float) -> float:
        return -math.inf

    def schedule(self, frequency: float, time_ns: int) -> None:
        device = self.sides[0].device
        device.setHardwareTime(time_ns, "CMD")
        try:
            for side in self.sides:
                side.tune(frequency)
        finally:
            device.setHardwareTime(0, "CMD")


Tuning = CommandTuning | QuickTuning


def scheduled_tuning(config: Config, rx: Frontend, tx: Frontend) -> Tuning | None:
    """The radio's way to retune on a schedule, made ready, or None if the host has to pace it."""
    if config.soapy.host_paced or not rx.has_clock or rx.quirks.scheduling is None:
        return None
    if rx.quirks.scheduling == "command":
        return CommandTuning((rx, tx))
    carriers = config.carriers.tolist()
    if len(carriers) > MOST_PROFILES:
        log.warning("Quick tune stores at most %d carriers (waveform.slots).", MOST_PROFILES)
        return None
    tuning = QuickTuning((rx, tx), rx.rate, carriers)
    log.info("Storing %d quick-tune profiles for %d carriers.", tuning.count, len(carriers))
    tuning.store()
    # From here on, the time in nanoseconds and the FPGA's sample count share their zero.
    rx.device.setHardwareTime(0)
    # An old driver ignores the arguments and tunes at once.
    before = rx.frequency
    tuning.schedule(carriers[0], round(config.soapy.lead * 1e9))
    if rx.frequency != before:
        log.warning("This bladeRF driver has no quick tune, which came with SoapyBladeRF 0.4.2.")
        return None
    # That retune holds its slot until it is over.
    time.sleep(config.soapy.lead)
    return tuning


class Retuner(Worker):
    """Moves the LOs at the end of each dwell. Sample number n is at tick ``origin`` + n."""

    def __init__(
        self,
        config: Config,
        tuning: Tuning,
        stop: threading.Event,
        position: int,
        timing: tuple[RadioClock, int],
    ) -> None:
        super().__init__()
        #: Every pulse before this sample has been retuned for in time, or is in ``late``.
        self.position = position
        #: Spans of samples for which the LOs may have been elsewhere, in order.
        self.late: deque[tuple[int, int]] = deque()
        self._config, self._tuning, self._stop = config, tuning, stop
        self._clock, self._origin = timing

    def work(self) -> None:
        config, clock = self._config, self._clock
        pri, pulses = config.pri_samples, config.waveform.pulses
        settling = pri - (config.dwell or pri)
        lead = config.soapy.lead
        if self._tuning.most_queued is not None:
            lead = min(lead, self._tuning.most_queued * pri / clock.rate)
        cpi, carriers = -1, []
        self._tuning.forget()
        while not (self.halt.is_set() or self._stop.is_set()):
            pulse = self.position // pri
            if pulse // pulses != cpi:
                cpi = pulse // pulses
                carriers = config.train(cpi).los.tolist()
            tick = self._origin + self.position - settling
            ahead = clock.seconds_until(tick)
            if ahead > lead:
                self.halt.wait(min(ahead - 0.9 * lead, 0.05))
                continue
            carrier = carriers[pulse % pulses]
            blocked = self._tuning.blocked_until(carrier) - clock.time_ns(clock.now())
            if (wait := blocked / 1e9 + UNCERTAINTY) > 0:
                self.halt.wait(min(wait, 0.05))
                continue
            if ahead > UNCERTAINTY:
                self._tuning.schedule(carrier, clock.time_ns(tick))
            # A command that lands late acts at once, so it spoils every pulse up to that moment.
            behind = clock.now() + round(UNCERTAINTY * clock.rate) - tick
            end = self.position + pri * (1 + max(behind, 0) // pri)
            if behind >= 0 or ahead <= UNCERTAINTY:
                self.late.append((self.position, end))
            self.position = end
