"""Checks that involve more than one key."""

import bisect
import logging
import math

import numpy as np

from rsfsdr.config.schema import Config, Search
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.waveform.costas import require_order
from rsfsdr.waveform.window import Window

log = logging.getLogger(__name__)

MOST_CPI_SAMPLES = 2**26
MOST_TONES = 2**18
FEWEST_PULSE_SAMPLES = 6
#: Half the band that a pulse needs, times its width. It holds the main lobe of every envelope.
PULSE_HALF_BAND = 2.25
AN_ARRAY = "two or more receive elements; set array.positions, such as [-0.05, 0.05]"


def check(config: Config) -> None:
    """Raise ``InputError`` for a config that cannot work, and give notice of what is rounded."""
    _check_code(config)
    _check_timing(config)
    _check_search(config)
    _check_array(config)
    check_watched(config.watch.ranges, config.window, config.medium.speed)
    if config.radio.hopping == "retune":
        _check_retune(config)
    else:
        _check_band(config)
        if config.radio.phase_reference != "coherent":
            log.warning('radio.phase_reference is ignored unless radio.hopping = "retune".')
    _check_sync(config)
    _check_calibration(config)
    _check_link(config)


def _check_code(config: Config) -> None:
    wave = config.waveform
    if isinstance(wave.code, tuple):
        if len(wave.code) != wave.pulses:
            raise InputError(
                f"waveform.code lists {len(wave.code)} hops but waveform.pulses is {wave.pulses}; "
                "list one hop per pulse."
            )
    elif wave.slots is None and wave.code != "monotone":
        raise InputError(f'waveform.slots is missing; a "{wave.code}" code needs it, such as 32.')
    elif wave.code == "costas" and wave.slots:
        require_order(wave.slots)
    elif wave.code == "ofdm" and wave.pulses * (wave.slots or 1) > MOST_TONES:
        raise InputError(f"waveform.pulses × slots is over the limit of {MOST_TONES} OFDM tones.")
    lowest = config.carriers[0]
    if lowest <= 0:
        raise InputError(
            f"The lowest hop is at {with_prefix(lowest, 'Hz')}; raise waveform.carrier above "
            f"{with_prefix(wave.carrier - lowest, 'Hz')} or lower waveform.step."
        )


def _most_samples(config: Config) -> int:
    return MOST_CPI_SAMPLES // config.elements


def _each(config: Config) -> str:
    return f" for each of {config.elements} elements" if config.array else ""


def _check_timing(config: Config) -> None:
    wave, rate = config.waveform, config.radio.sample_rate
    if wave.pulse_width * rate < FEWEST_PULSE_SAMPLES * (1 - 1e-9):
        raise InputError(
            f"waveform.pulse_width spans only {wave.pulse_width * rate:.3g} samples; make it at "
            f"least {with_prefix(_round_up(FEWEST_PULSE_SAMPLES / rate), 's')}, or raise "
            f"radio.sample_rate to {with_prefix(_needed_rate(config), 'S/s')}."
        )
    if wave.pulse_width > wave.pri * (1 + 1e-9):
        raise InputError(
            f"waveform.pulse_width ({with_prefix(wave.pulse_width, 's')}) is longer than "
            f"waveform.pri; make it {with_prefix(wave.pri, 's')} or less."
        )
    if config.cpi_samples > _most_samples(config):
        raise InputError(
            f"A CPI would hold {config.cpi_samples:.3g} samples, over the memory limit of "
            f"{_most_samples(config)}{_each(config)}; lower waveform.pulses, waveform.pri or "
            "radio.sample_rate."
        )
    if abs(wave.pri * rate - config.pri_samples) > 1e-6:
        log.warning(
            "waveform.pri is %.10g samples; rounded to %d (%s).",
            wave.pri * rate,
            config.pri_samples,
            with_prefix(config.pri_samples / rate, "s", 9),
        )


def check_search_limits(search: Search, speed: float) -> None:
    for one, other in (("range", "delay"), ("velocity", "stretch")):
        if getattr(search, one) is not None and getattr(search, other) is not None:
            raise InputError(f"search.{one} and search.{other} are both set; keep one of them.")
    if search.velocity is not None and max(map(abs, search.velocity)) > speed / 3:
        raise InputError(
            f"search.velocity must stay within ±{speed / 3:.6g} m/s, a third of medium.speed."
        )
    if search.stretch is not None and not 0.5 <= search.stretch[0] <= search.stretch[1] <= 2:
        raise InputError("search.stretch must stay within [0.5, 2]; a still target has stretch 1.")


def _check_search(config: Config) -> None:
    search = config.search
    check_search_limits(search, config.medium.speed)
    if max(map(abs, config.window.delay)) * config.radio.sample_rate > _most_samples(config):
        raise InputError(
            f"The search reaches further than the memory limit of {_most_samples(config)} samples"
            f"{_each(config)}; narrow search.{'delay' if search.range is None else 'range'}."
        )


def _detour(config: Config) -> float:
    """The most seconds by which an element's delay can differ from the origin's."""
    if config.array is None:
        return 0.0
    way = abs(config.array.transmitter) + max(map(abs, config.array.positions))
    return way / config.medium.speed


def _check_array(config: Config) -> None:
    scene, pri = config.scene, config.waveform.pri
    if _detour(config) > pri:
        raise InputError(
            f"The array delays an echo by up to {with_prefix(_detour(config), 's', 3)}, more than "
            f"waveform.pri; keep array.positions and array.transmitter within "
            f"±{0.49 * pri * config.medium.speed:.3g} m, or make the PRI longer."
        )
    for key in ("channel_gain_db", "channel_phase_deg", "channel_delay"):
        if (values := getattr(scene, key)) is None:
            continue
        if config.array is None:
            raise InputError(f"scene.{key} needs {AN_ARRAY}.")
        if len(values) != config.elements:
            raise InputError(
                f"scene.{key} needs one value for each of the {config.elements} array.positions, "
                f"such as {[0] * config.elements}."
            )
    if max(scene.channel_delay or [0]) > pri:
        raise InputError(
            f"scene.channel_delay must stay within waveform.pri, {with_prefix(pri, 's')}."
        )
    if config.array is None:
        if config.search.azimuth is not None:
            log.warning("search.azimuth is ignored without %s.", AN_ARRAY)
        elif any(target.azimuth and target.heading is None for target in scene.targets):
            log.warning("scene.targets.azimuth has no effect without %s.", AN_ARRAY)


def check_watched(ranges: tuple[float, ...], window: Window, speed: float) -> None:
    """Outside the window no samples are kept, and movers are not taken out."""
    low, high = (delay * speed / 2 for delay in window.delay)
    for one in ranges:
        if not low - 1e-3 * (high - low) <= one <= high + 1e-3 * (high - low):
            raise InputError(
                f"watch.ranges has {one:g} m, but the search covers {low:.3g} to {high:.3g} m; "
                "watch a range in it, or widen search.range."
            )


def _needed_rate(config: Config) -> float:
    hops = 0.0 if config.dwell is not None else np.abs(config.carriers - config.center).max()
    width = config.waveform.pulse_width
    return _round_up(max(2 * (hops + PULSE_HALF_BAND / width), FEWEST_PULSE_SAMPLES / width))


def _check_band(config: Config) -> None:
    carriers, rate = config.carriers, config.radio.sample_rate
    half_band = PULSE_HALF_BAND / config.waveform.pulse_width
    if 2 * (np.abs(carriers - config.center).max() + half_band) > rate * (1 + 1e-9):
        middle = with_prefix((carriers[0] + carriers[-1]) / 2, "Hz", 12)
        movable = config.center != 0 and np.ptp(carriers) + 2 * half_band <= rate
        other = f", or radio.center must move to {middle}" if movable else ""
        raise InputError(
            f"The hops ({with_prefix(carriers[0], 'Hz', 9)} to {with_prefix(carriers[-1], 'Hz', 9)}"
            f", around radio.center {with_prefix(config.center, 'Hz', 9)}) do not fit "
            f"radio.sample_rate {with_prefix(rate, 'S/s')}; it must be at least "
            f"{with_prefix(_needed_rate(config), 'S/s')}{other}."
        )
    if config.center == 0 and carriers[0] < half_band:
        raise InputError(
            "With radio.center = 0 the lowest pulse overlaps its own mirror image; raise "
            f"waveform.carrier by {with_prefix(_round_up(half_band - carriers[0]), 'Hz')}."
        )


def _check_retune(config: Config) -> None:
    wave, radio = config.waveform, config.radio
    if wave.code == "ofdm":
        raise InputError(
            'An "ofdm" code sends all carriers at once; set radio.hopping = "digital".'
        )
    if radio.center == 0:
        raise InputError('radio.center = 0 leaves no LO to retune; set radio.hopping = "digital".')
    if _pri_holds(config, config.pri_samples):
        return
    # The echo's walk and the default window both grow with the PRI, so each length is tried.
    lengths = range(config.pri_samples + 1, _most_samples(config) // wave.pulses + 1)
    place = bisect.bisect_left(lengths, True, key=lambda length: _pri_holds(config, length))
    mend = "nor can any other, so narrow search.range or search.velocity, or lower radio.settle"
    if place < len(lengths):
        mend = f"the shortest that can is {with_prefix(lengths[place] / radio.sample_rate, 's', 9)}"
    delays = "the array's delays, " if config.array else ""
    raise InputError(
        f"waveform.pri ({with_prefix(wave.pri, 's')}) cannot hold the pulse, {delays}the search "
        f"window and radio.settle; {mend}."
    )


def _pri_holds(config: Config, samples: int) -> bool:
    """Whether every echo in the window would end before the LO moves, with this PRI."""
    rate, width = config.radio.sample_rate, config.waveform.pulse_width
    wave = config.waveform.model_copy(update={"pri": samples / rate})
    tried = config.model_copy(update={"waveform": wave})
    _, end = tried.window.reach(0.0, tried.cpi_seconds, width)
    lag = max(config.calibration.delay, 0.0) if config.calibration else 0.0
    return (max(end, width) + lag + _detour(config)) * rate <= (tried.dwell or 0) + 1e-6


def _check_sync(config: Config) -> None:
    if config.radio.sync != "direct":
        return
    if config.radio.hopping == "retune":
        raise InputError(
            'radio.sync = "direct" cannot tell the hops apart when the LO follows them; use '
            'sync = "start" with phase_reference = "direct" or "channel".'
        )
    if config.waveform.code == "ofdm" or config.carriers.size == 1:
        raise InputError(
            'radio.sync = "direct" needs a hop pattern to lock on; use a code such as "random".'
        )


def _check_calibration(config: Config) -> None:
    made = config.calibration
    if made is None:
        return
    for key, then, now in (
        ("radio.sample_rate", made.sample_rate, config.radio.sample_rate),
        ("radio.center", made.center, config.center),
    ):
        if not math.isclose(then, now, rel_tol=1e-7):
            raise InputError(
                f"The calibration was made at {key} = {then:.10g}, not {now:.10g}; "
                "run rsfsdr calibrate again."
            )
    if (made.hopping, made.origin) != (config.radio.hopping, config.origin):
        raise InputError(
            f'The calibration was made with {made.hopping} hopping and delays from "{made.origin}",'
            f' not {config.radio.hopping} and "{config.origin}" (radio.hopping, radio.sync, '
            "radio.phase_reference); run rsfsdr calibrate again."
        )
    if abs(made.delay) * config.radio.sample_rate > MOST_CPI_SAMPLES:
        raise InputError(f"calibration.delay is over the limit of {MOST_CPI_SAMPLES} samples.")
    carriers = config.carriers
    misses = np.abs(np.array(made.carriers)[made.nearest(carriers)] - carriers)
    if misses.max() * config.waveform.pulse_width > 0.01:
        raise InputError(
            f"The calibration has no carrier at {with_prefix(carriers[misses.argmax()], 'Hz', 10)} "
            "(waveform.carrier, step and slots); run rsfsdr calibrate again."
        )


def _check_link(config: Config) -> None:
    for number, target in enumerate(config.scene.targets):
        if target.rcs is not None and config.link is None:
            raise InputError(
                f"scene.targets.{number}.rcs needs a [link] table; set link.power_dbm, and the "
                "antennas' gains and the noise figure beside it."
            )


def _round_up(value: float) -> float:
    """Up to three digits, so that a suggested value works when it is typed in."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / unit - 1e-9) * unit
