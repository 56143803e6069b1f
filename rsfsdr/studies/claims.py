"""Each claim of the paper's section V beside what the trials measured.

Every verdict is worked out from the numbers; the page's preamble gives the rules.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from rsfsdr.config import Config
from rsfsdr.output.tables import counted
from rsfsdr.studies.curves import CONFIDENCE, Curve, Mean, mean_square
from rsfsdr.studies.datasheet import window_text
from rsfsdr.studies.prediction import place_echo
from rsfsdr.studies.running import QUANTITIES
from rsfsdr.theory.crlb import crlb
from rsfsdr.theory.formulas import exact_mse
from rsfsdr.theory.shapes import Doubles

#: Two MSEs within this many decibels count as the same.
SAME_DB = 1.0
#: Points from here up are pooled for the figures at high SNR.
HIGH_DB = 30.0
#: A contradiction must be this sure. The page makes about a hundred comparisons.
SURE = 0.999
#: Under this chance, a wrong peak is not expected in any of a point's trials.
NEGLIGIBLE = 1e-5
_CLAIMED_FROM_DB, _CLAIMED_GAIN_DB = 15.0, 15.0
#: So many draws hold all 116 Costas codes of order 6, and all 20 dumbbells.
_ENOUGH_DRAWS = 1024
#: The trials saw nothing against a claim, but the prediction says that more of them would.
_UNDECIDED = "Too few trials to say"

Row = tuple[str, str, str]


@dataclass(frozen=True)
class Gain:
    """How far one series' MSE lies under another's at high SNR, in decibels."""

    measured: float
    interval: tuple[float, float]
    exact: float
    compact: float
    #: The exact bound's figure, which has no noise in it, unless the trials contradict it.
    best: float

    def __str__(self) -> str:
        low, high = self.interval
        return (
            f"{self.measured:.1f} dB ({low:.1f} to {high:.1f}; exact {self.exact:.1f}, "
            f"compact {self.compact:.1f})"
        )


def claims_page(curves: Mapping[str, Curve]) -> str:
    costas = curves["costas"]
    rows = [_convergence(costas), _efficiency(curves), _second_theorem(costas)]
    if costas.snrs_db[-1] >= HIGH_DB:
        rows += [_bias(costas), _compact(costas), *_comparisons(curves)]
    else:
        rows.append(
            ("The comparisons at high SNR", f"No SNR of {HIGH_DB:g} dB or more", "Not tested")
        )
    function = "the paper's plain" if costas.series.plain else "the normalised"
    lines = [
        f"Search window: {window_text(costas.series.config.window)}. "
        f"{counted(len(costas.bounds), 'trial')} at each SNR, on {function} ambiguity function.",
        "",
        f"A gain is how far an MSE lies under another, pooled from {HIGH_DB:g} dB up, with its "
        f"{CONFIDENCE:.0%} interval and the gains of the compact formula and of the exact "
        "bound, averaged over all codes. A "
        f"verdict follows the exact bound unless the trials contradict it at {SURE:.1%} "
        f'confidence. Within {SAME_DB:g} dB counts as "the same".',
        "",
        "| The paper's claim | Measured | Verdict |",
        "|---|---|---|",
        *(f"| {' | '.join(row)} |" for row in rows),
    ]
    return "\n".join(lines).replace(" -", " −").replace("(-", "(−") + "\n"


def _verdict(holds: bool) -> str:
    return "Holds" if holds else "**Does not hold**"


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else math.nan


def _pooled(curve: Curve, axis: int) -> Mean:
    """The MSE at high SNR, scaled to 0 dB."""
    snrs = np.array(curve.snrs_db)
    errors = curve.errors[snrs >= HIGH_DB, :, axis] * 10 ** (snrs[snrs >= HIGH_DB, None] / 20)
    return mean_square(errors.ravel(), np.tile(curve.bounds[:, axis], errors.shape[0]))


def _ratio_interval(over: Mean, under: Mean, confidence: float) -> tuple[float, float]:
    """Of over/under, in decibels."""
    tails = [(1 + confidence) / 2, (1 - confidence) / 2]
    low, high = (
        over.value
        / under.value
        / special.fdtri(over.degrees_of_freedom, under.degrees_of_freedom, tails)
    )
    return _db(low), _db(high)


def _gain(better: Curve, worse: Curve, axis: int) -> Gain:
    over, under = _pooled(worse, axis), _pooled(better, axis)
    measured = _db(over.value / under.value)
    sent = _db(worse.bound_at(0)[axis] / better.bound_at(0)[axis])
    exact = _db(_mean_bound(worse.series.config)[axis] / _mean_bound(better.series.config)[axis])
    compact = _db(worse.compact_at(0)[axis] / better.compact_at(0)[axis])
    low, high = _ratio_interval(over, under, SURE)
    interval = _ratio_interval(over, under, CONFIDENCE)
    return Gain(measured, interval, exact, compact, exact if low <= sent <= high else measured)


@lru_cache(maxsize=8)
def _mean_bound(config: Config) -> Doubles:
    """Over every code of the kind, so that no verdict hangs on which codes the trials drew."""
    trains = map(config.train, range(min(config.code_period, _ENOUGH_DRAWS)))
    distinct, echo = {train.carriers.tobytes(): train for train in trains}, place_echo(config)
    return np.asarray(np.mean([crlb(one, *echo, 1.0).diagonal() for one in distinct.values()], 0))


def _convergence(curve: Curve) -> Row:
    claim = f"From {_CLAIMED_FROM_DB:g} dB up, both MSEs equal the theory"
    rows = [n for n, snr_db in enumerate(curve.snrs_db) if snr_db >= _CLAIMED_FROM_DB]
    if not rows:
        return claim, f"No SNR of {_CLAIMED_FROM_DB:g} dB or more", "Not tested"
    first, snr_db = rows[0], curve.snrs_db[rows[0]]
    delay, stretch = (
        curve.mse(first, axis).value / curve.bound_at(snr_db)[axis] for axis in (0, 1)
    )
    text = (
        f"At {snr_db:g} dB, {curve.wrong[first].mean():.1%} of estimates are on a wrong peak "
        f"({curve.predicted_at(snr_db)[0]:.1%} predicted); MSE/CRLB is {delay:.1f} in delay and "
        f"{stretch:.1f} in stretch"
    )
    if curve.threshold_db is not None:
        text += f". The predicted threshold is {curve.threshold_db:.1f} dB"
    holds = not curve.wrong[rows].any() and all(
        curve.mse(row, axis).agrees_with(curve.bound_at(curve.snrs_db[row])[axis], SURE)
        for row in rows
        for axis in (0, 1)
    )
    snrs_db = curve.snrs_db[first:]
    excess = [curve.predicted_at(one)[1] / curve.bound_at(one) for one in snrs_db]
    if holds and _db(float(np.max(excess))) > SAME_DB:
        return claim, text, _UNDECIDED
    return claim, text, _verdict(holds) + " in this window"


def _efficiency(curves: Mapping[str, Curve]) -> Row:
    claim = "At high SNR the estimator reaches the CRLB"
    points = [
        (curve.mse(row, axis), float(curve.bound_at(snr_db)[axis]))
        for curve in curves.values()
        for row, snr_db in enumerate(curve.snrs_db)
        for axis in (0, 1)
        if snr_db >= 20 and curve.predicted_at(snr_db)[0] < NEGLIGIBLE
    ]
    if not points:
        return claim, "No SNR is high enough", "Not tested"
    inside = sum(mean.agrees_with(bound) for mean, bound in points)
    ratio = np.mean([mean.value / bound for mean, bound in points])
    text = (
        f"Of the {len(points)} points from 20 dB up with a predicted chance of a wrong peak under "
        f"{NEGLIGIBLE:.0e}, {inside} have the bound in their {CONFIDENCE:.0%} interval; MSE/CRLB "
        f"averages {ratio:.2f}"
    ).replace("e-0", "e-")
    return claim, text, _verdict(float(special.bdtr(inside, len(points), CONFIDENCE)) > 1 - SURE)


def _second_theorem(curve: Curve) -> Row:
    config = curve.series.config
    trains = map(config.train, range(min(curve.bounds.shape[0], 200)))
    exact = np.array([exact_mse(train, *place_echo(config), 1.0) for train in trains])
    gap = float(np.abs(exact / curve.bounds[: len(exact)] - 1).max())
    text = f"With Π0² for the printed Π0, they differ by {gap:.0e} at most".replace("e-0", "e-")
    verdict = "Holds once corrected" if gap < 0.01 else _verdict(False)
    return "The exact MSE formula is close to the CRLB", text, verdict


def _bias(curve: Curve) -> Row:
    snr_db = curve.snrs_db[-1]
    scaled = curve.errors[-1] / np.sqrt(curve.bounds / 10 ** (snr_db / 10))
    means, spread = np.nanmean(scaled, axis=0), 1 / math.sqrt(len(scaled))
    text = (
        f"At {snr_db:g} dB the mean errors are {means[0]:.2f} √CRLB in delay and {means[1]:.2f} in "
        f"stretch, each ± {spread:.2f}"
    )
    holds = bool(np.all(np.abs(means) < special.ndtri((1 + SURE) / 2) * spread))
    return "At high SNR the estimates are unbiased", text, _verdict(holds)


def _compact(curve: Curve) -> Row:
    ratios = curve.bounds / curve.compact
    on_average = _mean_bound(curve.series.config) / curve.compact_at(0)
    parts = [
        f"{name}: the MSE is {_db(_pooled(curve, axis).value / curve.compact_at(0)[axis]):.1f} dB "
        f"over it, and single codes' bounds {_db(ratios[:, axis].min()):.1f} to "
        f"{_db(ratios[:, axis].max()):.1f} dB"
        for axis, name in enumerate(QUANTITIES)
    ]
    verdict = _verdict(bool(np.all(np.abs(np.log10(ratios)) <= SAME_DB / 10)))
    if verdict != "Holds" and np.all(np.abs(np.log10(on_average)) <= SAME_DB / 10):
        verdict = "Holds on average; **not for each code**"
    return (
        "The compact formula gives the MSE of a Costas code",
        "In " + ". In ".join(parts),
        verdict,
    )


def _comparisons(curves: Mapping[str, Curve]) -> list[Row]:
    def both(pair: str) -> tuple[Curve, Curve]:
        one, other = pair.split(" over ")
        return curves[one], curves[other]

    def compare(claim: str, axis: int, holds: Callable[[float], bool], *pairs: str) -> Row:
        gains = [_gain(*both(pair), axis) for pair in pairs]
        text = "; ".join(f"{pair}: {gain}" for pair, gain in zip(pairs, gains, strict=True))
        return claim, text, _verdict(all(holds(gain.best) for gain in gains))

    def always(claim: str, *pairs: str) -> Row:
        _, text, verdict = compare(claim, 0, better, *pairs)
        for pair in pairs:
            if lost := _surely_worse(*both(pair)):
                text += f". At {lost} dB, {pair.replace(' over ', ' is worse than ')}"
                verdict = verdict.replace("Holds", "**Only** above the threshold")
        if verdict == "Holds" and any(any(_predicted_worse(*both(pair))) for pair in pairs):
            verdict = _UNDECIDED
        return claim, text, verdict

    def better(gain: float) -> bool:
        return gain > SAME_DB

    def same(gain: float) -> bool:
        return abs(gain) <= SAME_DB

    def claimed(gain: float) -> bool:
        return gain >= _CLAIMED_GAIN_DB - 0.5

    steps = "step 4 MHz over costas", "step 6 MHz over step 4 MHz"
    carriers = "costas over carrier 10 MHz", "carrier 30 MHz over costas"
    others = "costas over monotone", "ofdm over monotone"
    return [
        always("At each SNR, a larger δf lowers the delay MSE", *steps),
        compare("δf leaves the stretch MSE the same", 1, same, "step 6 MHz over costas"),
        always("The dumbbell always beats Costas in delay", "dumbbell over costas"),
        compare("The dumbbell and Costas are the same in stretch", 1, same, "dumbbell over costas"),
        compare("A higher f0 lowers the stretch MSE", 1, better, *carriers),
        compare(
            "f0 has a negligible effect on delay", 0, same, "carrier 30 MHz over carrier 10 MHz"
        ),
        compare(
            f"RSF beats monotone in delay by up to {_CLAIMED_GAIN_DB:g} dB", 0, claimed, others[0]
        ),
        compare(
            f"OFDM beats monotone in delay by up to {_CLAIMED_GAIN_DB:g} dB", 0, claimed, others[1]
        ),
        compare("RSF and OFDM are the same in delay", 0, same, "ofdm over costas"),
        compare("RSF, OFDM and monotone are the same in stretch", 1, same, *others),
    ]


def _surely_worse(one: Curve, other: Curve) -> str:
    """The SNRs at which the first has the greater delay MSE, in the trials or by prediction."""
    predicted = _predicted_worse(one, other)
    lost = [
        f"{snr_db:g}"
        for row, snr_db in enumerate(one.snrs_db)
        if _ratio_interval(one.mse(row, 0), other.mse(row, 0), SURE)[0] > 0
        or (predicted[row] and one.mse(row, 0).value > other.mse(row, 0).value)
    ]
    return " and ".join(lost)


def _predicted_worse(one: Curve, other: Curve) -> list[bool]:
    """For each SNR, whether the first has the greater predicted delay MSE."""
    return [
        _db(one.predicted_at(snr_db)[1][0] / other.predicted_at(snr_db)[1][0]) > SAME_DB
        for snr_db in one.snrs_db
    ]
