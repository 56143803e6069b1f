"""A JSON object read piece by piece, since its arrays can grow with the length of a recording."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

from rsfsdr.config.text import encoding_of
from rsfsdr.errors import InputError

MOST_VALUE_CHARACTERS = 16 << 20
_BLOCK = 1 << 16
_SPACE = re.compile(r"[ \t\r\n]*")
_DECODER = json.JSONDecoder()


def members(file: io.BufferedIOBase, name: str) -> Iterator[tuple[str, Any]]:
    """Each key of the object with its value; for an array, the key with each item in turn."""
    encoding = encoding_of(file.read(4))
    file.seek(0)
    with io.TextIOWrapper(file, encoding, errors="replace") as stream:  # type: ignore[type-var]
        text = _Text(stream, name)
        text.expect("{")
        for _ in text.items("}"):
            key = text.value()
            text.expect(":")
            if text.take("["):
                for _ in text.items("]"):
                    yield key, text.value()
            else:
                yield key, text.value()


class _Text:
    def __init__(self, stream: io.TextIOBase, name: str) -> None:
        self._stream, self._name = stream, name
        self._text, self._at = "", 0

    def take(self, mark: str) -> bool:
        self._skip_space()
        found = self._text.startswith(mark, self._at)
        self._at += found
        return found

    def expect(self, mark: str) -> None:
        if not self.take(mark):
            raise self._invalid(f"expecting {mark!r}", self._at)

    def items(self, closer: str) -> Iterator[None]:
        """Pauses where each item of a list starts."""
        if self.take(closer):
            return
        yield
        while self.take(","):
            yield
        self.expect(closer)

    def value(self) -> Any:
        self._skip_space()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                if not self._read_on():
                    raise self._invalid(error.msg.lower(), error.pos) from None
            except (ValueError, RecursionError):
                raise self._invalid("a value too long or too deep", self._at) from None
            else:
                # A number that the block cuts after "1" or "1e-" would parse, wrongly.
                if end + 2 < len(self._text) or not self._read_on():
                    self._at = end
                    return value

    def _skip_space(self) -> None:
        while match := _SPACE.match(self._text, self._at):
            self._at = match.end()
            if self._at < len(self._text) or not self._read_on():
                return

    def _read_on(self) -> bool:
        held = len(self._text) - self._at
        if held > MOST_VALUE_CHARACTERS:
            raise self._invalid(f"no value of under {MOST_VALUE_CHARACTERS >> 20} MiB", self._at)
        try:
            more = self._stream.read(max(held, _BLOCK))
        except UnicodeError:
            raise self._invalid("not text", self._at) from None
        if more:
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _invalid(self, problem: str, at: int) -> InputError:
        near = self._text[at : at + 30]
        where = f"near {near!r}" if near else "where the file ends"
        return InputError(f"{self._name} is not valid JSON: {problem} {where}.")
