"""The cable between a board and its host: a UART behind a bridge chip, or the board's own USB."""

from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random

from psds.sim.clock import PS_PER_S, PS_PER_US, Clock

REPL_BAUD = 115_200
_CTRL_C = 0x03
_LATENCY_PS = 500 * PS_PER_US
_HOST_BUFFER_BYTES = 16_384
_UART_FIFO_BYTES = 128
_TICK_PS = PS_PER_S // 100
_USB_BYTE_PS = PS_PER_US
_USB_PATIENCE_PS = PS_PER_S // 2
_COARSE_CLOCK_MAX_BAUD = 230_400
_COARSE_CLOCK_DAMAGE = 0.004  # of the bytes: few enough that a short trial of the rate often passes


class SerialLine:
    def __init__(self, clock: Clock, random: Random, usb: bool, max_baud: int) -> None:
        self.usb = usb
        self.board_baud = REPL_BAUD
        self.host_baud = REPL_BAUD
        self.plugged = True
        self.host_open = False
        self.damage = 0.0  # the chance that a byte is changed
        self.loss = 0.0  # and that it is lost
        self.coarse_clock = False  # the board's UART divides a clock that is too slow for the highest rates
        self.to_host = bytearray()
        self.to_board: deque[int] = deque()
        self.on_input: Callable[[], None] = lambda: None
        self.on_ctrl_c: Callable[[], None] = lambda: None
        self._clock = clock
        self._random = random
        self._max_baud = max_baud
        self._ring_bytes = 512 if usb else 260
        self._board_busy_ps = 0
        self._host_busy_ps = 0

    def _byte_ps(self, baud: int) -> int:
        return _USB_BYTE_PS if self.usb else 10 * PS_PER_S // baud

    def board_writes(self, data: bytes) -> int:
        """Gives how long the board is kept waiting."""
        if self.usb and self.host_open and len(self.to_host) >= _HOST_BUFFER_BYTES:
            return _USB_PATIENCE_PS
        now_ps, byte_ps = self._clock.now_ps, self._byte_ps(self.board_baud)
        self._board_busy_ps = max(self._board_busy_ps, now_ps) + len(data) * byte_ps
        if self.host_open:
            self._clock.at(self._board_busy_ps + _LATENCY_PS, partial(self._reaches_host, data, self.board_baud))
        room_ps = self._board_busy_ps - _UART_FIFO_BYTES * byte_ps
        # With its FIFO full, an ESP32 sleeps until a tick of its operating system.
        return 0 if self.usb or room_ps <= now_ps else room_ps + -room_ps % _TICK_PS - now_ps

    def host_writes(self, data: bytes, time_ps: int) -> None:
        self._host_busy_ps = max(self._host_busy_ps, time_ps) + len(data) * self._byte_ps(self.host_baud)
        self._clock.at(self._host_busy_ps + _LATENCY_PS, partial(self._reaches_board, data, self.host_baud))

    def unplug(self) -> None:
        self.plugged = self.host_open = False
        self.to_host.clear()

    def _reaches_host(self, data: bytes, baud: int) -> None:
        if self.host_open:
            room = len(data) if self.usb else _HOST_BUFFER_BYTES - len(self.to_host)
            self.to_host += self._carried(data, baud, self.host_baud)[:room]

    def _reaches_board(self, data: bytes, baud: int) -> None:
        for byte in self._carried(data, baud, self.board_baud):
            if byte == _CTRL_C:
                self.on_ctrl_c()
            elif len(self.to_board) < self._ring_bytes:
                self.to_board.append(byte)
        self.on_input()

    def _carried(self, data: bytes, sent_baud: int, read_baud: int) -> bytes:
        random = self._random
        if not self.usb and (sent_baud != read_baud or sent_baud > self._max_baud):
            noise = random.randbytes(min(len(data) * read_baud // sent_baud, 2 * len(data)))
            # Ctrl-C has a pulse two bits long, which a sender cannot make if each of its bits lasts four or more.
            return noise.replace(bytes((_CTRL_C,)), b"\0") if read_baud >= 4 * sent_baud else noise
        if self.coarse_clock and sent_baud > _COARSE_CLOCK_MAX_BAUD:
            data = bytes(byte ^ (random.random() < _COARSE_CLOCK_DAMAGE) << random.randrange(8) for byte in data)
        if self.damage or self.loss:
            kept = (byte for byte in data if random.random() >= self.loss)
            return bytes(byte ^ random.randrange(1, 256) if random.random() < self.damage else byte for byte in kept)
        return data
