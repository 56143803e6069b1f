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
    audio: str | None,
) -> Config:
    """A radio on the command line replaces the one in the config."""
    flags = {"zmq.endpoint": zmq, "soapy.args": soapy, "audio.device": audio}
    radio: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    tables = [key.partition(".")[0] for key in radio]
    if len(tables) > 1:
        raise InputError(f"--{tables[0]} and --{tables[1]} each name a radio; give one of them.")
    if tables:
        radio |= {table: {} for table in ("zmq", "soapy", "audio") if table not in tables}
    if zmq_socket is not None:
        radio["zmq.socket"] = zmq_socket.value
    config = load_config(name, overrides | radio)
    if zmq_socket is not None and config.zmq.endpoint is None:
        raise InputError("--zmq-socket needs --zmq, such as tcp://127.0.0.1:5555.")
    return config
