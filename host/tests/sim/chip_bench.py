"""A minimal, correct host for the chip model, written from the User Manual's sequences."""

import pytest

from psds.sim.air import Air
from psds.sim.clock import PS_PER_US, Clock
from psds.sim.dw1000 import Chip, ChipRuleError

WRAP = 1 << 40
TICKS_PER_US = 63897.6
M_PER_TICK = 299_702_547 / 63897.6e6
TXFRS, LDEDONE, RXPHE, RXDFR, RXFCG, RXFCE, RXRFSL = 1 << 7, 1 << 10, 1 << 12, 1 << 13, 1 << 14, 1 << 15, 1 << 16
RXRFTO, RXPTO, RXSFDTO, HPDWARN, AFFREJ, TXPUTE = 1 << 17, 1 << 21, 1 << 26, 1 << 27, 1 << 29, 1 << 34
OUTCOMES = RXFCG | RXPHE | RXFCE | RXRFSL | RXRFTO | RXPTO | RXSFDTO | AFFREJ
FRAME = bytes.fromhex("4188 07 cade 0200 0100 55")  # from 1 to 2 in PAN 0xDECA: 12 bytes with the FCS

# name: file, offset, length, value. Channel 5, PRF 64, 6.8 Mb/s, 128 symbols, code 9, manual power.
DEFAULT = {
    "SYS_CFG": (0x04, 0, 4, 0x41200),
    "TX_FCTRL": (0x08, 0, 4, 0x164000),
    "TX_POWER": (0x1E, 0, 4, 0x85858585),
    "CHAN_CTRL": (0x1F, 0, 4, 0x4A480055),
    "SFD_LENGTH": (0x21, 0, 1, 8),
    "AGC_TUNE1": (0x23, 0x04, 2, 0x889B),
    "AGC_TUNE2": (0x23, 0x0C, 4, 0x2502A907),
    "AGC_TUNE3": (0x23, 0x12, 2, 0x35),
    "DRX_TUNE0b": (0x27, 0x02, 2, 1),
    "DRX_TUNE1a": (0x27, 0x04, 2, 0x8D),
    "DRX_TUNE1b": (0x27, 0x06, 2, 0x20),
    "DRX_TUNE2": (0x27, 0x08, 4, 0x313B006B),
    "DRX_SFDTOC": (0x27, 0x20, 2, 129),
    "DRX_TUNE4H": (0x27, 0x26, 2, 0x28),
    "RF_RXCTRLH": (0x28, 0x0B, 1, 0xD8),
    "RF_TXCTRL": (0x28, 0x0C, 4, 0x1E3FE3),
    "TC_PGDELAY": (0x2A, 0x0B, 1, 0xB5),
    "FS_PLLCFG": (0x2B, 0x07, 4, 0x0800041D),
    "FS_PLLTUNE": (0x2B, 0x0B, 1, 0xBE),
    "FS_XTALT": (0x2B, 0x0E, 1, 0x70),
    "LDE_CFG1": (0x2E, 0x806, 1, 0x6D),
    "LDE_CFG2": (0x2E, 0x1806, 2, 0x0607),
    "LDE_REPC": (0x2E, 0x2804, 2, 0x28F4),
    "TX_ANTD": (0x18, 0, 2, 16436),
    "LDE_RXANTD": (0x2E, 0x1804, 2, 16436),
}
LONG_RANGE = {  # 110 kb/s, 2048 symbols
    **{"SYS_CFG": 0x441200, "TX_FCTRL": 0x2A0000, "DRX_TUNE0b": 0x0A, "DRX_TUNE1b": 0x64},
    **{"DRX_TUNE2": 0x373B0296, "DRX_SFDTOC": 2049, "LDE_REPC": 0x051E},
}


def breaks(rule):
    return pytest.raises(ChipRuleError, match=f"rule {rule}:")


def header(file, offset, write=False):
    first = file | write << 7
    if offset == 0:
        return bytes([first])
    return bytes([first | 0x40, offset] if offset < 0x80 else [first | 0x40, offset & 0x7F | 0x80, offset >> 7])


class Host:
    """SPI takes no time here, so that a test can place a command to the nanosecond."""

    model = Chip
    header = staticmethod(header)
    registers = DEFAULT

    def __init__(self, air, x=0.0, **chip_arguments):
        self.air, self.clock = air, air.clock
        self.chip = self.model(air.clock, air, **{"position": lambda time_s: (x, 0.0, 0.0), **chip_arguments})
        self.hz = 2_000_000

    def wait(self, us):
        self.clock.run_until(self.clock.now_ps + round(us * PS_PER_US))

    def exchange(self, mosi):
        self.chip.select(True)
        try:
            return self.chip.transfer(mosi, self.hz)
        finally:
            self.chip.select(False)

    def read_bytes(self, file, offset, length):
        head = self.header(file, offset)
        return self.exchange(head + bytes(length))[len(head) :]

    def read(self, file, offset, length):
        return int.from_bytes(self.read_bytes(file, offset, length), "little")

    def write(self, file, offset, length, value):
        self.exchange(self.header(file, offset, write=True) + value.to_bytes(length, "little"))

    def reset(self):
        self.hz = 2_000_000
        self.chip.drive_reset(False)
        self.wait(1000)
        self.chip.drive_reset(None)
        self.wait(5000)

    def load_lde(self, wait_us=150):
        self.write(0x36, 0, 2, 0x0301)
        self.write(0x2D, 6, 2, 0x8000)
        self.wait(wait_us)
        self.write(0x36, 0, 2, 0x0200)

    def configure(self, **values):
        """A value of None leaves that register alone."""
        for name, (file, offset, length, default) in self.registers.items():
            if (value := values.get(name, default)) is not None:
                self.write(file, offset, length, value)

    def start(self, **values):
        self.reset()
        self.load_lde()
        self.hz = 20_000_000
        self.configure(**values)
        self.clear()
        return self

    @property
    def status(self):
        return self.read(0x0F, 0, 5)

    @property
    def outcome(self):
        return self.status & OUTCOMES

    @property
    def stamps(self):
        """Of the last frame sent and of the last received."""
        return self.read(0x17, 0, 5), self.read(0x15, 0, 5)

    def stop(self):
        self.command(0x40)

    def clear(self):
        self.write(0x0F, 0, 5, WRAP - 1)

    def command(self, bits):
        self.write(0x0D, 0, 2, bits)

    def load(self, frame=FRAME):
        self.exchange(b"\x89" + frame)
        self.write(0x08, 0, 1, len(frame) + 2)

    def send(self, frame=FRAME, command=0x02):
        self.load(frame)
        self.command(command)

    def send_with_lead(self, lead_us, command=0x06):
        """Arm a delayed send exactly this long before its RMARKER. Returns DX_TIME."""
        self.load()
        due = (self.read(0x06, 0, 5) + round((lead_us + 1) * TICKS_PER_US)) % WRAP & ~0x1FF
        self.write(0x0A, 0, 5, due)
        self.wait((due - self.chip.counter_at(self.clock.now_ps)) % WRAP / TICKS_PER_US - lead_us)
        self.command(command)
        return due

    def listen(self):
        self.stop()
        self.clear()
        self.write(0x36, 3, 1, 0xE0)
        self.write(0x36, 3, 1, 0xF0)
        self.command(0x100)

    def received(self):
        return self.read_bytes(0x11, 0, self.read(0x10, 0, 1) & 0x7F)[:-2]


def pair(distance_m=5.0, settings=None, first=None, second=None, kind=Host, **air_arguments):
    air = Air(Clock(), **{"noise": 0.0, **air_arguments})
    hosts = kind(air, 0.0, **(first or {})), kind(air, distance_m, **(second or {}))
    return [host.start(**(settings or {})) for host in hosts]


def deliver(sender, receiver, frame=FRAME, wait_us=400):
    """Send one frame to a fresh receiver, and return what its status says."""
    sender.stop()
    receiver.listen()
    sender.wait(20)
    sender.send(frame)
    sender.wait(wait_us)
    return receiver.outcome


def measure_m(a, b, wait_us=400):
    """One asymmetric double-sided range."""
    stamps = []
    for sender, receiver in ((a, b), (b, a), (a, b)):
        assert deliver(sender, receiver, wait_us=wait_us) == RXFCG
        stamps.append((sender.stamps[0], receiver.stamps[1]))
    (t1, r1), (t2, r2), (t3, r3) = stamps
    round_a, reply_b, round_b, reply_a = (r2 - t1) % WRAP, (t2 - r1) % WRAP, (r3 - t2) % WRAP, (t3 - r2) % WRAP
    return (round_a * round_b - reply_a * reply_b) / (round_a + round_b + reply_a + reply_b) * M_PER_TICK
