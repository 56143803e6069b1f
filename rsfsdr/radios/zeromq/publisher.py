"""Reports from a PUB socket, one in each message."""

import time
from typing import Literal

import zmq

from rsfsdr.output.writers import json_line
from rsfsdr.radios.zeromq.link import attach, checked_endpoint, open_socket
from rsfsdr.recordings import pmt
from rsfsdr.results.reports import Report

#: A subscriber that falls further behind than this many reports misses some.
_QUEUE = 10_000
#: A subscriber that was started first tries again every 0.1 to 0.2 s.
_JOIN_SECONDS = 0.3
_LINGER_MS = 1000


class Publisher:
    def __init__(self, endpoint: str, format: Literal["json", "pmt"] = "json") -> None:
        endpoint = checked_endpoint(endpoint, "--publish")
        self._format = format
        self._socket = open_socket(zmq.PUB, endpoint, {zmq.SNDHWM: _QUEUE, zmq.MAXMSGSIZE: 4096})
        attach(self._socket, endpoint, bind=True)
        time.sleep(_JOIN_SECONDS)

    def write(self, report: Report) -> None:
        """Never waits for a subscriber."""
        if self._format == "pmt":
            self._socket.send(pmt.encode(report.to_dict()))
        else:
            self._socket.send_string(json_line(report).rstrip())

    def close(self) -> None:
        self._socket.context.destroy(_LINGER_MS)
