"""Samples and reports over ZeroMQ, in the formats of GNU Radio's blocks."""

from rsfsdr.radios.zeromq.publisher import Publisher
from rsfsdr.radios.zeromq.sample_server import serve
from rsfsdr.radios.zeromq.source import open_zmq

__all__ = ["Publisher", "open_zmq", "serve"]
