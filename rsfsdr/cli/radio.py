"""The flags that name a radio, applied to a config."""

from typing import Any

from rsfsdr.cli.options import ZmqSocket
from rsfsdr.config import Config, load_config
from rsfsdr.errors import InputError


def load_with_radio(
    name: str,
    overrides: dict[str, Any],
    zmq: str | None,
    zmq_socket: ZmqSocket | None,
    soapy: str | None,
) -> Config:
    """A radio on the command line replaces the one in the config."""
    if zmq is not None and soapy is not None:
        raise InputError("--zmq and --soapy each name a radio; give one of them.")
    radio: dict[str, Any] = {}
    if zmq is not None:
        radio = {"zmq.endpoint": zmq, "soapy": {}}
    if soapy is not None:
        radio = {"soapy.args": soapy, "zmq": {}}
    if zmq_socket is not None:
        radio["zmq.socket"] = zmq_socket.value
    config = load_config(name, overrides | radio)
    if zmq_socket is not None and config.zmq.endpoint is None:
        raise InputError("--zmq-socket needs --zmq, such as tcp://127.0.0.1:5555.")
    return config
