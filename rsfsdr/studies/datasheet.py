"""A prediction as text that fits 80 columns."""

import textwrap

from rsfsdr.config.units import with_prefix
from rsfsdr.studies.prediction import FIELDS, FLOOR_DB, Prediction, Risk, decibels
from rsfsdr.theory.threshold import HIGHEST_DB, TRUSTED_RATIO, WRONG_SHARE
from rsfsdr.waveform.window import Window

_CAUSES = {"step": "hop step", "pri": "PRI", "prf": "PRF"}


def datasheet(prediction: Prediction) -> str:
    bounds, risk = prediction.bounds, prediction.risk
    lines = [
        f"{'':25}{'delay':>13}{'stretch':>15}{'range':>13}{'velocity':>14}",
        _row(f"Echo at {prediction.snr_db:g} dB", prediction.place, digits=6),
    ]
    if len(bounds) == 1:
        lines.append(_row("√CRLB", prediction.roots(bounds[0])))
    else:
        each = [prediction.roots(bound) for bound in bounds]
        lines.append(_row(f"√CRLB, mean of {len(bounds)} codes", prediction.roots(bounds.mean(0))))
        for name, pick in (("  least", min), ("  most", max)):
            lines.append(_row(name, {field: pick(one[field] for one in each) for field in FIELDS}))
    lines.append(_row("√CRLB with acceleration", prediction.accelerating))
    lines.append(_row("Compact formula", prediction.roots(prediction.compact)))
    if risk:
        lines.append(_row("RMSE with wrong peaks", prediction.roots(risk.mse)))
    lines.append(_row("Resolution (−3 dB)", prediction.spans(*prediction.resolution)))
    if risk and risk.sidelobe:
        power, delay, stretch = risk.sidelobe
        lines.append(
            _row(f"Peak sidelobe, {_level(power)}", prediction.spans(abs(delay), abs(stretch)))
        )
    lines.append("Ambiguities")
    for one in prediction.repeats:
        spans = {
            name: span for name, span in prediction.spans(one.delay, one.stretch).items() if span
        }
        lines.append(_row(f"  {_CAUSES[one.cause]}, {_level(one.power)}", spans))
    lines.append("")
    for sentence in [*(_verdict(prediction, risk) if risk else ()), _acceleration(prediction)]:
        lines += textwrap.wrap(sentence, 80)
    return "\n".join(lines) + "\n"


def window_text(window: Window) -> str:
    early, late = (_cell("delay_s", delay, 4) for delay in window.delay)
    low, high = window.stretch
    return f"delay {early} to {late}, stretch {low:.10g} to {high:.10g}"


def _verdict(prediction: Prediction, risk: Risk) -> list[str]:
    chance = f"{risk.p_wrong_peak:.2g}" if risk.p_wrong_peak >= 1e-12 else "under 1e-12"
    sentences = [f"Chance of a wrong peak at {prediction.snr_db:g} dB: {chance}."]
    if risk.threshold_db is not None:
        sentences.append(f"Threshold ({WRONG_SHARE:.0%} wrong peaks): {risk.threshold_db:.1f} dB.")
    if risk.trusted_db is None:
        sentences.append(
            f"The CRLB cannot be trusted at any SNR up to {HIGHEST_DB:g} dB: the window holds an "
            "ambiguity. Narrow the search or change the code."
        )
    else:
        sentences.append(
            f"The CRLB can be trusted above {risk.trusted_db:.1f} dB, where the MSE is within "
            f"{decibels(TRUSTED_RATIO):.0f} dB of it."
        )
    return sentences


def _acceleration(prediction: Prediction) -> str:
    limit, deviation = (
        f"{float(f'{value:.2g}'):g} m/s²"
        for value in (prediction.acceleration_limit, prediction.accelerating["acceleration_mps2"])
    )
    return f"No search.acceleration is needed up to ±{limit}; its √CRLB is {deviation}."


def _level(power: float) -> str:
    level = decibels(power)
    return (
        "none" if level <= FLOOR_DB else f"{level:.{1 if level < -1 else 2}f} dB".replace("-", "−")
    )


def _row(name: str, values: dict[str, float], digits: int = 3) -> str:
    cells = [_cell(field, values[field], digits) if field in values else "" for field in FIELDS]
    return f"{name:25}{cells[0]:>13} {cells[1]:>14} {cells[2]:>12} {cells[3]:>13}".rstrip()


def _cell(field: str, value: float, digits: int) -> str:
    if field == "stretch":
        return f"{value:.{digits if digits < 6 else 11}g}"
    if field == "delay_s":
        return with_prefix(value, "s", digits).replace(" us", " µs")
    unit = "m" if field == "range_m" else "m/s"
    if abs(value) >= (1e3 if digits < 6 else 1e5):
        value, unit = value / 1e3, "k" + unit
    return (
        f"{value:.0f} {unit}"
        if abs(value) >= 999.5 and digits < 6
        else f"{value:.{digits}g} {unit}"
    )
