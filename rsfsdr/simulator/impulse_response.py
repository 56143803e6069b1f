"""The impulse response of a loudspeaker and a room, measured or drawn."""

import math
import os
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.simd.arrays import Doubles
from rsfsdr.simulator.elements import Element
from rsfsdr.simulator.seeding import gaussian, uniform

MOST_TAPS = 2**20
#: The direct sound lasts from so many seconds before its peak to so many after it.
_BEFORE, _AFTER = 2e-3, 0.55e-3
#: A drawn reverberation begins with a surface this many metres away, such as the desk.
_NEAREST_SURFACE = 0.15
_DEFAULT_REVERBERATION_DB = 0.0
#: The reverberation comes from a new direction after so many seconds.
_REFLECTION = 0.5e-3


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    """In both parts, tap number ``lead`` is at delay 0."""

    #: The direct sound. It leaves the energy of the transmitted pulses as it is.
    loudspeaker: Doubles
    reverberation: Doubles
    lead: int
    #: The reverberation's energy over the direct sound's, for the transmitted pulses.
    ratio: float


def impulse_response(config: Config, element: Element | None = None) -> ImpulseResponse:
    """Of one element, from its own direct sound on. All share the first one's loudspeaker."""
    room, rate = config.scene.room, config.radio.sample_rate
    level, channels = room.reverberation_db, []
    if room.response:
        channels = _read(os.path.expanduser(room.response), rate, config.elements)
        direct, rest, lead = _measured(channels[0], rate)
    else:
        direct, rest, lead = np.ones(1), _drawn(config), 0
        level = _DEFAULT_REVERBERATION_DB if level is None else level
    own, other = _energy_gain(config, direct), _energy_gain(config, rest)
    ratio = other / own
    if config.array and element and other:
        if len(channels) > 1:
            first, rest, early = _measured(channels[element.number], rate)
            ratio = _energy_gain(config, rest) / _energy_gain(config, first)
        else:
            # It is to start with the last element's direct sound, and not with this one's.
            x = element.x - element.transmitter
            furthest = max(abs(place - element.transmitter) for place in config.array.positions)
            beside = Element(element.speed, x=x, cable=(furthest - abs(x)) / element.speed)
            rest, early = _diffuse(config, rest, beside), lead + beside.margin(rate)
        direct, rest, lead = np.pad(direct, (early, 0)), np.pad(rest, (lead, 0)), lead + early
        other = _energy_gain(config, rest)
    if not other:
        return ImpulseResponse(direct / math.sqrt(own), np.zeros(1), lead, 0.0)
    ratio = ratio if level is None else 10 ** (level / 10)
    return ImpulseResponse(direct / math.sqrt(own), rest * math.sqrt(ratio / other), lead, ratio)


def _energy_gain(config: Config, taps: Doubles) -> float:
    """∫|H|²·S df / ∫S df, where S is the power spectrum of what is sent."""
    sent = config.train().samples().real.astype(np.float64)
    size = fft.next_fast_len(sent.size + taps.size, real=True)
    power = np.abs(fft.rfft(sent, size)) ** 2
    return float(np.average(np.abs(fft.rfft(taps, size)) ** 2, weights=power))


def _drawn(config: Config) -> Doubles:
    """Polack's model: white noise that dies by 60 dB in the reverberation time."""
    rate, seconds = config.radio.sample_rate, config.scene.room.reverberation_time
    if not seconds:
        return np.zeros(1)
    gap, count = 2 * _NEAREST_SURFACE / config.medium.speed * rate, math.ceil(seconds * rate)
    if gap + count > MOST_TAPS:
        raise InputError(
            f"scene.room.reverberation_time is over the limit of {MOST_TAPS} samples; shorten it."
        )
    decay = 10 ** (-3 * np.arange(count) / (seconds * rate))
    return np.append(np.zeros(math.ceil(gap)), gaussian(config.scene.seed, "room", count) * decay)


def _diffuse(config: Config, taps: Doubles, element: Element) -> Doubles:
    """The reverberation a little way off, with the element's margin at each end.

    Each short piece is a plane wave. From all directions in space, sin(azimuth) is even over ±1,
    so two microphones d apart have the coherence of a diffuse field, sin(kd)/kd.
    """
    rate = config.radio.sample_rate
    hop, margin = math.ceil(_REFLECTION * rate), element.margin(rate)
    # Windows that add up to 1. Hard cuts would spread a room's boom into the sonar's band.
    window, padded = np.hanning(2 * hop + 1)[:-1], np.pad(taps, (hop, 2 * hop))
    starts, heard = range(0, taps.size + hop, hop), np.zeros(padded.size + 2 * margin)
    sines = 2 * uniform(config.scene.seed, "reflections", len(starts)) - 1
    for start, sine in zip(starts, sines, strict=True):
        wave = element.receive(padded[start : start + 2 * hop] * window, sine, rate, 0.0)
        heard[start : start + wave.size] += wave.real
    return heard[hop:]


def _measured(taps: Doubles, rate: float) -> tuple[Doubles, Doubles, int]:
    """The direct sound, the rest, and the place of the direct sound's peak."""
    size, after = np.abs(taps), math.floor(_AFTER * rate)
    # The direct sound is the first strong one, though a reflection may be stronger.
    onset = int(np.argmax(size >= size.max() / 2))
    peak = onset + int(size[onset : onset + after + 1].argmax())
    lead = min(peak, round(_BEFORE * rate))
    rest = taps[peak - lead :].copy()
    direct = rest[: lead + after + 1].copy()
    rest[: direct.size] = 0
    return direct, rest, lead


def _read(path: str, rate: float, count: int) -> list[Doubles]:
    """So many channels at this rate, or just the first if the file has fewer."""
    import soundfile

    name = f"scene.room.response ({path})"
    if not os.path.isfile(path):
        raise InputError(f"{name} is not a file; name the WAV file of an impulse response.")
    try:
        with soundfile.SoundFile(os.fsencode(path)) as sound:
            ratio = Fraction(rate / sound.samplerate).limit_denominator(1000)
            if sound.frames * max(ratio, 1) > MOST_TAPS or not ratio:
                raise InputError(f"{name} is over the limit of {MOST_TAPS} samples; trim it.")
            count = count if sound.channels >= count else 1
            blocks = (block[:, :count].copy() for block in sound.blocks(4096, always_2d=True))
            taps = np.concatenate([np.empty((0, count)), *blocks])
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name} cannot be read as sound: {error.error_string}") from None
    if not (np.isfinite(taps).all() and taps.any(axis=0).all()):
        raise InputError(f"{name} holds only silence in a channel, or values that are not finite.")
    if ratio != 1:
        from scipy.signal import resample_poly

        taps = resample_poly(taps, ratio.numerator, ratio.denominator, window=("kaiser", 8.0))
    return list((taps / np.abs(taps).max(axis=0)).T)
