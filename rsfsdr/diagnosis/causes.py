"""From the samples to the causes, the plainest first."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.background.choice import way_of_learning
from rsfsdr.config import Config
from rsfsdr.diagnosis import verdicts
from rsfsdr.diagnosis.alignment import Alignment
from rsfsdr.diagnosis.coherence import stands_still
from rsfsdr.diagnosis.evidence import Evidence, Finding, Receive
from rsfsdr.diagnosis.hops import Hops, Match, exact_offset, missing_hops, other_codes, tones_of
from rsfsdr.diagnosis.levels import level_fault
from rsfsdr.diagnosis.pulses import (
    SIGNIFICANT,
    Period,
    Spectrogram,
    Timing,
    timings,
    walks,
)
from rsfsdr.diagnosis.rates import (
    foreign_period,
    is_exact,
    other_timings,
    other_widths,
    unknown_timing,
    usual_rates,
)
from rsfsdr.diagnosis.trials import Remedy, Trials, flags
from rsfsdr.diagnosis.windows import cancelled, unsearched
from rsfsdr.sync.interference import interferers, loudest, named, without

#: A match is worth a trial from this score on. Without a trial it takes ``_CERTAIN``.
_PROMISING, _CERTAIN = 5.5, 8.0
#: How many seeds are tried: by a quick look at one place, at all places, and by the receiver.
_SEEDS, _SEEDS_ANYWHERE, _SEEDS_RECEIVED = 1024, 128, 64
_FEW_STEPS = 16
_MIRRORED = Finding(
    "mirrored",
    "The spectrum is mirrored, so I and Q are exchanged: replay with --swap-iq, or without it if "
    "it was given.",
)


def diagnose(config: Config, evidence: Evidence, receive: Receive) -> tuple[Finding, ...]:
    """Why the receiver finds nothing in these samples. Empty if it does find something."""
    samples = np.atleast_2d(evidence.samples)[0]
    fault = level_fault(samples, evidence.full_scale)
    if fault and fault.cause == "silence":
        return (fault,)
    tones = interferers(samples, config)
    loud = loudest(tones, config, in_band=False)
    if config.dwell is not None and loud and sum(tone.share for tone in tones) > 1 / 2:
        # Each retune cuts the tone, and no filter can keep those cuts from passing for pulses.
        findings: tuple[Finding, ...] = (Finding("tone", named(loud, config)),)
    else:
        # Tones beat with each other, and that would pass for pulses too.
        rest = samples if config.dwell else without(tones, samples, config)
        findings = _Inquiry(Trials(config, evidence, receive), rest).findings(blind=loud is None)
        findings = verdicts.beside_tones(findings, tones, config)
    if fault is None:
        return findings
    tried = bool(findings) and findings[0].tried
    if fault.cause == "clipping":  # it makes any guess at the rest unsafe
        return (*findings, fault) if tried else (fault,)
    # Clean pulses of many steps have no noise between them, and need none.
    plain = {finding.cause for finding in findings} & {"code", "rate", "start", "off_center"}
    return findings if tried or (plain and np.unique(samples.real).size > _FEW_STEPS) else (fault,)


class _Inquiry:
    def __init__(self, trials: Trials, samples: NDArray[Any]) -> None:
        self._trials, self._config, self._samples = trials, trials.config, samples
        #: The best account so far that no trial has borne out, with the score of its match.
        self._untried: tuple[float, Remedy] | None = None

    def findings(self, blind: bool) -> tuple[Finding, ...]:
        """Only if ``blind`` are remedies tried where no pulses show. A tone may bear one out."""
        remedy = self._remedy(blind)
        if remedy is not None:
            return tuple(replace(finding, tried=True) for finding in remedy.findings)
        assert self._untried is not None
        return self._untried[1].findings

    def _remedy(self, blind: bool) -> Remedy | None:
        trials, config, plain = self._trials, self._config, Remedy()
        outcome = trials.run(plain)
        if outcome.locked and config.radio.sync == "direct":
            text = "The receiver is locked on the direct path, but no echo stands out beside it."
            self._note(0, plain.also(Finding("no_echo", text)))
            if way_of_learning(config):  # no trial lasts long enough to learn the clutter
                return None
            return unsearched(trials, plain, config) or cancelled(trials, plain, config)
        removes = config.search.clutter == "remove" and config.dwell is None
        if removes and stands_still(self._samples, config, self._cpi(config)):
            if config.radio.sync == "direct":  # without a lock, nothing is known of movers
                self._note(0, plain.also(verdicts.unexplained(config, outcome)))
                return None
            self._note(0, plain.also(verdicts.nothing_moves(outcome)))
            return unsearched(trials, plain, config) or cancelled(trials, plain, config)
        spectrogram = Spectrogram(self._samples, config)
        guesses = timings(spectrogram)
        if remedy := self._by_code(plain, spectrogram, guesses):
            return remedy
        if self._untried and (remedy := trials.best(other_widths(spectrogram, guesses[0]))):
            return remedy
        # A short code can fit another by chance, at an offset that no trial then bears out.
        if self._untried and (remedy := self._by_other_code(spectrogram, guesses)):
            return remedy
        if self._untried is None:
            whole = Spectrogram(self._samples, config, False) if config.dwell else spectrogram
            period = foreign_period(whole, self._samples.size)
            if remedy := (
                self._by_period(period) if period else self._by_other_code(spectrogram, guesses)
            ):
                return remedy
        if self._untried is None and not blind:
            self._note(0, plain.also(verdicts.no_pulses(config)))
        if self._untried is None or not self._untried[1].findings:
            # The receiver adds the pulses with their phases, and so sees what powers cannot show.
            mirrored = Remedy(swap_iq=True).also(_MIRRORED)
            if _shows_mirroring(config) and self._works(mirrored):
                return mirrored
            if config.radio.sync == "start" and (remedy := unsearched(trials, plain, config)):
                return remedy
            if self._untried is None and (remedy := trials.best(usual_rates(config))):
                return remedy
            if self._untried and (remedy := cancelled(trials, plain, config) or self._by_seed()):
                return remedy
            verdict = (
                verdicts.unexplained(config, outcome)
                if self._untried
                else verdicts.no_pulses(config)
            )
            self._untried = 0.0, plain.also(verdict)
        return None

    def _works(self, remedy: Remedy) -> bool:
        outcome = self._trials.run(remedy)
        return outcome.locked if self._config.radio.sync == "direct" else outcome.echo is not None

    def _note(self, score: float, remedy: Remedy) -> None:
        if self._untried is None or score > self._untried[0]:
            self._untried = score, remedy

    def _cpi(self, config: Config) -> int:
        return self._trials.evidence.start // config.cpi_samples

    def _by_code(
        self, base: Remedy, spectrogram: Spectrogram, guesses: list[Timing]
    ) -> Remedy | None:
        """The config's own code, at any place and offset, and mirrored or not."""
        tones = tones_of(spectrogram.config, self._cpi(spectrogram.config))
        matches = [
            (Hops(spectrogram, timing, mirrored).anywhere(tones), mirrored)
            for timing in guesses
            for mirrored in ((False, True) if _shows_mirroring(spectrogram.config) else (False,))
        ]
        # Of the trains that fit about as well as any, the strongest is the one to explain.
        best = max(match.score for match, _ in matches)
        fitting = [
            (match, mirrored)
            for match, mirrored in matches
            if match.score >= max(0.8 * best, _PROMISING)
            and _is_whole(match, spectrogram, mirrored)
        ]
        for match, mirrored in fitting[:2]:
            remedy = replace(base, swap_iq=True).also(_MIRRORED) if mirrored else base
            if found := self._aligned(remedy, spectrogram, match, len(tones)):
                return found
        return None

    def _aligned(
        self, base: Remedy, spectrogram: Spectrogram, match: Match, period: int
    ) -> Remedy | None:
        config, timing = spectrogram.config, match.timing
        late = -match.shift % period
        # The last pulses of the period are early ones, unless it is too short to tell.
        late -= period * (late > period // 2 and period > config.waveform.pulses)
        start = timing.starts[late] if 0 < late < config.waveform.pulses // 2 else None
        delay = float(timing.starts[0] + late * config.pri_samples if start is None else start)
        carrier = config.waveform.carrier
        doppler = [carrier * (stretch - 1) for stretch in config.window.stretch]
        if config.radio.sync == "direct":
            doppler = [0.0, 0.0]
        elif walks(config, spectrogram.width):
            error = timing.stretch_error or spectrogram.hop / config.cpi_samples
            doppler = [carrier * (timing.stretch + side * error - 1) for side in (-1, 1)]
        alignment = Alignment(
            self._trials,
            config,
            delay / config.radio.sample_rate,
            exact_offset(spectrogram, match, base.swap_iq),
            (doppler[0], doppler[1]),
        )
        remedy = alignment.remedy(base)
        if remedy is None and match.score > _CERTAIN:
            missing = missing_hops(spectrogram, match)
            # A filter's edge pulls the tones, by up to a pulse's own bandwidth.
            pull = max(config.waveform.step / 2, 1 / config.waveform.pulse_width)
            if missing.size and not base.findings and abs(match.offset) < pull:
                self._note(match.score, base.also(verdicts.narrow_band(config, missing)))
            else:
                self._note(match.score, alignment.described(base))
        return remedy

    def _by_period(self, period: Period) -> Remedy | None:
        trials = self._trials
        remedies = list(other_timings(self._config, period))
        found = trials.best(remedies)
        if found and not self._fits_code(found):
            found = None
        # A second fault could hide the error of a rough period, and that would give wrong ranges.
        if not found and is_exact(self._config, period):
            for remedy in remedies[:3]:
                other = trials.config_with(remedy.changes)
                if not found and other and other.cpi_samples <= self._samples.size:
                    spectrogram = Spectrogram(self._samples, other)
                    found = self._by_code(remedy, spectrogram, timings(spectrogram)[:2])
        self._untried = 0.0, Remedy().also(unknown_timing(self._config, period))
        return found

    def _fits_code(self, remedy: Remedy) -> bool:
        """A wrong rate can put the pulses at the PRI, and a few of them then add up to a ghost."""
        config = self._trials.config_with(remedy.changes) or self._config
        spectrogram = Spectrogram(self._samples, config)
        hops = Hops(spectrogram, timings(spectrogram)[0], False)
        return _is_whole(hops.anywhere(tones_of(config, self._cpi(config))), spectrogram, False)

    def _by_other_code(self, spectrogram: Spectrogram, guesses: list[Timing]) -> Remedy | None:
        config, cpi = self._config, self._cpi(self._config)
        clear = guesses[0].score > SIGNIFICANT
        trains = [Hops(spectrogram, timing, False) for timing in guesses[: 2 if clear else 4]]
        offsets = [config.waveform.carrier * (timing.stretch - 1) for timing in guesses]
        count = guesses[0].starts.size

        def in_place(change: dict[str, Any]) -> Match:
            tones = tones_of(config, cpi, count, **change)
            matches = (
                hops.in_place(tones, offset) for hops, offset in zip(trains, offsets, strict=False)
            )
            return max(matches, key=lambda match: match.score)

        def anywhere(change: dict[str, Any]) -> Match:
            return trains[0].anywhere(tones_of(config, cpi, **change))

        searches = [(in_place, _SEEDS if clear else _SEEDS_ANYWHERE // 2)]
        searches += [(anywhere, _SEEDS_ANYWHERE)] * clear
        for search, seeds in (
            searches[config.radio.sync == "direct" :] if config.dwell is None else ()
        ):
            for change in other_codes(config, seeds):
                match = search(change)
                # A short code of two carriers cannot score high, but it can fit every pulse.
                least = min(_PROMISING, 0.9 * count**0.5) if clear else _PROMISING
                if match.score < least or (clear and not _is_whole(match, spectrogram, False)):
                    continue
                base = _other_code(change)
                if (other := self._trials.config_with(base.changes)) is not None:
                    period = len(tones_of(other, cpi))
                    if remedy := self._aligned(base, spectrogram, match, period):
                        return remedy
                if self._untried is not None:
                    return None
        if clear:
            text = (
                "There are pulses at the config's PRI, but with another code: check "
                "waveform.seed, code, slots and step against the transmitter's."
            )
            self._note(0, Remedy().also(Finding("code", text)))
        return None

    def _by_seed(self) -> Remedy | None:
        """With retune hopping, the code shows in the phases alone."""
        if self._config.dwell is None or not self._trials.run(Remedy()).locked:
            return None
        changes = other_codes(self._config, _SEEDS_RECEIVED)
        return next(filter(self._works, map(_other_code, changes)), None)


def _shows_mirroring(config: Config) -> bool:
    """Real samples have no I and Q. With retune hopping, exchanging them only moves an echo to
    another lobe, so a trial would find a ghost."""
    return bool(config.center) and config.dwell is None


def _is_whole(match: Match, spectrogram: Spectrogram, mirrored: bool) -> bool:
    """Whether most pulses that are plain to see lie where the code puts them.

    A code of few slots fits a part of any other.
    """
    spectra = spectrogram.at(match.timing.starts)
    tones = (match.tones[:, 0] + match.offset) * (-1 if mirrored else 1)
    bins = np.rint(tones / spectrogram.config.radio.sample_rate * spectrogram.bins).astype(int)
    peaks = spectra.max(axis=1)
    plain = peaks > 2 * np.log(spectra.size)
    fits = spectra[np.arange(len(bins)), bins % spectrogram.bins] > peaks / 3
    return bool(plain.mean() < 0.25 or fits[plain].mean() > 0.8)


def _other_code(change: dict[str, Any]) -> Remedy:
    changes = {f"waveform.{key}": value for key, value in change.items()}
    what = "code" if "code" in change else "seed"
    return Remedy().also(
        Finding("code", f"The pulses hop with another {what}: {flags(changes)}."), changes
    )
