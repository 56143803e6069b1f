"""Remedies, and whether the receiver finds anything with them."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rsfsdr.config import Config, with_overrides
from rsfsdr.config.units import with_prefix
from rsfsdr.diagnosis.evidence import Evidence, Finding, Receive, echo_in
from rsfsdr.errors import InputError
from rsfsdr.results.reports import Detection, Report

_TRIAL_CPIS, _MOST_TRIALS = 4, 100
_FALSE_ALARM = 1e-4
#: An echo that fits badly ranks as if it were this much weaker.
_MISFIT_DB = 3.0
#: Remedies whose echoes differ by less than this are as good as each other, in dB.
SAME_SNR = 0.3


@dataclass(frozen=True)
class Remedy:
    """What to change, and the findings that say so."""

    changes: Mapping[str, Any] = field(default_factory=dict)
    swap_iq: bool = False
    findings: tuple[Finding, ...] = ()

    def also(self, finding: Finding, changes: Mapping[str, Any] | None = None) -> "Remedy":
        merged = {**self.changes, **(changes or {})}
        return replace(self, changes=merged, findings=(*self.findings, finding))


@dataclass(frozen=True)
class Outcome:
    #: The receiver found the start of most CPIs, and did not lose it again.
    locked: bool = False
    #: The echo of the first CPI that had one, if most had one.
    echo: Detection | None = None
    #: The mean SNR of those echoes.
    snr_db: float = -math.inf
    #: Its velocity less the rate at which its range changes, which is what an LO's error adds, and
    #: the standard deviation of that. Infinite where it cannot be told.
    excess: tuple[float, float] = (0.0, math.inf)
    #: CPIs were searched, and held neither a detection nor energy that nothing explains.
    empty: bool = False

    @property
    def steady(self) -> bool:
        return abs(self.excess[0]) < 4 * self.excess[1]


class Trials:
    def __init__(self, config: Config, evidence: Evidence, receive: Receive) -> None:
        self.config, self.evidence, self._receive = config, evidence, receive
        self._outcomes: dict[tuple[str, bool], Outcome] = {}

    def config_with(self, changes: Mapping[str, Any]) -> Config | None:
        try:
            return with_overrides(self.config, changes) if changes else self.config
        except InputError:
            return None

    def run(self, remedy: Remedy) -> Outcome:
        key = flags(remedy.changes), remedy.swap_iq
        if key not in self._outcomes and len(self._outcomes) < _MOST_TRIALS:
            self._outcomes[key] = self._run(remedy)
        return self._outcomes.get(key, Outcome())

    def best(self, remedies: Iterable[Remedy]) -> Remedy | None:
        """The one that finds the strongest echo, or the first of those that do about as well."""
        best, least = None, -math.inf
        for remedy in remedies:
            outcome = self.run(remedy)
            if self.config.radio.sync == "direct" and outcome.locked:
                return remedy
            if outcome.snr_db > least:
                best, least = remedy, outcome.snr_db + SAME_SNR
        return best

    def _run(self, remedy: Remedy) -> Outcome:
        config, samples = self.config_with(remedy.changes), self.evidence.samples
        if config is None:
            return Outcome()
        # A lock may begin at the end of the first CPI, and clutter has to be learnt.
        slow = config.radio.sync == "direct" or config.search.clutter == "remove"
        count = _TRIAL_CPIS + 1 if slow else _TRIAL_CPIS - 1
        samples = samples[..., : count * config.cpi_samples + config.cpi_samples // 2]
        limits = {"false_alarm": min(config.search.false_alarm, _FALSE_ALARM)}
        if config.search.clutter == "keep":  # one echo will do, and a bad fit is slow to pursue
            limits["max_targets"] = min(config.search.max_targets, 2)
        config = config.model_copy(update={"search": config.search.model_copy(update=limits)})
        try:
            reports = self._receive(
                config, 1j * samples.conj() if remedy.swap_iq else samples, self.evidence.start
            )
        except InputError:  # too large a search
            return Outcome()
        return _outcome(reports, config)


def _outcome(reports: list[Report], config: Config) -> Outcome:
    searched = [report for report in reports if report.status == "ok"]
    ready = [report for report in searched if "learning_clutter" not in report.warnings]
    found = [(r.time_s, one) for r in ready if (one := echo_in(r))]
    # Another code that fits in part gives a lock that comes and goes.
    held = all(report.status == "ok" for report in reports[len(reports) - len(searched) :])
    locked = bool(searched) and held and 2 * len(searched) >= len(reports)
    if not locked or 2 * len(found) <= len(ready):
        left = any(r.detections or {"masked", "incoherent"} & set(r.warnings) for r in ready)
        return Outcome(locked, empty=bool(ready) and not left)
    (began, first), (ended, last) = found[0], found[-1]
    velocity, excess = first.velocity_mps, (0.0, math.inf)
    # An echo that walks by a part of a pulse within a CPI has shown its velocity already.
    pulse = config.medium.speed * config.waveform.pulse_width / 2
    if ended > began and velocity is not None and abs(velocity) * config.cpi_seconds < pulse / 20:
        error = math.hypot(first.crlb_std.range_m, last.crlb_std.range_m) / (ended - began)
        excess = velocity - (last.range_m - first.range_m) / (ended - began), error
    snrs = [one.snr_db - _MISFIT_DB * ("misfit" in one.warnings) for _, one in found]
    return Outcome(locked, first, float(np.mean(snrs)), excess)


def flags(changes: Mapping[str, Any]) -> str:
    """The changes as they are typed."""

    def text(value: Any) -> str:
        if isinstance(value, list):
            return f"[{','.join(map(text, value))}]"
        return f"{value:.12g}" if isinstance(value, float) else json.dumps(value).strip('"')

    pairs = (f"{key}={text(value)}" for key, value in changes.items())
    return " ".join(f'--set "{pair}"' if "[" in pair else f"--set {pair}" for pair in pairs)


def rough(value: float, unit: str) -> str:
    return with_prefix(float(f"{value:.2g}"), unit)


def roundest(value: float, error: float) -> Iterator[float]:
    """Numbers within ``error`` of a value, those with the fewest digits first: people set such."""
    power, seen = math.ceil(math.log10(abs(value) + error)), set()
    while 10.0**power > error / 30:
        for unit in (10.0**power, 10.0**power / 2):
            middle = round(value / unit)
            for near in sorted(
                (n * unit for n in range(middle - 1, middle + 2)), key=lambda x: abs(x - value)
            ):
                near = float(f"{near:.13g}")
                if abs(near - value) <= error and near not in seen:
                    seen.add(near)
                    yield near
        power -= 1
