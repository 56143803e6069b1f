"""The answer that a report opens with, as plain sentences."""

import math
from collections import Counter

from rsfsdr.output.closing import origin_sentence
from rsfsdr.output.differences import FEWEST
from rsfsdr.output.meanings import MEANINGS
from rsfsdr.output.web.accuracy import CONFIDENCE, REACH, Deviations, Ratio
from rsfsdr.output.web.digest import Digest

#: A ratio within this of 1 is at the bound.
TOLERANCE = 0.1
#: An interval that reaches past this factor either way rules out too little to call the run good.
VAGUE = 1.5
#: If more than this share of the detections could not be measured, the headline says so.
MOST_STRAYS = 0.02
MOST_WORDS = 12
_LOSSES = {
    "gap": "to gaps in the samples",
    "dropped": "because the receiver fell behind",
    "unsynced": "for want of lock",
    "invalid": "to samples that were NaN or infinite",
}


def headline(digest: Digest) -> tuple[str, str]:
    """The finding, and its tone: good, fair or poor."""
    measured = digest.accuracy.measured(digest.truth)
    if digest.diagnosis and digest.runs == 1:
        return f"No target was found. {digest.diagnosis}", "poor"
    if not digest.summary.statuses["ok"]:
        return "No CPI could be estimated.", "poor"
    if not digest.summary.detections:
        return "Nothing was detected.", "fair"
    if not measured:
        return "No target lasted long enough to compare with the Cramér-Rao bound.", "fair"
    sentence, tone = _judgement(measured, digest.truth)
    if (share := digest.strays / digest.summary.detections) > MOST_STRAYS:
        which = "match no true target" if digest.truth else "belong to no lasting target"
        sentence += f" That leaves out the {min(share, 0.99):.0%} of detections that {which}."
        tone = "fair" if tone == "good" else tone
    return sentence, tone


def _judgement(measured: dict[str, Deviations], truth: bool) -> tuple[str, str]:
    """Scatter misses the slow part of an error, so it may well lie somewhat under the bound."""
    subject = "The estimates are" if truth else "The scatter of the estimates is"
    ratios = {name: deviations.ratio() for name, deviations in measured.items()}
    if above := {name: r.value for name, r in ratios.items() if r.low > 1 + TOLERANCE}:
        name = max(above, key=above.__getitem__)
        factor = _figure(above[name], 2 if above[name] < 2 else 1)
        return f"{subject} {factor} times the Cramér-Rao bound in {name}.", "poor"
    if any(r.high < (1 - TOLERANCE if truth else 1 / VAGUE) for r in ratios.values()):
        return f"{subject} below the Cramér-Rao bound, so the error bars may be too wide.", "fair"
    low, high = min(r.low for r in ratios.values()), max(r.high for r in ratios.values())
    if low >= 1 - TOLERANCE and high <= 1 + TOLERANCE:
        return f"{subject} at the Cramér-Rao bound, to within {TOLERANCE:.0%}.", "good"
    if high <= 1 + TOLERANCE and not truth:
        return f"{subject} within the Cramér-Rao bound.", "good"
    if any(deviations.outside for deviations in measured.values()):
        return "Outliers leave it open whether the estimates reach the Cramér-Rao bound.", "fair"
    if (truth and low < 1 / VAGUE) or high > VAGUE:
        return "There are too few estimates to say whether they reach the Cramér-Rao bound.", "fair"
    if all(r.low <= 1 <= r.high for r in ratios.values()):
        return f"{subject} consistent with the Cramér-Rao bound.", "good"
    return f"{subject} close to the Cramér-Rao bound.", "good"


def paragraphs(digest: Digest) -> list[str]:
    """Accuracy, losses, and what else the reader should know before trusting them."""
    origin = origin_sentence(digest.summary, digest.truth)
    parts = (_accuracy(digest), _losses(digest), [origin] if origin else [])
    return [" ".join(sentences) for sentences in parts if sentences]


def cautions(digest: Digest) -> list[tuple[str, str]]:
    """Each thing that went wrong, with how often, and what it means."""
    summary, found = digest.summary, []
    if digest.runs > 1:
        meaning = "Their times overlap, and each run's tracks are numbered on from the one before."
        found.append((f"The file joins {digest.runs:,} runs.", meaning))
        if digest.diagnosis:
            found.append(("One of them found no target.", digest.diagnosis))
    words = [(word, summary.statuses[word]) for word in _LOSSES if summary.statuses[word]]
    for word, count in words + summary.warnings.most_common(MOST_WORDS):
        meaning = MEANINGS.get(word, "This release of rsfsdr does not know that warning.")
        found.append((f"{word:.80} in {count:,} of {counted(summary.cpis, 'CPI')}:", meaning))
    if digest.doubtful:
        how_many = f"{digest.doubtful:,} of {counted(summary.detections, 'detection')}"
        found.append((f"doubtful (×) in {how_many}:", MEANINGS["doubtful"]))
    return found


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _accuracy(digest: Digest) -> list[str]:
    measured = digest.accuracy.measured(digest.truth)
    if not measured:
        if not digest.summary.detections:
            return []
        return [f"The file holds no truth, and scatter takes up to {FEWEST} estimates of a target."]
    figures = " and ".join(_interval(name, each.ratio()) for name, each in measured.items())
    used = digest.summary.detections - digest.strays - digest.summary.parts * digest.truth
    kind = "error" if digest.truth else "scatter"
    sentences = [f"The RMS {kind} is {figures}, from {counted(used, 'estimate')}."]
    sentences += [_outliers(name, each) for name, each in measured.items() if each.outside]
    if (azimuth := digest.summary.errors["azimuth_deg"]).count:
        sentences.append(
            f"In azimuth the RMS error is {azimuth.rms:.2g}°, or {_figure(azimuth.ratio, 2)} × "
            f"√CRLB, from {counted(azimuth.count, 'estimate')} not in doubt."
        )
    if not digest.truth:
        sentences.append(
            "The file holds no truth, so this is each target's scatter about its own motion: it "
            "cannot show a bias, a slow drift or an estimate on a wrong peak."
        )
    if digest.strays:
        fate = "matched no true target" if digest.truth else "belonged to no lasting target"
        sentences.append(f"{counted(digest.strays, 'detection')} {fate}.")
    return sentences


def _interval(name: str, ratio: Ratio) -> str:
    width = ratio.high - ratio.low
    places = min(max(-math.floor(math.log10(width)), 2), 4) if width > 0 else 2
    value, low, high = (_figure(each, places) for each in (ratio.value, ratio.low, ratio.high))
    return f"{value} × √CRLB in {name} ({CONFIDENCE:.0%} confidence: {low} to {high})"


def _outliers(name: str, deviations: Deviations) -> str:
    outside = deviations.outside
    start = f"In {name}, {outside:,} {'is' if outside == 1 else 'are'} off by over {REACH:g} √CRLB"
    if outside == deviations.count:
        return f"{start}."
    return f"{start}; the rest have an RMS of {deviations.rms_inside:.2f}."


def _losses(digest: Digest) -> list[str]:
    statuses = digest.summary.statuses
    causes = Counter({cause: statuses[status] for status, cause in _LOSSES.items()})
    causes["missing from the file"] = digest.absent
    lost, total = causes.total(), digest.summary.cpis + digest.absent
    if lost:
        listed = ", ".join(f"{count:,} {cause}" for cause, count in (+causes).most_common())
        verb = "was" if lost == 1 else "were"
        sentences = [f"{lost:,} of {counted(total, 'CPI')} {verb} lost: {listed}."]
    else:
        sentences = [f"No CPI was lost, of {total:,}."]
    if digest.empty:
        sentences.append(f"{counted(digest.empty, 'usable CPI')} had no detection.")
    return sentences


def _figure(value: float, places: int) -> str:
    if value >= 1e7:
        return f"{value:.2g}"
    return f"{value:,.0f}" if value >= 100 else f"{value:.{places}f}"
