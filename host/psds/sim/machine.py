"""MicroPython's `machine`, wired to a simulated board."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from psds.sim.clock import PS_PER_S
from psds.sim.peripherals import peripheral_classes
from psds.sim.pins import pin_class
from psds.sim.processor import Prices, Processor
from psds.sim.spi import spi_class

if TYPE_CHECKING:
    from psds.sim.board import Board

PWRON_RESET, HARD_RESET, WDT_RESET, DEEPSLEEP_RESET = 1, 2, 3, 4
_PS_PER_MS = PS_PER_S // 1000
_FOREVER_MS = 1 << 40
_RP2_HZ = 125_000_000
_RP2_LONGEST_SLEEP_MS = (1 << 32) // 1000 - 1
_RP2_WATCHDOG_CTRL = 0x40058000
_RP2_WATCHDOG_ENABLE = 1 << 30
_ESP32_HZ = 160_000_000
_ESP32_SPEEDS_MHZ = (20, 40, 80, 160, 240)
_ESP32_UART_CONF0 = 0x3FF40020
_ESP32_UART_APB_CLOCK = 1 << 27


def machine_module(board: "Board", cpu: Processor) -> SimpleNamespace:
    node, is_pico = board.node, board.line.usb
    usual_hz = present_hz = _RP2_HZ if is_pico else _ESP32_HZ
    spi = spi_class(board, cpu)

    class WDT:
        def __init__(self, id: int = 0, timeout: int = 5000) -> None:
            cpu.spend(cpu.prices.pin_ps)
            board.watchdog.start(timeout * _PS_PER_MS)
            self.feed = board.watchdog.feed

    def freq(hz: int | None = None, peripheral_hz: int | None = None) -> int | None:
        nonlocal present_hz
        if hz is None:
            return present_hz
        if not is_pico and hz / 1e6 not in _ESP32_SPEEDS_MHZ:
            raise ValueError("frequency must be 20MHz, 40MHz, 80Mhz, 160MHz or 240MHz")
        present_hz = hz
        if is_pico and peripheral_hz:
            spi._change_clock(peripheral_hz)
        cpu.prices = Prices(board.costs, node.slowness * usual_hz / hz)
        return None

    def idle() -> None:
        cpu.spend(cpu.prices.poll_ps)
        cpu.check_interrupt()

    def lightsleep(duration_ms: int = _FOREVER_MS) -> None:
        if is_pico and _RP2_LONGEST_SLEEP_MS < duration_ms < _FOREVER_MS:
            raise ValueError("sleep too long")
        board.activity.enter("lightsleep")
        try:
            cpu.sleep(duration_ms * _PS_PER_MS)
        finally:
            board.activity.enter("awake")
        if is_pico:  # it wakes with its peripherals on the system clock
            spi._change_clock(_RP2_HZ)

    def restart(cause: int, after_ms: int) -> None:
        # A Pico restarts itself through its watchdog, and reports that as the cause.
        board.clock.at(board.clock.now_ps, lambda: board.reboot(WDT_RESET if is_pico else cause, after_ms * _PS_PER_MS))
        while True:
            cpu.doze()

    peripherals = peripheral_classes(board, cpu)
    return SimpleNamespace(
        Pin=pin_class(board, cpu),
        SPI=spi,
        WDT=WDT,
        PWRON_RESET=PWRON_RESET,
        WDT_RESET=WDT_RESET,
        freq=freq,
        idle=idle,
        lightsleep=lightsleep,
        deepsleep=lambda duration_ms=_FOREVER_MS: restart(DEEPSLEEP_RESET, duration_ms),
        reset=lambda: restart(HARD_RESET, 0),
        reset_cause=lambda: board.reset_cause,
        unique_id=lambda: board.unique_id,
        **peripherals | (_only_on_rp2(board, cpu, spi) if is_pico else _only_on_esp32(board, cpu, peripherals["UART"])),
    )


def _only_on_rp2(board: "Board", cpu: Processor, spi: Any) -> dict[str, Any]:
    class Registers:
        """The RP2040's SPI ports, and its watchdog block, whose scratch words outlast a reset."""

        def __getitem__(self, address: int) -> int:
            return spi._register(address) or int.from_bytes(board.retained.get(address, b""), "little")

        def __setitem__(self, address: int, value: int) -> None:
            cpu.spend(cpu.prices.pin_ps)
            board.retained[address] = value.to_bytes(4, "little")
            if address == _RP2_WATCHDOG_CTRL and not value & _RP2_WATCHDOG_ENABLE:
                board.watchdog.stop()

    return {"mem32": Registers()}


def _only_on_esp32(board: "Board", cpu: Processor, spare_uart: type) -> dict[str, Any]:
    registers = {_ESP32_UART_CONF0: 0x1C}  # 8 data bits and 1 stop bit, from the 1 MHz clock

    class RTC:
        def memory(self, data: bytes | None = None) -> bytes:
            cpu.spend(cpu.prices.pin_ps)
            if data is not None:
                board.retained[0] = bytes(data)
            return board.retained.get(0, b"")

    def uart(number: int, baudrate: int = 115_200, timeout_char: int = 0, **settings: Any) -> object:
        if number:
            return spare_uart(number, baudrate, **settings)
        cpu.spend(10 * cpu.prices.spi_ps)
        board.line.board_baud = baudrate
        board.line.coarse_clock = not registers[_ESP32_UART_CONF0] & _ESP32_UART_APB_CLOCK
        if not timeout_char:  # MicroPython then calls on a driver that the REPL's UART does not have
            raise OSError("ESP_ERR_INVALID_STATE")
        return None

    return {"HARD_RESET": HARD_RESET, "DEEPSLEEP_RESET": DEEPSLEEP_RESET, "RTC": RTC, "UART": uart, "mem32": registers}
