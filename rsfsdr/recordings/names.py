"""The sample rate and centre frequency that recording programs put in a file's name."""

import re
from decimal import Decimal

from rsfsdr.recordings.recording import Stated

_NUMBER = r"\d{1,13}(?:[.,]\d{1,9})?"
_URH_NUMBER = r"\d{1,4}(?:[.,_]\d{1,9})?"
_GQRX = rf"gqrx_\d{{8}}_\d{{6}}_(?P<center>{_NUMBER})_(?P<rate>{_NUMBER})_fc"
#: A frequency in any other name could as well be a bandwidth or a tone, so it is left alone.
_PATTERNS = (
    _GQRX,
    # Universal Radio Hacker, which may write an underscore for the decimal point.
    rf"-(?P<center>{_URH_NUMBER}[kmg]?)hz-(?P<rate>{_URH_NUMBER}[kmg]?)sps",
    # SDR++
    rf"baseband_(?P<center>{_NUMBER})hz_",
    # SDR#, SDRuno, HDSDR and hackrf_transfer -w
    rf"_\d{{8}}_\d{{6}}z?_(?P<center>{_NUMBER}k?)hz",
    # rtl_433
    rf"^g\d+_(?P<center>{_NUMBER}m)_(?P<rate>{_NUMBER}k)\.",
    rf"(?:(?<![\d.,])(?P<center>{_NUMBER}[kmg]?)hz[-_ ]|(?<![^-_ ]))(?P<rate>{_NUMBER}[kmg]?)sps",
)
_PREFIXES = {"k": 3, "m": 6, "g": 9}


def is_gqrx(name: str) -> bool:
    return re.search(_GQRX, name.lower()) is not None


def stated_in_name(name: str) -> tuple[Stated | None, Stated | None]:
    """The sample rate and the centre frequency, each where the name gives it."""
    for pattern in _PATTERNS:
        if match := re.search(pattern, name.lower()):
            fields = match.groupdict()
            return _stated(fields.get("rate")), _stated(fields.get("center"))
    return None, None


def _stated(text: str | None) -> Stated | None:
    if text is None:
        return None
    power = _PREFIXES.get(text[-1], 0)
    value = float(Decimal(re.sub("[,_]", ".", text.rstrip("kmg"))).scaleb(power))
    # Programs cut a name to whole kilohertz or hertz, but "2M" stands for 2.000M.
    slack = 999.0 if power else 0.999
    return Stated(value, min(slack, max(value * 1e-4, 0.999))) if value else None
