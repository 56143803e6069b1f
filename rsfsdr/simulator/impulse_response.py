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
from rsfsdr.simulator.seeding import gaussian

MOST_TAPS = 2**20
#: The direct sound lasts from so many seconds before its peak to so many after it.
_BEFORE, _AFTER = 2e-3, 0.55e-3
#: A drawn reverberation begins with a surface this many metres away, such as the desk.
_NEAREST_SURFACE = 0.15
_DEFAULT_REVERBERATION_DB = 0.0


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    """In both parts, tap number ``lead`` is at delay 0."""

    #: The direct sound. It leaves the energy of the transmitted pulses as it is.
    loudspeaker: Doubles
    reverberation: Doubles
    lead: int
    #: The reverberation's energy over the direct sound's, for the transmitted pulses.
    ratio: float


def impulse_response(config: Config) -> ImpulseResponse:
    room = config.scene.room
    level = room.reverberation_db
    if room.response:
        direct, rest, lead = _measured(os.path.expanduser(room.response), config.radio.sample_rate)
    else:
        direct, rest, lead = np.ones(1), _drawn(config), 0
        level = _DEFAULT_REVERBERATION_DB if level is None else level
    own, other = _energy_gain(config, direct), _energy_gain(config, rest)
    if not other:
        return ImpulseResponse(direct / math.sqrt(own), np.zeros(1), lead, 0.0)
    ratio = other / own if level is None else 10 ** (level / 10)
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


def _measured(path: str, rate: float) -> tuple[Doubles, Doubles, int]:
    """The direct sound, the rest, and the place of the direct sound's peak."""
    taps = _read(path, rate)
    size, after = np.abs(taps), math.floor(_AFTER * rate)
    # The direct sound is the first strong one, though a reflection may be stronger.
    onset = int(np.argmax(size >= size.max() / 2))
    peak = onset + int(size[onset : onset + after + 1].argmax())
    lead = min(peak, round(_BEFORE * rate))
    rest = taps[peak - lead :].copy()
    direct = rest[: lead + after + 1].copy()
    rest[: direct.size] = 0
    return direct, rest, lead


def _read(path: str, rate: float) -> Doubles:
    """The first channel, at this rate."""
    import soundfile

    name = f"scene.room.response ({path})"
    if not os.path.isfile(path):
        raise InputError(f"{name} is not a file; name the WAV file of an impulse response.")
    try:
        with soundfile.SoundFile(os.fsencode(path)) as sound:
            ratio = Fraction(rate / sound.samplerate).limit_denominator(1000)
            if sound.frames * max(ratio, 1) > MOST_TAPS or not ratio:
                raise InputError(f"{name} is over the limit of {MOST_TAPS} samples; trim it.")
            taps = np.concatenate([[], *(b[:, 0] for b in sound.blocks(4096, always_2d=True))])
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name} cannot be read as sound: {error.error_string}") from None
    if not (np.isfinite(taps).all() and taps.any()):
        raise InputError(f"{name} holds only silence, or values that are not finite.")
    if ratio != 1:
        from scipy.signal import resample_poly

        taps = resample_poly(taps, ratio.numerator, ratio.denominator, window=("kaiser", 8.0))
    return np.asarray(taps / np.abs(taps).max(), dtype=np.float64)
