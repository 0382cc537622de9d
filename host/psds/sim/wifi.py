"""A simulated board's Wi-Fi: the parts of `network` and `socket` that a gateway uses. No real socket is opened."""

import errno
import hashlib
from collections import deque
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from psds.sim.clock import PS_PER_S, PS_PER_US, Clock
from psds.sim.processor import Processor

SSID, PASSWORD, IP_ADDRESS = "simulated", "password", "192.0.2.10"
_JOIN_PS = PS_PER_S // 2
_CALL_PS = 100 * PS_PER_US
_HASH_BYTE_PS = PS_PER_US
_WINDOW_BYTES = 5744  # that may be under way, as in an ESP32's TCP stack
_STAT_IDLE, _STAT_CONNECTING, _STAT_GOT_IP, _STAT_NO_AP_FOUND, _STAT_WRONG_PASSWORD = 0, 1, 3, -2, -3


class End:
    """One end of a TCP connection."""

    other: "End"

    def __init__(self, carry: Callable[[Callable[[], None]], None]) -> None:
        self.received = bytearray()
        self.ended = False  # the other end has closed, and all that it sent has arrived
        self._carry = carry
        self._under_way: deque[bytes | None] = deque()
        self._closed = False

    def send(self, data: bytes) -> int:
        """Gives how many of the bytes were taken."""
        if self._closed or self.ended:
            raise OSError(errno.ECONNRESET, "Connection reset by peer")
        room = _WINDOW_BYTES - len(self.other.received) - sum(len(each or b"") for each in self._under_way)
        self._post(data := data[: max(room, 0)])
        return len(data)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._post(None)

    def _post(self, data: bytes | None) -> None:
        self._under_way.append(data)
        self._carry(self._arrive)

    def _arrive(self) -> None:
        data = self._under_way.popleft()
        if data is None:
            self.other.ended = True
        else:
            self.other.received += data


class Wifi:
    """The network as one board sees it. A test may set `delay_s`, and take the access point away with `set_reach`."""

    def __init__(self, clock: Clock) -> None:
        self.delay_s = 0.002  # each way
        self.hostname = ""
        self._clock = clock
        self._in_reach = True
        self.forget()

    def forget(self) -> None:
        """The processor has stopped. Its connections fall silent, without being closed."""
        self.status = _STAT_IDLE
        self._held: list[Callable[[], None]] = []
        self._port: int | None = None
        self._waiting: deque[End] = deque()
        self._life = object()

    def set_reach(self, in_reach: bool) -> None:
        """Like a Pico W, the board does not join again by itself."""
        self._in_reach = in_reach
        if not in_reach:
            self.status = _STAT_NO_AP_FOUND

    def connect(self, port: int) -> End:
        """From a host, which gets its end."""
        if self.status != _STAT_GOT_IP:
            raise TimeoutError
        if port != self._port:
            raise ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused")
        carry = partial(self._carry, self._life)
        ours, theirs = End(carry), End(carry)
        ours.other, theirs.other = theirs, ours
        self._waiting.append(ours)
        return theirs

    def _carry(self, life: object, arrive: Callable[[], None]) -> None:
        """TCP repeats what is lost, so bytes arrive once the board has joined again."""

        def try_to_arrive() -> None:
            if life is self._life and self.status == _STAT_GOT_IP:
                arrive()
            elif life is self._life:
                self._held.append(arrive)

        self._clock.at(self._clock.now_ps + round(self.delay_s * PS_PER_S), try_to_arrive)

    def _join(self, ssid: str, password: str = "") -> None:
        life, self.status = self._life, _STAT_CONNECTING

        def finish() -> None:
            if life is not self._life:
                return
            found = self._in_reach and ssid == SSID
            self.status = (
                (_STAT_GOT_IP if password == PASSWORD else _STAT_WRONG_PASSWORD) if found else _STAT_NO_AP_FOUND
            )
            while self._held and self.status == _STAT_GOT_IP:
                self._held.pop(0)()

        self._clock.at(self._clock.now_ps + _JOIN_PS, finish)

    def modules(self, cpu: Processor) -> dict[str, Any]:
        """For one run of the board's program."""
        self.forget()
        wlan = SimpleNamespace(
            PM_NONE=0,
            active=lambda on: None,
            config=lambda **settings: None,
            connect=self._join,
            disconnect=lambda: setattr(self, "status", _STAT_IDLE),
            isconnected=lambda: self.status == _STAT_GOT_IP,
            status=lambda: self.status,
            ifconfig=lambda: (IP_ADDRESS, "255.255.255.0", "192.0.2.1", "192.0.2.1"),
        )

        def sha256(data: bytes = b"") -> SimpleNamespace:
            def update(more: bytes) -> None:
                cpu.spend((64 + len(more)) * _HASH_BYTE_PS)
                real.update(more)

            real = hashlib.sha256()
            update(data)
            return SimpleNamespace(update=update, digest=real.digest)

        return {
            "hashlib": SimpleNamespace(sha256=sha256),
            "network": SimpleNamespace(
                STA_IF=0,
                STAT_NO_AP_FOUND=_STAT_NO_AP_FOUND,
                STAT_WRONG_PASSWORD=_STAT_WRONG_PASSWORD,
                WLAN=lambda interface: wlan,
                hostname=partial(setattr, self, "hostname"),
            ),
            "socket": SimpleNamespace(
                SOL_SOCKET=1,
                SO_REUSEADDR=2,
                getaddrinfo=lambda host, port: [(2, 1, 0, "", (host, port))],
                socket=partial(_Socket, self, cpu),
            ),
        }


class _Socket:
    """It listens or has been accepted, and never blocks."""

    def __init__(self, wifi: Wifi, cpu: Processor, end: End | None = None) -> None:
        self._wifi, self._cpu, self._end = wifi, cpu, end

    def setsockopt(self, level: int, option: int, value: int) -> None: ...

    def setblocking(self, blocks: bool) -> None:
        if blocks:
            raise NotImplementedError("a simulated socket cannot block")

    def bind(self, address: tuple[str, int]) -> None:
        self._port = address[1]

    def listen(self, backlog: int) -> None:
        self._wifi._port = self._port

    def accept(self) -> tuple["_Socket", tuple[str, int]]:
        self._cpu.spend(_CALL_PS)
        if not self._wifi._waiting:
            raise OSError(errno.EAGAIN, "EAGAIN")
        return _Socket(self._wifi, self._cpu, self._wifi._waiting.popleft()), ("192.0.2.1", 50_000)

    def readinto(self, into: bytearray) -> int | None:
        assert self._end
        self._cpu.spend(_CALL_PS)
        data = self._end.received[: len(into)]
        del self._end.received[: len(into)]
        into[: len(data)] = data
        return len(data) if data or self._end.ended else None

    def write(self, data: bytes) -> int | None:
        assert self._end
        self._cpu.spend(5 * _CALL_PS)
        return self._end.send(bytes(data)) or None

    def close(self) -> None:
        if self._end:
            self._end.close()
