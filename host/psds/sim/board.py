"""A board: processor, radio, cable and watchdog, from power-up to the REPL."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from random import Random

from psds.connection.node_settings import FILE_NAME, NodeSettings, Pins, position_mm
from psds.core.firmware_files import PACKAGE
from psds.core.radio import RadioSettings
from psds.sim import dw1000, dw3000
from psds.sim.air import Air
from psds.sim.charge import ESP32_MA, PICO_MA, Charge, StateTimer
from psds.sim.clock import PS_PER_S, PS_PER_US, Clock, Event
from psds.sim.event_loop import Loop
from psds.sim.machine import PWRON_RESET, WDT_RESET
from psds.sim.modules import board_modules
from psds.sim.nodes import CHIP_DEPARTURES, CHIP_SWITCHES, Node
from psds.sim.peripherals import Connectors
from psds.sim.processor import ESP32_COSTS, PICO_COSTS, Interrupt, Prices, Processor
from psds.sim.program import program_error
from psds.sim.runtime import Interpreter
from psds.sim.serial_line import REPL_BAUD, SerialLine
from psds.sim.transceiver import ChipRuleError, Transceiver
from psds.sim.wifi import Wifi

_MODELS: dict[str, type[dw1000.Chip | dw3000.Chip]] = {"dw1000": dw1000.Chip, "dw3000": dw3000.Chip}
_KEPT_WRITES = 100_000
_PICO_LED = 25
_MAKERFABS = Pins(spi=2, sck=18, mosi=23, miso=19, cs=4, irq=34, rst=27)
_WIRES = {
    "makerfabs": _MAKERFABS,
    "makerfabs-display": replace(_MAKERFABS, cs=21),
    "pico": Pins(spi=0, sck=18, mosi=19, miso=16, cs=17, irq=20, rst=21),
}
_BOOTLOADER_PS = PS_PER_S * 6 // 10  # the part of a start that a soft reset skips
_ESP32_BOOT_TEXT = b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n"
_PROMPT = b"\r\n>>> "
_RAW_PROMPT = b"\r\nraw REPL; CTRL-B to exit\r\n>"
_RAW_REFUSAL = b"OK\x04NotImplementedError: a simulated board runs no code but its firmware\r\n\x04>"
_RAW_PASTE = b"\x05A"
_CTRL_A, _CTRL_B, _CTRL_D = 0x01, 0x02, 0x04


class FirmwareCrashError(AssertionError):
    """The firmware raised an exception, or did something that the chip model took note of."""


class Watchdog:
    def __init__(self, clock: Clock, fire: Callable[[], None]) -> None:
        self._clock = clock
        self._fire = fire
        self._timeout_ps = 0
        self._fed_ps = 0
        self._check: Event | None = None

    def start(self, timeout_ps: int) -> None:
        self.stop()
        self._timeout_ps = timeout_ps
        self.feed()
        self._look()

    def feed(self) -> None:
        self._fed_ps = self._clock.now_ps

    def stop(self) -> None:
        self._clock.cancel(self._check)

    def _look(self) -> None:
        due_ps = self._fed_ps + self._timeout_ps
        if self._clock.now_ps >= due_ps:
            self._fire()
        else:
            self._check = self._clock.at(min(due_ps, self._clock.now_ps + 10 * PS_PER_S), self._look)


class Board:
    def __init__(self, clock: Clock, air: Air, node: Node, radio: RadioSettings, seed: int) -> None:
        self.clock = clock
        self.node = node
        self.random = Random(seed)
        self.wires = _WIRES[node.board]
        usb = node.board == "pico"
        self.costs = replace(PICO_COSTS if usb else ESP32_COSTS, **node.costs)
        self.pin_count = 30 if usb else 40
        self.description = "Raspberry Pi Pico with RP2040" if usb else "Generic ESP32 module with ESP32"
        self.unique_id = self.random.randbytes(6)
        settings = NodeSettings(
            node.address,
            node.pan,
            radio=radio,
            tx_power_db=node.tx_power_db,
            delays_ticks=node.stored_delays_ticks,
            spi_mhz=node.spi_mhz,
            position_mm=node.stored_position and position_mm(node.stored_position),
            beacon_hz=node.beacon_hz,
        )
        self.files = {FILE_NAME: settings.to_json()}
        self.retained: dict[int, bytes] = {}  # memory that outlasts a reset, but not a power cut
        self.connectors = Connectors()
        self.wifi = Wifi(clock)
        self.activity = StateTimer(clock, "awake")  # of the processor
        self.printed: deque[str] = deque(maxlen=_KEPT_WRITES)  # its text, without the messages of the protocol
        self.reset_cause = PWRON_RESET
        self.ticks_zero_ps = -node.uptime_us * PS_PER_US
        self.crash: BaseException | None = None
        self.on_crash: Callable[[], None] = lambda: None
        self.announced = False
        self.firmware: Interpreter | None = None
        self.event_loops: list[Loop] = []  # one for each run of the program since the processor started
        drawn_start, drawn_ppm = self.random.getrandbits(40), self.random.uniform(-10, 10)
        model = _MODELS[node.chip]
        self.chip: Transceiver = model(
            clock,
            air,
            position=node.position_at,
            ppm=drawn_ppm if node.ppm is None else node.ppm,
            ramp_ppm_per_s=node.ramp_ppm_per_s,
            counter_start=drawn_start if node.counter_start is None else node.counter_start,
            antenna_delay_ticks=model.USUAL_ANTENNA_DELAY_TICKS + node.delay_ticks,
            seed=self.random.getrandbits(32),
            part_id=node.part_id,
            name=f"node {node.address}",
            wiring=replace(node.wiring),
        )
        for name in (*CHIP_SWITCHES, *CHIP_DEPARTURES):
            setattr(self.chip, name, getattr(node, name))
        self.line = SerialLine(clock, Random(self.random.getrandbits(32)), usb, node.max_baud)
        self.watchdog = Watchdog(clock, lambda: self.reboot(WDT_RESET))
        self._boot_ps = round(node.boot_s * PS_PER_S)
        self._coming_back: Event | None = None
        self._powering_up: Event | None = None
        self._start(0)
        if node.on_at_s:
            on_ps = round(node.on_at_s * PS_PER_S)
            self.reboot(after_ps=on_ps)
            self.chip.wiring.powered = False
            clock.at(on_ps, lambda: setattr(self.chip.wiring, "powered", node.wiring.powered))

    def gpio(self, name: int | str) -> int | None:
        """The number of a pin, if the processor has it."""
        if name == "LED" and self.line.usb:
            return _PICO_LED
        return name if isinstance(name, int) and 0 <= name < self.pin_count else None

    def charge(self) -> Charge:
        """What it has drawn so far."""
        processor_mc = self.activity.charge_mc(PICO_MA if self.line.usb else ESP32_MA)
        return Charge(self.chip.activity.charge_mc(self.chip.currents_ma()), processor_mc)

    def _start(self, delay_ps: int) -> None:
        self.cpu = cpu = Processor(self.clock, Prices(self.costs, self.node.slowness), lambda: self._run(cpu))
        self.chip.on_irq, self.line.on_input = self._on_radio_irq, cpu.rouse
        self.line.on_ctrl_c = lambda: None
        cpu.start_at(self.clock.now_ps + delay_ps)

    def _on_radio_irq(self) -> None:
        if self.wires.irq in self.connectors.on_edge:
            self.connectors.on_edge[self.wires.irq](int(self.chip.irq))
        self.cpu.rouse()

    def stop(self) -> None:
        """The processor stops where it is, and its pins let go."""
        self.cpu.halt()
        self.watchdog.stop()
        self.wifi.forget()
        self.clock.cancel(self._coming_back)
        self.clock.cancel(self._powering_up)
        self.chip.select(False)
        self.chip.drive_reset(None)
        self.connectors.release()
        self.line.board_baud = REPL_BAUD
        if self.line.usb:
            self.line.unplug()

    def reboot(self, cause: int = PWRON_RESET, after_ps: int = 0) -> None:
        """Restart the processor. The radio goes on with whatever it was doing."""
        self.stop()
        if cause == PWRON_RESET:
            self.retained.clear()
        self.reset_cause = cause
        self.activity.enter("off" if cause == PWRON_RESET else "deepsleep")
        self._powering_up = self.clock.at(self.clock.now_ps + after_ps, lambda: self.activity.enter("awake"))
        self.ticks_zero_ps = self.clock.now_ps + after_ps
        self._coming_back = self.clock.at(self.clock.now_ps + after_ps + _BOOTLOADER_PS // 2, self._comes_back)
        self._start(after_ps + self._boot_ps)

    def _comes_back(self) -> None:
        self.line.plugged = True
        if not self.line.usb:
            self.line.board_writes(_ESP32_BOOT_TEXT)

    def crashed(self, error: BaseException) -> None:
        self.crash = self.crash or error
        self.on_crash()

    def raise_failure(self) -> None:
        """A board would print an exception and go on to its prompt. A simulation stops."""
        if isinstance(self.crash, ChipRuleError):
            raise self.crash
        if self.crash is not None and self.node.main is not None:
            raise program_error(self.node.address, self.crash) from None
        if self.crash is not None:
            raise FirmwareCrashError(f"node {self.node.address}: {self.crash!r}") from self.crash
        if self.chip.notes and self._runs_our_driver():
            raise FirmwareCrashError(f"node {self.node.address} departs from the chip's manual: {self.chip.notes}")

    def _runs_our_driver(self) -> bool:
        return self.firmware is not None and PACKAGE in self.firmware.modules and self.node._firmware is None

    def next_byte(self, cpu: Processor) -> int:
        while not self.line.to_board:
            cpu.check_interrupt()
            cpu.doze()
        return self.line.to_board.popleft()

    def _run(self, cpu: Processor) -> None:
        if self.node.software == "none":
            return
        if self.clock.now_ps:
            self.line.to_board.clear()
        self.line.on_ctrl_c = lambda: setattr(cpu, "interrupted", True)
        try:
            while True:
                if self.node.software == "psds":
                    self._run_firmware(cpu)
                self._repl(cpu)
                cpu.spend(self.line.board_writes(b"\r\nMPY: soft reboot\r\n") + self._boot_ps - _BOOTLOADER_PS)
        finally:
            while self.event_loops:
                self.event_loops.pop().discard_tasks()

    def _run_firmware(self, cpu: Processor) -> None:
        # Imports up to the first message are part of the time to boot.
        self.announced = False
        self.connectors.release()
        self.firmware = Interpreter(
            board_modules(self, cpu),
            self.files,
            lambda: cpu.spend(cpu.prices.import_ps * self.announced),
            cpu.loop_pass,
            self.node.main,
            self.node._firmware,
        )
        try:
            self.firmware.run_main()
        except Interrupt:
            self.line.board_writes(b"Traceback (most recent call last):\r\nKeyboardInterrupt: ")
        except SystemExit:
            pass
        except (Exception, KeyboardInterrupt) as error:
            self.crashed(error)

    def _repl(self, cpu: Processor) -> None:
        """Echoes, prompts and runs nothing, until Ctrl-D on an empty line."""
        banner = f"\r\nMicroPython (simulated); {self.description}".encode() + _PROMPT
        self.line.board_writes(banner)
        typed = False
        while True:
            try:
                cpu.check_interrupt()
                byte = self.next_byte(cpu)
            except Interrupt:
                byte = ord("\r")
            if byte == _CTRL_D and not typed:
                return
            if byte == _CTRL_A and not typed:
                self._raw_repl(cpu)
                byte = _CTRL_B
            if byte == ord("\r") or (byte == _CTRL_B and not typed):
                typed = False
                self.line.board_writes(banner if byte == _CTRL_B else _PROMPT)
            elif 0x20 <= byte < 0x7F:
                typed = True
                self.line.board_writes(bytes((byte,)))

    def _raw_repl(self, cpu: Processor) -> None:
        """Refuses all code until Ctrl-B, so that mpremote and psds flash fail at once and say why."""
        self.line.board_writes(_RAW_PROMPT)
        code = b""  # only its start
        while True:
            try:
                cpu.check_interrupt()
                byte = self.next_byte(cpu)
            except Interrupt:
                code = b""
                continue
            if byte == _CTRL_B:
                return
            if byte == _CTRL_A:
                self.line.board_writes(b"R\x00" if code == _RAW_PASTE else _RAW_PROMPT)
            elif byte == _CTRL_D:
                self.line.board_writes(_RAW_REFUSAL if code else b"OK\r\nMPY: soft reboot" + _RAW_PROMPT)
            code = b"" if byte in (_CTRL_A, _CTRL_D) else (code + bytes((byte,)))[:3]
