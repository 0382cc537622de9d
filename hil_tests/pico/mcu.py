"""One RP2040 on the rp2040py emulator, with its USB serial port. Time is counted in processor cycles."""

from collections import deque
from collections.abc import Callable
from pathlib import Path

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.execute_batch import execute_batch
from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.peripherals.peripheral import BasePeripheral
from rp2040py.peripherals.ssi import SSI_BAUDR
from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC

from hil_tests.pico.flash_cache import MISS_FLASH_CLOCKS, FlashCache

FLASH_BYTES = 2 << 20
USB_LATENCY_NS = 1_000_000  # each way: one full-speed frame
_USB_PACKET_NS = 50_000  # 64 bytes at 12 Mb/s
_CLK_PERI_HZ = {0: 125e6, 1: 125e6, 2: 48e6, 4: 12e6}  # by CLK_PERI_CTRL.AUXSRC
_USUAL_CYCLE_NS = 8.0  # 125 MHz, the only speed that execute_batch has
_CRYSTAL_HZ = 12e6
_PLL_SYS = 0x40028  # its key among the peripherals
_PLL_FBDIV, _PLL_PRIM = 0x08, 0x0C


class _Quiet:
    """The emulator warns of every register that it lacks. Only its errors matter."""

    def debug(self, component: str, message: str) -> None:
        pass

    info = warning = debug

    def error(self, component: str, message: str) -> None:
        raise RuntimeError(f"rp2040py, {component}: {message}")


class _SystemPll(BasePeripheral):
    """Follows machine.freq(). Like the register block that it replaces, it reads as all ones, and so as locked."""

    cycle_ns = _USUAL_CYCLE_NS
    _multiplier = 1

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == _PLL_FBDIV:
            self._multiplier = value
        elif offset == _PLL_PRIM:
            self.cycle_ns = 1e9 * (value >> 16 & 7) * (value >> 12 & 7) / (_CRYSTAL_HZ * self._multiplier)


class Pico:
    """`image` is a UF2 file, or what `flash_image` returned."""

    def __init__(self, image: Path | bytes) -> None:
        # execute_batch reads these three attributes.
        self.rp2040 = RP2040()
        self.clock = self.rp2040.clock
        self.stopped = False

        self.rp2040.logger = _Quiet()
        self.rp2040.load_bootrom(BOOTROM_B1)
        if isinstance(image, Path):
            load_uf2(image, self.rp2040)
        else:
            self.rp2040.flash[: len(image)] = image
        self.rp2040.core.pc = FLASH_START_ADDRESS
        self.rp2040.pio = []  # the firmware uses none, and they would be looked at after every instruction
        # The native core looks these up at each memory access. Binding them once doubles its speed.
        for name in (f"{access}_uint{bits}" for access in ("read", "write") for bits in (8, 16, 32)):
            setattr(self.rp2040, name, getattr(self.rp2040, name))
        self.pll = self.rp2040.peripherals[_PLL_SYS] = _SystemPll(self.rp2040, "PLL_SYS")
        self._cache: FlashCache | None = None
        self.rp2040.watchdog.on_watchdog_trigger = self._watchdog_fired
        self._stop_alarm = self.clock.create_alarm(self._stop)

        self.connected = False
        self.on_output: Callable[[bytes], None] | None = None
        self._to_board = bytearray()
        self._to_host: deque[tuple[float, bytes]] = deque()
        self._armed_read: tuple[int, int] | None = None
        self._cdc = USBCDC(self.rp2040.usb_ctrl)
        self._cdc.on_device_connected = self._connect
        self._cdc.on_serial_data = self._sent
        self._control_read = self.rp2040.usb_ctrl.on_endpoint_read
        self.rp2040.usb_ctrl.on_endpoint_read = self._arm_read

    def run_until(self, time_ns: float) -> None:
        """Stops on the first instruction boundary from that time on."""
        ahead_ns = time_ns - self.clock.nanos
        if ahead_ns > 0:
            self.stopped = False
            self._stop_alarm.schedule(ahead_ns)
            while not self.stopped:
                if self._cache is None and self.pll.cycle_ns == _USUAL_CYCLE_NS:
                    execute_batch(self, 1)
                else:
                    self._execute_singly()

    def model_cache_misses(self) -> None:
        """From now on, a read that misses the flash cache takes its time. Emulation becomes a few times slower."""
        self._cache = FlashCache()
        self._cache.attach(self.rp2040)

    def miss_ns(self) -> float:
        return float(MISS_FLASH_CLOCKS * self.rp2040.ssi.read_uint32(SSI_BAUDR) * self.pll.cycle_ns)

    def write(self, data: bytes) -> None:
        def arrive() -> None:
            self._to_board += data
            self._deliver()

        self.clock.create_alarm(arrive).schedule(USB_LATENCY_NS)

    def read(self) -> bytes:
        """What has reached the host by now."""
        data = b""
        while self._to_host and self._to_host[0][0] <= self.clock.nanos:
            data += self._to_host.popleft()[1]
        return data

    def flash_image(self) -> bytes:
        return bytes(self.rp2040.flash[:FLASH_BYTES])

    def spi_hz(self) -> float:
        """SPI0's clock. rp2040py takes clk_peri for 125 MHz, but MicroPython runs it from the 48 MHz USB PLL."""
        self.rp2040.clk_peri = _CLK_PERI_HZ[self.rp2040.clocks.peri_ctrl >> 5 & 7]
        return float(self.rp2040.spi[0].clock_frequency)

    def attach_spi(self, exchange_byte: Callable[[int], int]) -> None:
        """Call `exchange_byte` as each byte of SPI0 ends on the wire."""
        spi = self.rp2040.spi[0]
        sending = 0

        def start(byte: int) -> None:
            nonlocal sending
            sending = byte
            # In mode 0 the RP2040's SPI block idles for a clock and a half between bytes.
            alarm.schedule(9.5e9 / self.spi_hz())

        alarm = self.clock.create_alarm(lambda: spi.complete_transmit(exchange_byte(sending)))
        spi.on_transmit = start

    def _execute_singly(self) -> None:
        core, clock, cache = self.rp2040.core, self.clock, self._cache
        while not self.stopped:
            if core.waiting:
                clock.tick(clock.nanos_to_next_alarm)
                continue
            span_ns = core.execute_instruction() * self.pll.cycle_ns
            if cache and cache.misses:
                span_ns += cache.misses * self.miss_ns()
                cache.misses = 0
            clock.tick(span_ns)

    def _stop(self) -> None:
        self.stopped = True

    def _watchdog_fired(self) -> None:
        raise RuntimeError(f"the watchdog reset a Pico at {self.clock.nanos / 1e9:.3f} s")

    def _connect(self) -> None:
        self.connected = True

    def _sent(self, data: bytes) -> None:
        self._to_host.append((self.clock.nanos + USB_LATENCY_NS, bytes(data)))
        if self.on_output and data:
            self.on_output(bytes(data))

    def _arm_read(self, endpoint: int, size: int) -> None:
        # rp2040py's own host answers an armed endpoint with an empty packet every 10 µs, and the interrupts slow
        # every loop on the board. A real host sends nothing until it has data.
        if endpoint == 0:
            self._control_read(endpoint, size)
        else:
            self._armed_read = (endpoint, size)
            self._deliver()

    def _deliver(self) -> None:
        if self._armed_read and self._to_board:
            (endpoint, size), self._armed_read = self._armed_read, None
            packet = self._to_board[:size]
            del self._to_board[:size]
            self.rp2040.usb_ctrl.endpoint_read_done(endpoint, packet, _USB_PACKET_NS // 1000)
