"""Pulses at another PRI or of another width, and the settings that would explain them."""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest

from rsfsdr.config import Config
from rsfsdr.config.units import with_prefix
from rsfsdr.diagnosis.evidence import Finding
from rsfsdr.diagnosis.pulses import Period, Spectrogram, Timing, any_period, walks, width_of
from rsfsdr.diagnosis.trials import Remedy, flags, rough, roundest

#: Sound cards, and radios whose rates are not round numbers, run at these times a power of two.
_AUDIO_RATES, _RADIO_RATES = (48_000, 44_100, 32_000), (1_024_000, 1_920_000)
_USUAL_DIGITS = (1000, 1024, 1250, 1600, 1920, 2000, 2048, 2400, 2500, 3000, 3072, 4000, 5000, 8000)
_LONG_TRAIN = 64
#: Widths are measured to about this share. Within the factor, they count as the config's.
_WIDTH_ERROR, _SAME_WIDTH = 0.2, 1.5


def foreign_period(spectrogram: Spectrogram, samples: int) -> Period | None:
    """The period of the pulses, if there are some and no echo in the window would have it."""
    config = spectrogram.config
    # A simulated echo may walk within each CPI, and start afresh in the next.
    afresh = walks(config, spectrogram.width) and config.radio.sync == "start"
    spans = [config.cpi_samples * 5 // 4] * afresh + [samples]
    period = next(filter(None, (any_period(spectrogram, span) for span in spans)), None)
    if period is None:
        return None
    stretches = (*_stretches(config), 1.0)
    shortest, longest = config.pri_samples / max(stretches), config.pri_samples / min(stretches)
    return None if shortest - period.error <= period.length <= longest + period.error else period


def _stretches(config: Config) -> tuple[float, float]:
    """What the strongest train may have. A direct path has only the error of a clock."""
    return (1 - 1e-4, 1 + 1e-4) if config.radio.sync == "direct" else config.window.stretch


def _pri_samples(config: Config, period: Period) -> tuple[float, float]:
    """The PRI as it was sent, and how far it may be off."""
    least, most = _stretches(config)
    low, high = (period.length - period.error) * least, (period.length + period.error) * most
    return (low + high) / 2, (high - low) / 2


def _standard_rates(config: Config, period: Period) -> list[float]:
    middle, error = _pri_samples(config, period)
    families = _AUDIO_RATES if config.radio.sample_rate < 4e5 else _RADIO_RATES
    rates = (family * 2.0**n for family in families for n in range(-3, 7))
    return [rate for rate in rates if abs(rate * config.waveform.pri - middle) <= error]


def is_exact(config: Config, period: Period) -> bool:
    """Whether the period leaves no doubt about the rate."""
    middle, error = _pri_samples(config, period)
    audio = config.radio.sample_rate < 4e5 and len(_standard_rates(config, period)) == 1
    return audio or error < 2e-3 * middle


def other_timings(config: Config, period: Period) -> Iterator[Remedy]:
    """Rates and PRIs that would give this period, the likeliest first."""
    rate, wave, (middle, error) = (
        config.radio.sample_rate,
        config.waveform,
        _pri_samples(config, period),
    )
    count = 2 if error < 2e-3 * middle else 6
    standard = _standard_rates(config, period)
    rounded = islice(roundest(middle / wave.pri, error / wave.pri), count)
    # Without an LO, a wrong rate and a velocity are the same stretch, and no trial can tell.
    rates = standard if config.center == 0 and error >= 2e-3 * middle else chain(standard, rounded)
    width, widths = period.width / rate, [dict[str, float]()]
    if not 1 / _SAME_WIDTH < width / wave.pulse_width < _SAME_WIDTH:
        widths.append({"waveform.pulse_width": next(roundest(width, _WIDTH_ERROR * width))})
    pris = islice(roundest(middle / rate, error / rate), 2)
    for one, pri in zip_longest(dict.fromkeys(rates), pris):
        if one is not None:
            change = {"radio.sample_rate": one}
            text = f"{_seen(config, period)}, so the sample rate is wrong: {flags(change)}."
            yield Remedy().also(Finding("rate", text), change)
        for change in ({"waveform.pri": pri} | other for other in widths if pri is not None):
            text = f"{_seen(config, period)}, but the sample rate is right: {flags(change)}."
            yield Remedy().also(Finding("pri", text), change)


def usual_rates(config: Config) -> Iterator[Remedy]:
    """For pulses that are too weak to show their period. A short train would fit by chance."""
    rate, usual = config.radio.sample_rate, list[float]()
    if config.radio.sync == "start" and config.center == 0:
        usual = [family * 2.0**n for family in _AUDIO_RATES for n in range(-2, 3)]
    elif config.radio.sync == "start" and config.waveform.pulses >= _LONG_TRAIN:
        usual = [digits * 10.0**power for power in range(2, 7) for digits in _USUAL_DIGITS]
    for one in usual:
        if rate / 2 <= one <= 2 * rate and one != rate:
            change = {"radio.sample_rate": one}
            text = f"The pulses are at another PRI, so the sample rate is wrong: {flags(change)}."
            yield Remedy().also(Finding("rate", text), change)


def other_widths(spectrogram: Spectrogram, timing: Timing) -> Iterator[Remedy]:
    """For pulses that keep to the PRI and the code."""
    config = spectrogram.config
    # The time in which a retuned LO moves is left out, which cuts the first pulses' profile short.
    if config.dwell is not None:
        return
    period, rows = config.pri_samples / timing.stretch, config.waveform.pulses
    width = width_of(spectrogram, period, rows) / config.radio.sample_rate
    if not 1 / _SAME_WIDTH < width / config.waveform.pulse_width < _SAME_WIDTH:
        for one in islice(roundest(width, _WIDTH_ERROR * width), 4):
            change = {"waveform.pulse_width": one}
            text = f"The pulses are about {rough(width, 's')} wide: {flags(change)}."
            yield Remedy().also(Finding("width", text), change)


def unknown_timing(config: Config, period: Period) -> Finding:
    """It names no value, since one that no trial bore out could give wrong ranges."""
    keys = "radio.sample_rate, waveform.pri and waveform.pulse_width"
    advice = f"If they are the transmitter's, check {keys}; if not, its own do not arrive"
    return Finding("rate", f"{_seen(config, period)}. {advice}.")


def _seen(config: Config, period: Period) -> str:
    """The width is too rough to be quoted, unless a trial bears it out."""
    seen = with_prefix(period.length / config.radio.sample_rate, "s", 4)
    pri = with_prefix(config.waveform.pri, "s", 4)
    return f"The pulses come every {seen}, where the config has a PRI of {pri}"
