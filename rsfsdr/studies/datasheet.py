"""A prediction as text that fits 80 columns."""

import math
import re
import textwrap

from rsfsdr.config.units import with_prefix
from rsfsdr.studies.link_budget import ROUNDING_LOSS_DB, Leakage, LinkBudget, Sighting
from rsfsdr.studies.prediction import FIELDS, Direction, Prediction, Risk, decibels
from rsfsdr.theory.ambiguity import FLOOR_DB
from rsfsdr.theory.threshold import HIGHEST_DB, TRUSTED_RATIO, WRONG_SHARE
from rsfsdr.waveform.window import Window

_CAUSES = {"step": "hop step", "pri": "PRI", "prf": "PRF"}
_OUTSIDE = "* Outside the search window, where nothing is reported."


def datasheet(prediction: Prediction) -> str:
    bounds, risk = prediction.bounds, prediction.risk
    lines = [
        f"{'':25}{'delay':>13}{'stretch':>15}{'range':>13}{'velocity':>14}",
        _row(f"Echo at {prediction.snr_db:.4g} dB", prediction.place, digits=6),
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
        power, *offsets = risk.sidelobe
        lines.append(_row(f"Peak sidelobe, {_level(power)}", _distances(prediction, *offsets)))
    lines.append("Ambiguities")
    for one in prediction.repeats:
        spans = _distances(prediction, *one.peak)
        lines.append(_row(f"  {_CAUSES[one.cause]}, {_level(one.power)}", spans))
    lines.append("")
    for sentence in [*(_verdict(prediction, risk) if risk else ()), _acceleration(prediction)]:
        lines += textwrap.wrap(sentence, 80)
    if prediction.array:
        lines += ["", *_direction(prediction.array)]
    if prediction.link:
        lines += ["", *_link_budget(prediction.link, prediction.place["velocity_mps"])]
    return "\n".join(lines) + "\n"


def window_text(window: Window) -> str:
    early, late = (_cell("delay_s", delay, 4) for delay in window.delay)
    low, high = window.stretch
    return f"delay {early} to {late}, stretch {low:.10g} to {high:.10g}"


def _verdict(prediction: Prediction, risk: Risk) -> list[str]:
    chance = f"{risk.p_wrong_peak:.2g}" if risk.p_wrong_peak >= 1e-12 else "under 1e-12"
    sentences = [f"Chance of a wrong peak at {prediction.snr_db:.4g} dB: {chance}."]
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


def _distances(prediction: Prediction, delay: float, stretch: float) -> dict[str, float]:
    """Those of another peak from the echo, where they are over a tenth of the resolution."""
    cell, offsets = prediction.spans(*prediction.resolution), prediction.offsets(delay, stretch)
    return {name: abs(span) for name, span in offsets.items() if abs(span) > cell[name] / 10}


def _direction(array: Direction) -> list[str]:
    bound = "none" if array.azimuth_std_deg is None else f"{array.azimuth_std_deg:.3g}°"
    width = f"beamwidth (−3 dB) {array.beamwidth_deg:.3g}°"
    lines = [f"Azimuth {array.azimuth_deg:g}°: √CRLB {bound}, {width}."]
    if array.grating_lobes:
        lines.append(f"{'Grating lobe':>14}{'level':>16}{'by the hops':>16}{'told apart from':>20}")
    else:
        lines.append("The search window holds no grating lobe.")
    for lobe in array.grating_lobes:
        snr = f"over {HIGHEST_DB:g}" if lobe.resolved_snr_db is None else lobe.resolved_snr_db
        levels = "".join(f"{level:13.3g} dB" for level in (lobe.level_db, lobe.by_hops_db))
        lines.append(f"{lobe.azimuth_deg:13.4g}°{levels}{snr:>17} dB")
    return [re.sub(r"(?<!e)-", "−", line) for line in lines]


def _link_budget(link: LinkBudget, velocity: float) -> list[str]:
    title = f"{link.rcs_m2:g} m² at {_cell('velocity_mps', velocity, 3)}"
    lines = [
        f"{title:24}{'steady':>13}{'fluctuating (Swerling 1)':>43}",
        f"{'range':>11}{'SNR':>11}" + f"{'Pd':>6}{'√CRLB':>23}" * 2,
    ]
    for row in link.ranges:
        range_ = f"{'' if row.in_window else '* '}{_cell('range_m', row.range_m, 4)}"
        cells = _sighting(row.steady) + _sighting(row.fluctuating)
        lines.append(f"{range_:>11}{row.snr_db:8.1f} dB{cells}".rstrip())
    sentences = [] if all(row.in_window for row in link.ranges) else [_OUTSIDE]
    for name, reach in (
        ("Steady", link.max_range_steady),
        ("Fluctuating", link.max_range_fluctuating),
    ):
        often, half = (_cell("range_m", r, 3) if r else "none" for r in (reach.p90_m, reach.p50_m))
        sentences.append(f"{name}: the greatest range is {often} for Pd 90%, and {half} for 50%.")
    if (link.max_range_steady.p50_m or 0) > link.window_end_m:
        sentences.append(f"But the search window ends at {_cell('range_m', link.window_end_m, 3)}.")
    if link.kept_share != 1:
        sentences.append(
            f"Pd and √CRLB allow for clutter removal: it yields {link.kept_share:.0%} of one "
            "CPI's echo."
        )
    sentences.append(_clipping(link.leakage))
    return [*lines, "", *(line for text in sentences for line in textwrap.wrap(text, 80))]


def _sighting(seen: Sighting) -> str:
    if seen.range_std_m is None or seen.velocity_std_mps is None:
        return f"{0:6.0%}{'removed as clutter':>23}"
    # A bound says little of an echo that is hardly ever found.
    if seen.p_detection < 0.005:
        return f"{seen.p_detection:6.0%}{'':23}"
    range_, velocity = (
        _cell("range_m", seen.range_std_m, 2),
        _cell("velocity_mps", seen.velocity_std_mps, 2),
    )
    return f"{seen.p_detection:6.0%}{range_:>11}{velocity:>12}"


def _clipping(leakage: Leakage | None) -> str:
    if leakage is None:
        return "Set link.isolation_db to learn whether the converter can hold the leakage."
    text = f"The leakage of {leakage.power_dbm:.4g} dBm".replace("-", "−")
    converter = f"a converter of {leakage.adc_bits} bits"
    if not leakage.clips:
        return f"{text} stays {leakage.headroom_db:.1f} dB under the full scale of {converter}."
    rounding = (10 ** (ROUNDING_LOSS_DB / 10) - 1) * 10 ** (-leakage.headroom_db / 10)
    return (
        f"{text} will clip {converter}, by {-leakage.headroom_db:.1f} dB. Add that much isolation "
        "or send that much less. Lowering the receiver's gain instead costs "
        f"{10 * math.log10(1 + rounding):.1f} dB of SNR."
    )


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
    if abs(value) >= 10**digits - 0.5 and digits < 6:
        return f"{value:.0f} {unit}"
    return f"{value:.{digits}g} {unit}"
