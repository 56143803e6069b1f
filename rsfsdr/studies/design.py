"""The search for the hop code with the least predicted total MSE.

Hops at the band's edges lower the bound and raise the sidelobes; the prediction weighs the two.
The search starts from the best of a few shares of edge hops, and then changes a hop or swaps two.
"""

import logging
import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter

import numpy as np

from rsfsdr.config import Config, config_to_toml, with_overrides
from rsfsdr.errors import InputError
from rsfsdr.studies.prediction import check_snr, decibels
from rsfsdr.studies.progress import progress_bar
from rsfsdr.theory.crlb import moments
from rsfsdr.theory.shapes import Doubles
from rsfsdr.theory.sidelobes import find_sidelobes
from rsfsdr.theory.threshold import WRONG_SHARE, Forecast, Outlook, mean_outlook
from rsfsdr.waveform.codes import hop_code
from rsfsdr.waveform.draws import permutation, words
from rsfsdr.waveform.train import PulseTrain, regular_train
from rsfsdr.waveform.window import Window

log = logging.getLogger(__name__)

#: A design may have this chance of a wrong peak, or that of a random code if that is more.
ALLOWED_WRONG = 1e-6
_EDGE_SHARES = (0.0, 0.3, 0.5, 0.7, 0.8, 0.85, 0.9, 0.95)
#: Half the stretches of the quick survey, in radians: the main peak and its first sidelobes.
_NEAR = 3.0
#: The random codes that stand for them all hold this many pulses together, at least.
_SAMPLE_PULSES = 48
_LONGEST_ROUND = 64


@dataclass(frozen=True, eq=False)
class Design:
    """Outlooks are for a target anywhere in the window."""

    config: Config
    snr_db: float
    outlook: Outlook
    random: Outlook

    def to_toml(self) -> str:
        gains = [
            decibels(ratio) for ratio in self.random.mse.diagonal() / self.outlook.mse.diagonal()
        ]
        chances = [max(one.p_wrong_peak, 1e-12) for one in (self.outlook, self.random)]
        note = (
            f"This code is designed for {self.snr_db:g} dB and this search window. Its predicted "
            f"gain in MSE over a random code is {gains[0]:.1f} dB in delay and {gains[1]:.1f} dB "
            f"in stretch. The chance of a wrong peak is at most {chances[0]:.1e}, against "
            f"{chances[1]:.1e}. A weaker echo may fare worse than with a random code."
        )
        hops = textwrap.indent(
            textwrap.fill(str(list(self.config.waveform.code))[1:-1], 92), "    "
        )
        text = re.sub(r"(?ms)^code = \[.*?\]", f"code = [\n{hops},\n]", config_to_toml(self.config))
        return textwrap.indent(textwrap.fill(note, 96), "# ") + "\n\n" + text


class _Judge:
    """The cost of a code is the mean of its two total MSEs, each over that of a random code."""

    def __init__(self, config: Config, snr: float, randoms: list[Doubles]) -> None:
        self._config, self._snr, self._envelope = config, snr, config.train().envelope
        (early, late), (low, high) = config.window.delay, config.window.stretch
        self._echo = delay, stretch = (early + late) / 2, (low + high) / 2
        # A target at one edge has rivals a whole window away, so the survey covers twice as much.
        delays = delay - (late - early), delay + (late - early)
        self._whole = Window(delays, (max(stretch - (high - low), low / 2), stretch + (high - low)))
        near = min(
            _NEAR * moments(self._train(randoms[0]), *self._echo).widths(stretch)[1], high - low
        )
        self._near = Window(delays, (max(stretch - near, low / 2), stretch + near))
        self.random = mean_outlook([self._forecast(code, self._whole) for code in randoms], snr)
        self._allowed = max(self.random.p_wrong_peak, ALLOWED_WRONG)

    def _train(self, code: Doubles) -> PulseTrain:
        config, wave = self._config, self._config.waveform
        carriers = wave.carrier + wave.step * code[:, np.newaxis]
        rate, pri = config.radio.sample_rate, config.pri_samples
        return regular_train(carriers, self._envelope, rate, pri, config.center, config.dwell)

    def _forecast(self, code: Doubles, surveyed: Window) -> Forecast:
        lobes = find_sidelobes(self._train(code), surveyed, *self._echo)
        return Forecast(replace(lobes, window=self._config.window))

    def outlook(self, code: Doubles) -> Outlook:
        return self._forecast(code, self._whole).at(self._snr)

    def _cost(self, outlook: Outlook) -> float:
        cost = float(np.mean(outlook.mse.diagonal() / self.random.mse.diagonal()))
        return cost * (1 + max(outlook.p_wrong_peak / self._allowed - 1, 0.0))

    def whole(self, code: Doubles) -> float:
        return self._cost(self.outlook(code))

    def quick(self, code: Doubles, under: float = math.inf) -> float:
        """Without the lobes that are far off in stretch. It gives up if it cannot get ``under``."""
        bound = moments(self._train(code), *self._echo).covariance(self._echo[1], self._snr)
        if self._cost(Outlook(0.0, bound, bound)) >= under:
            return math.inf
        return self._cost(self._forecast(code, self._near).at(self._snr))


def design_code(config: Config, snr_db: float, steps: int) -> Design:
    """The same config, seed and number of steps always give the same code."""
    snr, wave = 10 ** (check_snr(snr_db) / 10), config.waveform
    slots, label = _slots(config), f"rsfsdr/design/{wave.seed}"
    randoms = [
        _mixed(slots, wave.pulses, 0.0, f"{label}/random/{n}")
        for n in range(-(-_SAMPLE_PULSES // wave.pulses))
    ]
    judge = _Judge(config, snr, randoms)
    starts = [_mixed(slots, wave.pulses, share, f"{label}/{share}") for share in _EDGE_SHARES]
    starts = sorted(starts, key=judge.quick)[:3] + randoms
    if isinstance(wave.code, tuple):
        starts.append(np.array(wave.code))
    code = _search(judge, starts, slots, steps, label)
    outlook = judge.outlook(code)
    if outlook.p_wrong_peak > WRONG_SHARE:
        log.warning(
            "At %g dB even the best code found lands on a wrong peak up to %.0f%% of the time; "
            "narrow the search or raise the SNR.", snr_db, 100 * outlook.p_wrong_peak,
        )  # fmt: skip
    if config.search.clutter == "remove":
        log.warning("The design leaves out what clutter removal takes from the echo.")
    designed = with_overrides(config, {"waveform.code": code.tolist()})
    return Design(designed, snr_db, outlook, judge.random)


def _slots(config: Config) -> Doubles:
    """The hops to choose from: those of ``waveform.slots``, or else those of the listed code."""
    wave = config.waveform
    if isinstance(wave.code, tuple) and wave.slots is None:
        slots = np.unique(wave.code)
    else:
        slots = hop_code("ofdm", wave.slots or 1, 1, 0, 0)[0]
    if slots.size < 2 or not wave.step:
        raise InputError("There are no hops to choose from; set waveform.slots and waveform.step.")
    # Refuse now, and not after the search, if the outermost hops do not fit.
    with_overrides(config, {"waveform.code": np.resize(slots[[0, -1]], wave.pulses).tolist()})
    return slots


def _mixed(slots: Doubles, pulses: int, share: float, label: str) -> Doubles:
    """A shuffled code with a share of its hops at the two edges, and the rest spread evenly."""
    edges = np.resize(slots[[0, -1]], round(share * pulses))
    rest = np.resize(slots[permutation(f"{label}/spare", slots.size)], pulses - edges.size)
    return np.concatenate([edges, rest])[permutation(label, pulses)]


def _search(
    judge: _Judge, starts: list[Doubles], slots: Doubles, steps: int, label: str
) -> Doubles:
    """Descend from the best start, and with any steps that are left, from the next best."""
    numbers = (words(f"{label}/steps", 3 * steps) >> np.uint64(1)).reshape(-1, 3).tolist()
    ranked = sorted(((judge.whole(code), code) for code in starts), key=itemgetter(0))
    with progress_bar("steps", steps) as advance:

        def counted() -> Iterator[list[int]]:
            for draw in numbers:
                advance(1)
                yield draw

        draws = counted()
        ends = [_descend(judge, cost, code, slots, draws) for cost, code in ranked]
    return min(ends, key=itemgetter(0))[1]


def _descend(
    judge: _Judge, cost: float, code: Doubles, slots: Doubles, draws: Iterator[list[int]]
) -> tuple[float, Doubles]:
    """Try rounds of changes on the quick cost, and keep those that lower the whole cost too.

    Rounds grow while they are kept, and shrink to single changes when they are not.
    """
    size, idle, seen = 8, 0, {code.tobytes()}
    while idle < 2 * code.size * slots.size and (round_ := list(islice(draws, size))):
        # A single change may also pay by lowering the lobes that the quick cost does not see.
        tried, quick = code, cost if size == 1 else judge.quick(code)
        for draw in round_:
            changed = _changed(tried, slots, *draw)
            if changed.tobytes() not in seen and (value := judge.quick(changed, quick)) < quick:
                tried, quick = changed, value
            if size == 1:
                seen.add(changed.tobytes())
        idle += size
        if tried is code:
            size = size if size == 1 else min(2 * size, _LONGEST_ROUND)
        elif (whole := judge.whole(tried)) < cost:
            cost, code, size, idle = whole, tried, min(2 * size, _LONGEST_ROUND), 0
        else:
            size = max(size // 4, 1)
    return cost, code


def _changed(code: Doubles, slots: Doubles, kind: int, first: int, second: int) -> Doubles:
    """Swap two hops, or move one to any slot, or to the next slot outwards."""
    changed, one, other = code.copy(), first % code.size, second % code.size
    if kind % 3 == 0:
        changed[[one, other]] = code[[other, one]]
    elif kind % 3 == 1:
        changed[one] = slots[second % slots.size]
    else:
        outwards = np.abs(slots - code[one]).argmin() + (1 if code[one] > slots.mean() else -1)
        changed[one] = slots[min(max(outwards, 0), slots.size - 1)]
    return changed
