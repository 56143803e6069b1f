"""What recording programs put in a name or a side file: rate, centre frequency and channel."""

import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from rsfsdr.config.text import encoding_of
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
_SATDUMP = rf"_(?P<rate>{_NUMBER})sps_(?P<center>{_NUMBER})hz"
_SIGDIGGER = (
    rf"sigdigger_(?:\d{{8}}_\d{{6}}z_)?(?P<rate>\d{{1,13}})_(?P<center>{_NUMBER})_float32_iq"
)
_EXPONENTIAL = r"\d\.\d{1,12}e[-+]\d\d"
#: What these give is a hint, which a config may overrule.
_HINTS = (
    _SATDUMP,
    _SIGDIGGER,
    # osmocom_fft
    rf"-f(?P<center>{_EXPONENTIAL}|{_NUMBER})-s(?P<rate>{_EXPONENTIAL}|{_NUMBER})(?![\da-z])",
)
#: rtl_433 reads these words anywhere in a name, so its users keep them when they rename a file.
_WORD = r"(?<![\da-z])(?<!\d\.)(\d{1,13}(?:\.\d{1,9})?%s)(?![\da-z])"
_CENTER_WORD, _RATE_WORD = _WORD % "(?:m|[kmg]?hz)", _WORD % "(?:k|[kmg]?sps)"
_PREFIXES = {"k": 3, "m": 6, "g": 9}
Statement = tuple[Stated | None, Stated | None]


def holds_complex_floats(name: str) -> bool:
    return any(re.search(pattern, name.lower()) for pattern in (_GQRX, _SIGDIGGER))


def is_satdump(name: str) -> bool:
    """Its ``.s8``, ``.s16`` and ``.f32`` hold I and Q."""
    return re.search(_SATDUMP, name.lower()) is not None


def numbered_channel(path: str) -> re.Match[str] | None:
    """What comes before the number in UHD's ``NAME_ch0.EXT``, the number, and what follows."""
    return re.fullmatch(r"(.*_ch)([0-9]{1,3})((?:\.[^/\\]*)?)", path, re.I | re.S)


def stated_in_name(name: str) -> Statement:
    """The sample rate and the centre frequency, each where the name gives it."""
    rate, center = _first_match(_PATTERNS, name)
    hinted = _first_match(_HINTS, name)
    if hinted == (None, None):
        hinted = _in_words(name)
    return rate or _hint(hinted[0]), center or _hint(hinted[1])


def stated_beside(path: Path) -> Statement:
    """What the ``.TXT`` file beside a PortaPack's capture gives."""
    for side in (path.with_suffix(suffix) for suffix in (".TXT", ".txt")):
        if side != path and side.is_file():
            with side.open("rb") as file:
                data = file.read(4096)
            text = data.decode(encoding_of(data[:4]), "replace").replace("\r", "\n")
            rate, center = (
                re.search(rf'^\s*{key}\s*=\s*"?({_NUMBER})"?\s*($|[#;])', text, re.M | re.I)
                for key in ("sample_rate", "center_frequency")
            )
            return _hint(_stated(rate and rate[1])), _hint(_stated(center and center[1]))
    return None, None


def _first_match(patterns: tuple[str, ...], name: str) -> Statement:
    for pattern in patterns:
        if match := re.search(pattern, name.lower()):
            fields = match.groupdict()
            return _stated(fields.get("rate")), _stated(fields.get("center"))
    return None, None


def _in_words(name: str) -> Statement:
    """One word alone could be a range or a bandwidth, except in rtl_433's own kind of file."""
    rates, centers = (re.findall(word, name.lower()) for word in (_RATE_WORD, _CENTER_WORD))
    if not ((rates and centers) or name.lower().endswith(".cu8") or re.search(r"\dM[-_.]", name)):
        return None, None
    rate, center = (
        re.sub("hz|sps", "", words[-1]) if words else None for words in (rates, centers)
    )
    return _stated(rate), _stated(center)


def _hint(stated: Stated | None) -> Stated | None:
    return stated and replace(stated, binding=False)


def _stated(text: str | None) -> Stated | None:
    if text is None:
        return None
    power = _PREFIXES.get(text[-1], 0)
    number = Decimal(re.sub("[,_]", ".", text.rstrip("kmg"))).scaleb(power)
    value = float(number)
    # Programs cut a name to whole kilohertz or hertz, but "2M" stands for 2.000M.
    slack = min(999.0 if power else 0.999, max(value * 1e-4, 0.999))
    if "e" in text:
        slack = max(slack, 10.0 ** int(number.as_tuple().exponent) / 2)
    return Stated(value, slack) if value else None
