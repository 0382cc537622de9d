"""pyserial's handler for tcp://HOST[:PORT][?key=FILE]: a gateway on Wi-Fi. `psds_protocol.session` has the format."""

import contextlib
import secrets
import socket
import time
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from construct import ConstructError
from serial.serialutil import PortNotOpenError, SerialBase, SerialException

from psds.connection import site_key
from psds.core.errors import PsdsError
from psds_protocol import session
from psds_protocol.session import Direction, ForgedError, Greeting

_PATIENCE_S = 3.0  # for each step of opening, and for an answer. A gateway that loses power closes nothing.
_WAIT_S = 0.05
_READ_BYTES = 65_536
_KEY_CURE = "Name the file that it was flashed with: `key` FILE, PSDS_KEY, or ?key=FILE after the address"


class Address(NamedTuple):
    host: str
    port: int
    key_file: Path | None


def parse_url(url: str) -> Address:
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        name, _, key_file = parts.query.partition("=")
        plain = not (parts.username or parts.password or parts.path.strip("/") or parts.fragment)
        if parts.hostname and parts.port != 0 and plain and (not parts.query or (name == "key" and key_file)):
            parts.hostname.encode("idna")
            key_path = Path(unquote(key_file)) if key_file else None
            return Address(parts.hostname, parts.port or session.SESSION_PORT, key_path)
    shown = url.rpartition("@")[2].partition("?")[0]  # the rest may be a secret
    raise PsdsError(f"Cannot read the address {shown!r}", "Write it as tcp://HOST[:PORT][?key=FILE]")


class Serial(SerialBase):
    """One thread may read while another writes."""

    _socket: Any = None
    _unanswered_s: float | None = None  # when the first write since the last record was made

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self._waiting = bytearray()
        super().__init__(*arguments, **settings)

    def open(self) -> None:
        if self.is_open:
            raise SerialException("Port is already open.")
        address = parse_url(str(self.port))
        key = site_key.named_key(address.key_file)
        try:
            self._socket = self._connect(address)
            self._authenticate(key)
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise _unreachable(str(self.port), error) from None
            raise
        self._unanswered_s, self.is_open = None, True

    def close(self) -> None:
        self.is_open = False
        if self._socket:
            self._socket.close()

    def _connect(self, address: Address) -> Any:
        connection = socket.create_connection(address[:2], _PATIENCE_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(_WAIT_S)
        return connection

    def _now_s(self) -> float:
        return time.monotonic()

    def _authenticate(self, key: bytes | None) -> None:
        end_s, data = self._now_s() + _PATIENCE_S, b""
        while len(data) < Greeting.sizeof():
            data += self._receive_before(end_s)
        try:
            greeting = Greeting.parse(data)
        except ConstructError:
            cure = "Check the address and the port. For a serial server, use socket://"
            raise PsdsError(f"What answers at {self.port} is not a psds gateway", cure) from None
        if greeting.version != session.SESSION_VERSION:
            raise PsdsError(f"The gateway at {self.port} has a newer firmware", "Upgrade psds-twr")
        if key is None and (key := site_key.remembered_key(greeting.key_id)) is None:
            raise PsdsError(f"The gateway at {self.port} needs the site's key", _KEY_CURE)
        if session.key_id(key) != greeting.key_id:
            raise PsdsError(f"The gateway at {self.port} has another key", _KEY_CURE)
        nonce = secrets.token_bytes(session.NONCE_BYTES)
        self._outgoing = Direction(key, session.TO_GATEWAY, greeting.nonce, nonce)
        self._incoming = Direction(key, session.TO_HOST, greeting.nonce, nonce)
        self._socket.sendall(nonce + self._outgoing.seal(b""))
        self._waiting.clear()
        end_s = self._now_s() + _PATIENCE_S
        try:
            while not self._waiting:
                self._waiting += b"".join(self._incoming.open(self._receive_before(end_s)))
        except ForgedError:
            cure = "Check that the address is the gateway's"
            raise PsdsError(f"What answers at {self.port} does not have the site's key", cure) from None
        if self._waiting.pop(0) != session.SESSION_ACCEPTED:
            raise PsdsError(f"{self.port} is in use", "Stop the other psds that works with it, on Wi-Fi or its cable")

    def _receive_before(self, end_s: float) -> bytes:
        if self._now_s() > end_s:
            raise TimeoutError
        return self._receive()

    def _receive(self) -> bytes:
        """What comes within a moment."""
        try:
            data: bytes = self._socket.recv(_READ_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise SerialException("it closed the connection")
        return data

    @property
    def in_waiting(self) -> int:
        return len(self._waiting)

    def read(self, size: int = 1) -> bytes:
        if not self.is_open:
            raise PortNotOpenError
        end_s = self._now_s() + (float("inf") if self.timeout is None else self.timeout)
        while len(self._waiting) < size:
            try:
                for payload in self._incoming.open(self._receive()):
                    self._waiting += payload
                    self._unanswered_s = None
            except ForgedError:
                self.close()
                raise SerialException("a record was damaged or forged") from None
            if self._now_s() >= end_s:
                break
        data = bytes(self._waiting[:size])
        del self._waiting[:size]
        return data

    def write(self, data: Any) -> int:
        if not self.is_open:
            raise PortNotOpenError
        if self._unanswered_s is None:
            self._unanswered_s = self._now_s()
        elif self._now_s() - self._unanswered_s > _PATIENCE_S:
            raise SerialException("it does not answer")
        self._socket.sendall(self._outgoing.seal(bytes(data)))
        return len(data)

    def reset_input_buffer(self) -> None:
        self._waiting.clear()

    def _nothing(self, *_: object) -> None:
        """A network has no baud rate and no control lines."""

    _reconfigure_port = reset_output_buffer = _update_dtr_state = _update_rts_state = _update_break_state = _nothing


def _unreachable(url: str, error: OSError) -> PsdsError:
    if isinstance(error, socket.gaierror):
        return PsdsError(f"The name in {url} is unknown here", "Use the IP address that 'psds flash' printed")
    reason = "it does not answer" if isinstance(error, TimeoutError) else error.strerror or error
    return PsdsError(f"Cannot reach {url}: {reason}", "Check the address, and that the gateway has power and Wi-Fi")
