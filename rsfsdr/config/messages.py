"""One clear sentence for whatever the TOML parser or the schema rejects."""

import difflib
import json
import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from rsfsdr.config.schema import Config

_LIMITS = {
    "greater_than": "more than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}
LISTS_OF_TABLES = ("scene.targets", "scene.losses")
_MENDS = (
    ("[“”„‘’]", 'use plain quotes, as in "poly3"'),
    ("[−–]", "use a plain minus sign, as in -100"),
    (r'".*\\', "put a path with backslashes in single quotes"),
    (r"=\s*[-+]?\d+,\d", "write a number with a decimal point and no commas"),
    (r"(=|[\[,])\s*[-+]?\.\d", "put a digit before the decimal point"),
    (
        r"=\s*(?!true|false)[^\W\d]|=[^\"']*\d\s*(?![eE][-+]?\d)[^\W\d_]",
        'put text, and a number with a unit, in quotes, as in "100 us"',
    ),
)


def explain(error: ValidationError) -> str:
    """The first problem. An unknown key goes first: a misspelling also leaves a key missing."""
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    kind, place, given = problem["type"], problem["loc"], problem["input"]
    limit = next(iter(problem.get("ctx", {}).values()), None)
    if kind == "missing" and isinstance(place[-1], int):
        kind, place = "tuple_type", place[:-1]
    key = ".".join(map(str, place))
    if kind == "extra_forbidden":
        return f"Unknown key {key}; {_suggestion([p for p in place if isinstance(p, str)])}"
    if kind == "missing":
        return f"{key} is missing; {_where_to_find(key)}"
    if kind == "too_long" and key in (*LISTS_OF_TABLES, "watch.ranges"):
        return f"{key} lists {len(given)}, over the limit of {problem['ctx']['max_length']}."
    if kind in ("tuple_type", "too_long"):
        text = f"should be {_list_shape(key)}"
    elif kind == "model_type":
        heading = f"[{key.rpartition('.')[0]}]" if isinstance(place[-1], int) else key
        text = f"should be a table, as in [{heading}]"
    elif kind in _LIMITS:
        text = f"should be {_LIMITS[kind]} {_shown(limit)}"
    elif kind.startswith("int_") or kind == "finite_number":
        text = "should be a whole number"
    elif kind == "string_type":
        text = "should be text in quotes"
    else:
        text = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        text = text.replace("'", '"') if kind == "literal_error" else text
    return f"{key} {text}." if isinstance(given, dict) else f"{key} {text}, not {_shown(given)}."


def _where_to_find(key: str) -> str:
    if key.startswith("calibration"):
        return "`rsfsdr calibrate` writes the whole table."
    if key.startswith(("waveform", "radio")):
        return "`rsfsdr init` prints a config with a value for it."
    if key == "link.power_dbm":
        return "give the power at the pulse's peak, such as 10."
    return "it has no default."


def _list_shape(key: str) -> str:
    if key in LISTS_OF_TABLES:
        return f"a list of tables, each headed [[{key}]]"
    if key.startswith(("array", "scene.channel")):
        return "a list in brackets, with a value for each element"
    return "a list" if key.startswith(("calibration", "watch")) else "[lower, upper]"


def _shown(value: Any) -> str:
    """Much as it stands in TOML."""
    if isinstance(value, float):
        text = f"{value:g}" if float(f"{value:g}") == value else repr(value)
    else:
        text = json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    return _cut(text)


def _cut(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def _suggestion(place: list[str]) -> str:
    known = [*_keys(Config), ("radio", "calibration")]
    beside = {key[-1]: key for key in known if list(key[:-1]) == place[:-1]}
    anywhere = {key[-1]: key for key in reversed(known)}
    name = place[-1].lower()
    for names, cutoff in ((beside, 0.8), (anywhere, 0.85), (beside, 0.55)):
        if near := difflib.get_close_matches(name, names, n=1, cutoff=cutoff):
            return f"did you mean {'.'.join(names[near[0]])}?"
    return f"the keys there are {', '.join(beside)}."


def _keys(annotation: Any) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (name,)
            yield from ((name, *inner) for inner in _keys(field.annotation))
    for argument in get_args(annotation):
        yield from _keys(argument)


def explain_syntax(name: str, text: str, problem: str) -> str:
    """What the TOML parser found, with the line and the likeliest mend."""
    if "\0" in text or text.lstrip().startswith("{"):
        return f"{name} is not a TOML config; a recording goes to `rsfsdr replay`."
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", problem, re.DOTALL)
    if found is None:
        return f"{name} is not valid TOML: {problem}."
    line = text.split("\n")[int(found[2]) - 1].strip()
    setting = line[:200].partition("#")[0]
    mend = next((mend for sign, mend in _MENDS if re.search(sign, setting)), found[1])
    return f"{name}, line {found[2]} is not valid TOML ({_cut(line)}): {mend[0].lower()}{mend[1:]}."
