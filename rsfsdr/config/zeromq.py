"""The ``[zmq]`` table: samples to and from another process."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rsfsdr.config.units import Section

LOCAL_HOST = "127.0.0.1"
_TCP = re.compile(r"(?:tcp://)?(?:(\*|[\w.-]{0,253}|\[[\w:.%]{2,64}\]):)?(\d{1,5})/?", re.ASCII)


def full_endpoint(value: Any) -> str:
    """``tcp://HOST:PORT`` or ``ipc://PATH``. The scheme and the host may be left out."""
    text = str(value).strip()
    if re.fullmatch(r"ipc://[^\0]+", text) and text.isprintable():
        return text
    match = _TCP.fullmatch(text)
    if not match or not 0 < int(match[2]) < 65536:
        raise ValueError('should be an address with a port, such as "tcp://127.0.0.1:5555"')
    host = LOCAL_HOST if match[1] in (None, "", "localhost") else match[1]
    return f"tcp://{host}:{int(match[2])}"


Endpoint = Annotated[str, BeforeValidator(full_endpoint)]
SampleFormat = Literal["cf32", "cs16", "f32"]


class Zmq(Section):
    """Sockets are named by the receiver's end of them."""

    endpoint: Endpoint | None = None
    socket: Literal["sub", "pull", "req"] = "sub"
    bind: bool = False
    key: Annotated[str, Field(max_length=255)] = ""
    #: In both directions. By default cf32, or f32 where ``radio.center`` is 0.
    format: SampleFormat | None = None
    #: Bound, for the peer to fetch the transmit samples from.
    tx_endpoint: Endpoint | None = None
    tx_socket: Literal["push", "pub", "rep"] = "push"
    #: The channels take turns in a stream of single samples, and are not one vector. No message
    #: can tell that from a stream of one channel. None is false, and is not stored.
    interleaved: bool | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.key and self.socket != "sub":
            raise ValueError('has a key, which only socket = "sub" can use')
        if self.tx_endpoint is not None and self.endpoint in (None, self.tx_endpoint):
            raise ValueError("has a tx_endpoint, and needs another endpoint to receive from")
        return self
