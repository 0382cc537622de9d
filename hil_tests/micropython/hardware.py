"""Runs under MicroPython: stands in for a board's hardware, then starts main.py. `rig.py` is the other end.

Each use of the hardware is a request on standard output and a reply on standard input. None of them allocates, so
the firmware can run with the heap locked.
"""

import os
import sys

import micropython
from micropython import const

_SPI, _SET_PIN, _GET_PIN, _SLEEP, _POLL, _READ, _WRITE = range(7)
_INPUT = const(2)
_TICKS_MASK = const((1 << 30) - 1)

_send, _receive = sys.stdout.buffer.write, sys.stdin.buffer.readinto
_request = bytearray(6)  # operation, a small argument, a 32-bit one
_reply = bytearray(8)  # result, whether to lock the heap, microseconds in 48 bits
_spare = bytearray(1024)
_now_us = 0
_locked = False


def _ask(operation, small, number, data=None, into=None, at=0):
    global _now_us, _locked
    _request[0], _request[1] = operation, small
    for index in range(4):
        _request[2 + index] = number >> 8 * index & 0xFF
    _send(_request)
    if data is not None:
        _send(data, at, number)
    if not _receive(_reply):
        _stop(None)
    if into is not None:
        _receive(into, number)
    _now_us = 0
    for index in range(6):
        _now_us |= _reply[2 + index] << 8 * index
    if _reply[1] != _locked:
        _locked = _reply[1]
        (micropython.heap_lock if _locked else micropython.heap_unlock)()
    return _reply[0]


def _stop(error):
    if _locked:
        micropython.heap_unlock()
    if error:
        sys.print_exception(error, sys.stderr)
    sys.exit(1)


class Module:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


class Pin:
    IN, OUT, PULL_UP, PULL_DOWN = range(4)

    def __init__(self, number, *mode, **options):
        self._number = number
        self._pulled_up = False
        if mode:
            self.init(*mode, **options)

    def init(self, mode, pull=None, value=0):
        self._pulled_up = pull == Pin.PULL_UP
        self(value if mode == Pin.OUT else _INPUT)

    def __call__(self, level=None):
        if level is None:
            return _ask(_GET_PIN, self._number, self._pulled_up)
        _ask(_SET_PIN, self._number, level)


class SPI:
    MSB = 1

    def __init__(self, bus, baudrate, polarity, phase, sck, mosi, miso):
        self.init(baudrate, polarity, phase)

    def init(self, baudrate, polarity, phase, bits=8, firstbit=MSB):
        assert polarity == phase == 0
        self._mhz = baudrate // 1_000_000

    def __repr__(self):
        return f"SPI(0, baudrate={self._mhz * 1_000_000}, polarity=0, phase=0)"

    def write_readinto(self, data, into):
        assert len(data) == len(into)
        _ask(_SPI, self._mhz, len(data), data, into)

    def write(self, data):
        _ask(_SPI, self._mhz, len(data), data, _spare)

    def readinto(self, into, filler=0):
        for index in range(len(into)):
            into[index] = filler
        self.write_readinto(into, into)

    def deinit(self):
        pass


class Memory(dict):
    def __getitem__(self, address):
        return self.get(address, 0)


def _ticks_diff(end, start):
    return (end - start + (1 << 29) & _TICKS_MASK) - (1 << 29)


def _readinto(into):
    _ask(_READ, 0, len(into), None, into)
    return len(into)


def _write(data, at, size):
    _ask(_WRITE, 0, size, data, at=at)
    return size


def _nothing(*arguments, **options):
    pass


_EVENTS = ((), (None,))
_platform, _machine = sys.argv[1:]
sys.modules["machine"] = Module(
    Pin=Pin,
    SPI=SPI,
    UART=_nothing,
    WDT=lambda timeout: Module(feed=lambda: None),
    RTC=lambda: Module(memory=lambda data=None: b""),
    mem32=Memory(),
    freq=lambda hz=None: 160_000_000,
    reset_cause=lambda: 1,
    WDT_RESET=3,
    unique_id=lambda: b"unix",
)
sys.modules["time"] = Module(
    ticks_us=lambda: _now_us & _TICKS_MASK,
    ticks_ms=lambda: _now_us // 1000 & _TICKS_MASK,
    time=lambda: _now_us // 1_000_000,
    ticks_add=lambda ticks, delta: ticks + delta & _TICKS_MASK,
    ticks_diff=_ticks_diff,
    sleep_us=lambda us: _ask(_SLEEP, 0, max(us, 0)),
    sleep_ms=lambda ms: _ask(_SLEEP, 0, 1000 * max(ms, 0)),
)
sys.modules["select"] = Module(
    POLLIN=1, poll=lambda: Module(register=_nothing, ipoll=lambda timeout: _EVENTS[_ask(_POLL, 0, 0)])
)
sys.modules["sys"] = Module(
    platform=_platform,
    modules=sys.modules,
    implementation=Module(name="micropython", _machine=_machine),
    stdin=Module(buffer=Module(readinto=_readinto)),
    stdout=Module(buffer=Module(write=_write)),
    print_exception=_stop,
)
sys.modules["os"] = Module(
    getcwd=os.getcwd,
    chdir=os.chdir,
    urandom=lambda size: bytes(__import__("random").getrandbits(8) for _ in range(size)),
)
sys.path[0] = ""  # the board's own files, not this script's neighbours
__import__("random").seed(_ask(_SLEEP, 0, 0))
try:
    __import__("main")
except Exception as error:
    _stop(error)
