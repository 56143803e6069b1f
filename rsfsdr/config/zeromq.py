"""The ``[zmq]`` table: samples to and from another process."""

from typing import Literal

from rsfsdr.config.units import Section


class Zmq(Section):
    endpoint: str | None = None
    socket: Literal["sub", "pull", "req"] = "sub"
