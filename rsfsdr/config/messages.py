"""One clear sentence for whatever the schema rejects."""

import difflib
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from rsfsdr.config.schema import Config


def explain(error: ValidationError) -> str:
    """The first problem. An unknown key goes first: a misspelling also leaves a key missing."""
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    kind, place = problem["type"], problem["loc"]
    key = ".".join(map(str, place))
    if kind == "extra_forbidden":
        return f"Unknown key {key}; {_suggestion([p for p in place if isinstance(p, str)])}"
    if (
        kind == "too_long"
        or kind == "tuple_type"
        or isinstance(place[-1], int) & (kind == "missing")
    ):
        key = key.rpartition(".")[0] if kind == "missing" else key
        shape = "[lower, upper]" if place[0] == "search" else "a list of the right length"
        return f"{key} should be {shape}, not {_shown(problem['input'])}."
    if kind == "missing":
        return f"{key} is missing; `rsfsdr init` prints a config with a value for it."
    if kind == "model_type":
        return f"{key} should be a table, as in [{key}], not {_shown(problem['input'])}."
    text = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(problem["input"], dict):
        return f"{key} {text}."
    return f"{key} {text}, not {_shown(problem['input'])}."


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _suggestion(place: list[str]) -> str:
    known = list(_keys(Config))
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
