"""The DW1000's SPI headers and commands."""

from collections.abc import Mapping
from typing import ClassVar

from psds.sim.charge import DW1000_MA
from psds.sim.dw1000 import registers as r
from psds.sim.dw1000.hooks import Hooks
from psds.sim.dw1000.receiver import Receiver
from psds.sim.dw1000.system import TEMPERATURE_WORD, VOLTS_WORD, System
from psds.sim.dw1000.transmitter import Transmitter
from psds.sim.transceiver import Transceiver
from psds.sim.transceiver import events as e
from psds.sim.transceiver.registers import reset_images

_RX_CLOCK_SHIFT, _TX_CLOCK_SHIFT = 2, 4  # in PMSC_CTRL0


class Chip(Transceiver):
    """One DW1000, powered and idle. docs/chip-model.md describes the arguments and the rules."""

    MODEL = "DW1000"
    DEVICE_IDS = (0xDECA0130,)
    REGISTERS = r.REGISTERS
    RESET_IMAGES = reset_images(r.REGISTERS)
    COUNTER_OFFSETS: ClassVar = {**e.COUNTER_OFFSETS, r.TXPUTE: 0x16}
    USUAL_ANTENNA_DELAY_TICKS = 16436.0
    FACTORY_OTP: ClassVar = {VOLTS_WORD: 0xE5A0, TEMPERATURE_WORD: 0x80}

    system: System
    transmitter: Transmitter
    receiver: Receiver

    def _assemble(self, otp: dict[int, int]) -> None:
        self.system = System(self, otp)
        self.transmitter = Transmitter(self)
        self.receiver = Receiver(self)
        self.hooks = Hooks(self)
        self.system.clear()
        self.system.locked = True
        self.status = r.SLP2INIT | e.CPLOCK

    def currents_ma(self) -> Mapping[str, float]:
        return DW1000_MA

    def miso_shift(self) -> int:
        return super().miso_shift() + (self._wiring.late_sampling and not self.config & r.SPI_EDGE)

    def _decode(self, mosi: bytes) -> tuple[int, int, int]:
        first = mosi[0]
        if not first & 0x40:
            return 1, first & 0x3F, 0
        if mosi[1] < 0x80:
            return 2, first & 0x3F, mosi[1]
        return 3, first & 0x3F, mosi[1] & 0x7F | mosi[2] << 7

    def write(self, file: int, offset: int, data: bytes) -> None:
        if not data:
            return
        if file == 0x0F and offset + len(data) <= 5:
            if self.state != e.IDLE:
                self.catch_up()
            self.unflag(int.from_bytes(data, "little") << 8 * offset & r.CLEARABLE)
        elif file == 0x0D and offset + len(data) <= 4:
            self._command(int.from_bytes(data, "little") << 8 * offset)
        elif file == 0x09 and offset + len(data) <= 1024:
            self.transmitter.write_buffer(offset, data)
        else:
            self.store(file, offset, data)

    _commit = write

    def _command(self, command: int) -> None:
        if command & r.TRXOFF:
            self.stop_radio()
            if command & r.TXSTRT:
                self.transmitter.prime()
        elif command & r.CANSFCS:
            self.broken("not-modelled", "filling a frame while it is being sent (CANSFCS)")
        elif not command & (r.TXSTRT | r.RXENAB):
            if command & (r.WAIT4RESP | r.TXDLYS | r.RXDLYE):
                self.note("lone-modifier", "WAIT4RESP, TXDLYS and RXDLYE only act in the write that starts the radio")
        elif self.state != e.IDLE:
            self._start_while_busy(command)
        elif command & r.TXSTRT:
            if self.system.radio_can_start(_TX_CLOCK_SHIFT):
                self.transmitter.start(command, self._due() if command & r.TXDLYS else None)
        elif self.system.radio_can_start(_RX_CLOCK_SHIFT):
            self.transmitter.afterwards = None
            self.receiver.check()
            self.receiver.start(self._due() if command & r.RXDLYE else None)

    def _start_while_busy(self, command: int) -> None:
        if self.state in (e.TX, e.TX_WAIT) and self._late is None and not command & (r.TXSTRT | r.RXDLYE):
            self.note("tx-busy", "RXENAB during a send takes effect after it; the manual has WAIT4RESP for that")
            self.receiver.check()
            self.transmitter.afterwards = self.receiver.turn_on
        else:
            self.refuse_start(sending=bool(command & r.TXSTRT))

    def _due(self) -> int:
        return int.from_bytes(self.files[0x0A], "little") & ~0x1FF

    def _end_warning(self) -> None:
        super()._end_warning()
        self.unflag(e.HPDWARN)
