"""A small read-only HTTP server. Browsers poll it from its own threads, so none of them can hold up ranging."""

import contextlib
import errno
import json
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any, NamedTuple, Protocol
from urllib.parse import parse_qsl

from psds.core.errors import PsdsError
from psds.web.address import Address

MAX_CONNECTIONS = 64
_IDLE_S = 10.0
_STOP_WITHIN_S = 0.05
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    # Styles may be inline for the sake of SVG floor plans. Scripts may not.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
}


class File(NamedTuple):
    media_type: str
    content: bytes


class Feed(Protocol):
    run: str  # changes when a browser must forget what it has
    outages: dict[str, str]  # by port: why its gateway is lost, or nothing

    def setup(self) -> dict[str, object]:
        """What a browser needs only once."""

    def state(self, since_s: float | None) -> dict[str, object]:
        """The present state, with the samples from `since_s` on, or with all of them."""


@contextlib.contextmanager
def serve(address: Address, feed: Feed, extra_files: Mapping[str, File] | None = None) -> Iterator[Address]:
    """Serves the page in the background, and yields the address with the port that it really got."""
    files = _static_files() | dict(extra_files or {})
    try:
        server = _Server(address, feed, files)
    except (OSError, UnicodeError) as error:
        raise _cannot_listen(address, error) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(_STOP_WITHIN_S,), name="web", daemon=True).start()
        try:
            yield address._replace(port=server.socket.getsockname()[1])
        finally:
            server.shutdown()
            server.hang_up()


def _static_files() -> dict[str, File]:
    """Everything is read now, so that no request ever reaches the file system."""
    files = {
        f"/{path.name}": File(f"{media_type}; charset=utf-8", path.read_bytes())
        for path in (resources.files("psds.web") / "static").iterdir()
        if (media_type := _MEDIA_TYPES.get(path.name.rpartition(".")[2]))
    }
    return files | {"/": files["/index.html"]}


def _cannot_listen(address: Address, error: OSError | UnicodeError) -> PsdsError:
    if isinstance(error, OSError) and error.errno in (errno.EADDRINUSE, errno.EACCES):
        reason = "is already in use" if error.errno == errno.EADDRINUSE else "is reserved"
        return PsdsError(f"Port {address.port} {reason}", "Give `web` another port, or 0 to take any free one")
    cure = "Give `web` a port alone, or 0.0.0.0:PORT to let other devices connect"
    return PsdsError(f"The page cannot listen on {address.host}, which is not an address of this computer", cure)


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two programs share a port
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, address: Address, feed: Feed, files: Mapping[str, File]) -> None:
        self.address, self.feed, self.files = address, feed, files
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self._connections: set[socket.socket] = set()
        found = socket.getaddrinfo(address.host, address.port, self.address_family, socket.SOCK_STREAM)
        super().__init__((str(found[0][4][0]), address.port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= MAX_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser that goes away is no fault
            super().handle_error(request, client_address)

    def hang_up(self) -> None:
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_S
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self.server.address.accepts(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open this page by the computer's IP address")
        elif path == "/state":
            self._send_state(dict(parse_qsl(query)))
        elif path in self.server.files:
            self._send(self.server.files[path])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the command."""

    def _send_state(self, query: Mapping[str, str]) -> None:
        feed, run = self.server.feed, self.server.feed.run
        try:
            since_s = float(query["since"]) if query.get("run") == run else None
        except (KeyError, ValueError):
            since_s = None
        state = feed.state(since_s) | {"run": run, "setup": feed.setup() if since_s is None else None}
        state["outage"] = " ".join(filter(None, feed.outages.copy().values()))
        self._send(File("application/json", json.dumps(state, separators=(",", ":")).encode()))

    def _send(self, file: File) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in {"Content-Type": file.media_type, "Content-Length": len(file.content), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(file.content)
