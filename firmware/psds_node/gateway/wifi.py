"""The line to a host on Wi-Fi. For `cable` it looks like `board.uart`.

Writing only fills a buffer, since it happens during exchanges. `poll` and `flush` do the rest between them, and never
wait. If the network stalls for longer than the buffers last, messages are lost, and the host sees the gap.
"""

import socket
from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..board import station
from ..board.hmac import Hmac
from ..board.uart import LONGEST_WRITE_BYTES
from ..buffers import copy
from ..layout import LEASE_MS, MAX_TO_HOST_BYTES, SESSION_ACCEPTED, SESSION_BUSY, SESSION_PORT, TAG_BYTES
from .session import Session

_POLL_MS = const(10)
_ACCEPT_MS = const(100)
_PROOF_MS = const(3000)
_MOST_STRANGERS = const(3)  # a board has few sockets
_AMPLE_US = const(1_000_000)
_IPPROTO_TCP = const(6)
_TCP_NODELAY = const(1)

adjustable = False
lost_host = False  # for the caller of `poll` to clear
_record = memoryview(bytearray(2 + MAX_TO_HOST_BYTES + TAG_BYTES))
_filled = 0
_site: Hmac
_listener: socket.socket
_host: "Session | None" = None
_strangers: "list[Session]" = []  # who have yet to prove themselves, the oldest first
_poll_ms = _accept_ms = ticks_ms()


def listen(site_key: bytes) -> None:
    global _site, _listener
    _site = Hmac(site_key)
    _listener = socket.socket()
    _listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    _listener.bind(socket.getaddrinfo("0.0.0.0", SESSION_PORT)[0][-1])
    _listener.listen(_MOST_STRANGERS)
    _listener.setblocking(False)


def make_room(size: int, longest_us: int) -> int:
    if longest_us >= _AMPLE_US and _filled > MAX_TO_HOST_BYTES - LONGEST_WRITE_BYTES:  # no exchange is under way
        flush()
    return LONGEST_WRITE_BYTES


def write(data: bytearray, size: int) -> None:
    global _filled
    if _host and _filled + size <= MAX_TO_HOST_BYTES:
        copy(_record, 2 + _filled, data, 0, size)
        _filled += size


def spare_us() -> int:
    """Until `poll` is due."""
    left_ms = ticks_diff(_poll_ms, ticks_ms())
    return 1000 * left_ms if 0 < left_ms <= _ACCEPT_MS else 1


def poll(busy: bool) -> bytes:
    """Gives what the host has sent. If we are `busy` with the cable, any host is turned away."""
    global _poll_ms, _accept_ms
    now_ms = ticks_ms()
    if busy:
        _drop_host()
    if 0 < ticks_diff(_poll_ms, now_ms) <= _ACCEPT_MS:
        return b""
    if not 0 < ticks_diff(_accept_ms, now_ms) <= _ACCEPT_MS:
        _accept_ms = ticks_add(now_ms, _ACCEPT_MS)
        station.stay_joined()
        _accept()
    received = b""
    try:
        if _host:
            _host.is_ready()
            received = _host.receive()
    except OSError:
        _drop_host()
    if _strangers:
        _examine_strangers(busy)
    _poll_ms = ticks_add(now_ms, _POLL_MS) if _host or _strangers else _accept_ms
    return received


def flush() -> None:
    """Send what has been written, if the network takes it."""
    global _filled
    try:
        if _filled and _host and _host.is_ready():
            size, _filled = _filled, 0
            _host.send(_record, size)
    except OSError:
        _drop_host()


def _drop_host() -> None:
    global _host, _filled, lost_host
    if _host:
        lost_host = True
        _host.socket.close()
    _host, _filled = None, 0


def _accept() -> None:
    for _ in range(_MOST_STRANGERS):
        try:
            newcomer = Session(_listener.accept()[0], _site)
        except (OSError, MemoryError):  # nobody is waiting, or there is no room for them
            return
        if len(_strangers) == _MOST_STRANGERS:
            _strangers.pop(0).socket.close()
        _strangers.append(newcomer)


def _examine_strangers(busy: bool) -> None:
    for stranger in _strangers[:]:
        try:
            stranger.is_ready()
            stranger.receive()
            if not stranger.is_proven and 0 <= ticks_diff(ticks_ms(), stranger.heard_ms) < _PROOF_MS:
                continue
            if stranger.is_proven:
                _admit(stranger, busy)
        except (OSError, MemoryError):
            pass
        _strangers.remove(stranger)
        if stranger is not _host:
            stranger.socket.close()


def _admit(newcomer: Session, busy: bool) -> None:
    """It takes the place of a host that has fallen silent, which may well be its own earlier connection."""
    global _host
    if _host and 0 <= ticks_diff(ticks_ms(), _host.heard_ms) < LEASE_MS:
        busy = True
    answer = memoryview(bytearray(3 + TAG_BYTES))
    answer[2] = SESSION_BUSY if busy else SESSION_ACCEPTED
    newcomer.send(answer, 1)
    if not busy:
        _drop_host()
        _host = newcomer
        try:  # without this, results would wait for the acknowledgement of earlier ones
            newcomer.socket.setsockopt(_IPPROTO_TCP, getattr(socket, "TCP_NODELAY", _TCP_NODELAY), 1)
        except OSError:
            pass
