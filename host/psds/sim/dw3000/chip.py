"""The DW3000's SPI headers, masked writes and fast commands."""

from collections.abc import Mapping
from typing import NamedTuple

from psds.sim.charge import DW3000_MA
from psds.sim.dw3000 import otp
from psds.sim.dw3000 import registers as r
from psds.sim.dw3000.clocks import Clocks
from psds.sim.dw3000.hooks import Hooks
from psds.sim.dw3000.receiver import Receiver
from psds.sim.dw3000.sts import StsGenerator
from psds.sim.dw3000.system import System
from psds.sim.dw3000.transmitter import Transmitter
from psds.sim.dw3000.tuning import channel_of
from psds.sim.transceiver import Transceiver
from psds.sim.transceiver import events as e
from psds.sim.transceiver.counter import MASK
from psds.sim.transceiver.registers import reset_images

TXRXOFF, CLR_IRQS = 0x00, 0x12
_NOT_MODELLED = {0x0B: "CCA_TX", 0x11: "CCA_TX_W4R", 0x13: "DB_TOGGLE"}
_COMMAND_FILE = 0x3F  # not a file of the chip: it stands for a fast command, whose number is then the offset
_POINTERS = {0x1D: ("PTR_ADDR_A", "PTR_OFFSET_A"), 0x1E: ("PTR_ADDR_B", "PTR_OFFSET_B")}
_MASK_BYTES = (0, 1, 2, 4)
_STATUS_AT, _STATUS_END = 0x44, 0x4A
_DW1000_HINT = "is this a DW1000's driver? Only the read of DEV_ID means the same to both chips"


class _Start(NamedTuple):
    sends: bool
    listens: bool
    time: tuple[str, ...]  # the registers whose sum says when; none for at once


_TIMES = ((), ("DX_TIME",), ("DX_TIME", "TX_STAMP"), ("DX_TIME", "RX_STAMP"), ("DX_TIME", "DREF_TIME"))
_STARTS = {
    command: _Start(sends, listens, time)
    for sends, listens, commands in (
        (True, False, (0x01, 0x03, 0x05, 0x07, 0x09)),
        (False, True, (0x02, 0x04, 0x06, 0x08, 0x0A)),
        (True, True, (0x0C, 0x0D, 0x0E, 0x0F, 0x10)),
    )
    for command, time in zip(commands, _TIMES, strict=True)
}


class Chip(Transceiver):
    """One DW3000, powered and in IDLE_RC. docs/chip-model.md describes the arguments and the rules."""

    MODEL = "DW3000"
    DEVICE_IDS = (0xDECA0302, 0xDECA0312)
    REGISTERS = r.REGISTERS
    RESET_IMAGES = reset_images(r.REGISTERS)
    COUNTER_OFFSETS = e.COUNTER_OFFSETS
    USUAL_ANTENNA_DELAY_TICKS = 16385.0
    FACTORY_OTP = otp.FACTORY

    system: System
    transmitter: Transmitter
    receiver: Receiver

    def _assemble(self, otp: dict[int, int]) -> None:
        self.slow_pll = False  # the PLL takes the longest time that has been reported
        self.stubborn_pll = False  # the PLL locks only with the second settings of Qorvo's driver
        self.failing_calibration = False  # the receiver's calibration works, but its results say that it has failed
        self._channel = 5  # the last that its PLL has run on
        self.time_latched = False
        self._mask_bytes = 0  # of each mask in the present write, or 0 for a plain one
        self.system = System(self, otp)
        self.clocks = Clocks(self)
        self.sts = StsGenerator(self)
        self.transmitter = Transmitter(self)
        self.receiver = Receiver(self)
        self.hooks = Hooks(self)
        self.system.clear()
        self.system.reach_idle_rc()

    def currents_ma(self) -> Mapping[str, float]:
        return DW3000_MA[self._channel]

    def settings_changed(self) -> None:
        super().settings_changed()
        if self.clocks.locked:
            self._channel = channel_of(self.get)

    def _decode(self, mosi: bytes) -> tuple[int, int, int]:
        first = mosi[0]
        file = first >> 1 & 0x1F
        if first & 0x40:
            second = mosi[1]
            size, offset, self._mask_bytes = 2, (first & 1) << 6 | second >> 2, _MASK_BYTES[second & 3]
        elif first & 1:
            if not first & 0x80:
                self.broken("spi-header", f"no transaction begins with {first:#04x}; {_DW1000_HINT}")
            return 1, _COMMAND_FILE, file
        else:
            size, offset, self._mask_bytes = 1, 0, 0
        if file in _POINTERS:
            file_pointer, offset_pointer = _POINTERS[file]
            return size, self.get(file_pointer) & 0x1F, (self.get(offset_pointer) & 0x7FFF) + offset
        return size, file, offset

    def _commit(self, file: int, offset: int, data: bytes) -> None:
        if file == _COMMAND_FILE:
            if data:
                self.broken("spi-header", f"fast command {offset:#04x} is followed by data; {_DW1000_HINT}")
            self._command(offset)
        elif self._mask_bytes:
            self._masked_write(file, offset, data)
        elif data:
            self.write(file, offset, data)

    def _masked_write(self, file: int, offset: int, masks: bytes) -> None:
        size = self._mask_bytes
        if len(masks) != 2 * size:
            self.broken("spi-header", f"a masked write has {len(masks)} bytes instead of {2 * size}; {_DW1000_HINT}")
            return
        if file == 0x00 and _STATUS_AT <= offset < _STATUS_END:
            self.note("masked-status", "a masked write to SYS_STATUS clears every event that its AND mask keeps")
            self.hooks.refresh(file)
        old = int.from_bytes(self.files[file][offset : offset + size], "little")
        value = old & int.from_bytes(masks[:size], "little") | int.from_bytes(masks[size:], "little")
        self.write(file, offset, value.to_bytes(size, "little"))

    def write(self, file: int, offset: int, data: bytes) -> None:
        self.time_latched = False
        # Decawave's driver clears the upper events with four bytes, two more than the register has.
        if file == 0x00 and _STATUS_AT <= offset <= _STATUS_END + 2 - len(data):
            if self.state != e.IDLE:
                self.catch_up()
            self.unflag(int.from_bytes(data, "little") << 8 * (offset - _STATUS_AT))
        elif file == 0x14 and offset + len(data) <= 1024:
            self.transmitter.write_buffer(offset, data)
        else:
            self.store(file, offset, data)

    def _command(self, command: int) -> None:
        if command == TXRXOFF:
            self._turn_off()
        elif command in _STARTS:
            self._start(_STARTS[command])
        elif command == CLR_IRQS:
            self.catch_up()
            self.unflag(r.EVENTS)
        elif command in _NOT_MODELLED:
            self.broken("not-modelled", f"the fast command {_NOT_MODELLED[command]}")
        else:
            self.broken("spi-header", f"there is no fast command {command:#04x}; {_DW1000_HINT}")

    def _turn_off(self) -> None:
        if not self.clocks.locked:
            self.clocks.stick()
            self.broken("off-without-pll", "TXRXOFF before IDLE_PLL leaves the chip needing a reset; read 0F:32 first")
        self.stop_radio()
        self.unflag(e.TX_EVENTS | e.RX_EVENTS | e.HPDWARN)
        if self.receiver.deaf == "receiver":  # this chip has no other reset of its receiver
            self.receiver.deaf = None

    def _start(self, start: _Start) -> None:
        if self.state != e.IDLE:
            self.flag(r.CMD_ERR)
            self.refuse_start(sending=start.sends)
            return
        if not self.clocks.radio_can_start():
            return
        due = None
        if start.time:
            ticks = sum(self.get(name) if name.endswith("STAMP") else self.get(name) << 8 for name in start.time)
            due = ticks & MASK & ~0x1FF
            if self.status & e.HPDWARN:
                self.note("stale-hpdwarn", "an old HPDWARN makes this delayed start look late; clear it first")
        if start.sends:
            self.transmitter.start(due, start.listens)
        else:
            self.receiver.check()
            self.receiver.start(due)

    def refuse_start(self, sending: bool) -> None:
        if not sending and self._late is None and self.state in (e.RX, e.RX_WAIT):
            self.broken("rx-busy", "the command is ignored and sets CMD_ERR while the receiver is on; send TXRXOFF")
        else:
            super().refuse_start(sending)
