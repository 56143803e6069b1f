"""Which radio a config names. Each is imported only when it is used."""

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.stream.chunks import Source


def is_loopback(config: Config) -> bool:
    return config.zmq.endpoint is None and not config.soapy.named


def open_radio(config: Config, cpis: int | None) -> Source:
    """The config's radio, or else ``cpis`` CPIs of the simulator (endless for None)."""
    if is_loopback(config):
        from rsfsdr.radios.loopback import open_loopback

        return open_loopback(config, cpis)
    if config.zmq.endpoint is None:
        from rsfsdr.radios.soapy import open_soapy

        return open_soapy(config)
    if config.soapy.named:
        raise InputError("The config names a radio in both [soapy] and [zmq]; keep one of them.")
    from rsfsdr.radios.zeromq import open_zmq

    return open_zmq(config, cpis)
