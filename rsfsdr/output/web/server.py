"""A small HTTP server that answers only its own page."""

import ipaddress
import logging
import re
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from rsfsdr.errors import InputError

log = logging.getLogger(__name__)

#: Takes the query string, and gives the content type and the body.
Route = Callable[[str], tuple[str, bytes]]

MOST_CONNECTIONS = 64
_HOST = r"(?:\[(?P<six>[0-9A-Fa-f:.]+)\]|(?P<name>[\w.-]*))"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def parse_address(address: str) -> tuple[str, int]:
    """HOST:PORT, or a port alone, which means 127.0.0.1."""
    match = re.fullmatch(rf"(?:{_HOST}:)?(?P<port>[0-9]{{1,5}})", address.strip(), re.ASCII)
    if not match or int(match["port"]) > 65535:
        raise InputError(f"--web-address {address!r} should be HOST:PORT, such as 127.0.0.1:8000.")
    return match["six"] or match["name"] or "127.0.0.1", int(match["port"])


def own_host(header: str, names: set[str]) -> bool:
    """Whether a Host header is a numeric address or one of ``names``.

    Any other name could be a stranger's, pointed at this machine to read the page. The port is
    free to differ, as it does through an SSH tunnel.
    """
    match = re.fullmatch(rf"{_HOST}(?::[0-9]{{1,5}})?", header.lower())
    if not match:
        return False
    host = match["six"] or match["name"]
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return host in names
    return True


class PageServer(socketserver.ThreadingTCPServer):
    """Serves ``routes``, keyed by method and path, from its own threads."""

    daemon_threads = True
    # On Windows this option would let two programs share a port.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, address: str, routes: Mapping[tuple[str, str], Route]) -> None:
        host, port = parse_address(address)
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._connections: set[Any] = set()
        self._thread = threading.Thread(
            target=self.serve_forever, args=(0.2,), name="web", daemon=True
        )
        try:
            super().__init__((host, port), _Handler)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot serve the page at {address} ({getattr(error, 'strerror', error)}); "
                "--web-address 127.0.0.1:0 takes any free port."
            ) from None
        bound = ipaddress.ip_address(str(self.server_address[0]))
        self.names = {"localhost", host.lower()}
        if not bound.is_loopback:
            machine = socket.gethostname().lower()
            self.names |= {machine, f"{machine}.local"}
            log.warning("Anyone who can reach %s can see the page; it has no password.", address)
        shown = "localhost" if bound.is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.server_address[1]}/"

    def start(self) -> None:
        self._thread.start()

    def stop(self, patience: float) -> None:
        """Answers on their way get so many seconds, since their threads die with the program."""
        if self._thread.is_alive():
            self.shutdown()
        self.server_close()
        for connection in self._connections.copy():
            # Only the reading side, so that an answer on its way still arrives.
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RD)
        deadline = time.monotonic() + patience
        while self._connections and time.monotonic() < deadline:
            time.sleep(0.01)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= MOST_CONNECTIONS

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A browser that hangs up is no news, and no fault here is worth ending a run for.
        if not isinstance(error := sys.exception(), OSError):
            log.warning("The live page could not answer: %r.", error)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        route = self.server.routes.get((self.command, path))
        if not self._trusted(path):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open the address that rsfsdr printed")
        elif route is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            kind, body = route(query)
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            for name, value in _HEADERS.items():
                self.send_header(name, value)
            if self.command == "POST":
                # No body is read, so none may be taken for the next request.
                self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(body)

    do_POST = do_GET

    def _trusted(self, path: str) -> bool:
        host, origin = self.headers.get("Host", ""), self.headers.get("Origin")
        if not own_host(host, self.server.names):
            return False
        if origin is not None:
            return origin.lower() == f"http://{host.lower()}"
        # A link from elsewhere may open the page itself, and nothing else.
        return path == "/" or self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: they would tear the terminal's display."""
