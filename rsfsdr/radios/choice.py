"""Which radio a config names. Each is imported only when it is used."""

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.stream.chunks import Source


def _named(config: Config) -> list[str]:
    """The tables that name a radio."""
    tables = {
        "soapy": config.soapy.named,
        "zmq": config.zmq.endpoint is not None,
        "audio": config.audio.named,
    }
    return [table for table, named in tables.items() if named]


def is_loopback(config: Config) -> bool:
    return not _named(config)


def only_transmits(config: Config) -> bool:
    return _named(config) == ["soapy"] and config.soapy.transmits_only


def open_radio(config: Config, cpis: int | None) -> Source:
    """The config's radio, or else ``cpis`` CPIs of the simulator (endless for None)."""
    match _named(config):
        case []:
            from rsfsdr.radios.loopback import open_loopback

            return open_loopback(config, cpis)
        case ["soapy"]:
            from rsfsdr.radios.soapy import open_soapy

            return open_soapy(config)
        case ["zmq"]:
            from rsfsdr.radios.zeromq import open_zmq

            return open_zmq(config, cpis)
        case ["audio"]:
            from rsfsdr.radios.audio import open_audio

            return open_audio(config)
        case tables:
            raise InputError(
                f"The config names a radio in both [{tables[0]}] and [{tables[1]}]; "
                "keep one of them."
            )
