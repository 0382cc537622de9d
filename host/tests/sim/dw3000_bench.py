"""A minimal, correct host for the DW3000 model, written from the User Manual's sequences."""

from host.tests.sim import chip_bench
from host.tests.sim.chip_bench import FRAME, TICKS_PER_US, WRAP
from psds.sim.air import Air
from psds.sim.clock import Clock
from psds.sim.dw3000 import Chip

TXRXOFF, TX, RX, DTX, DRX, TX_W4R, DTX_W4R, CLR_IRQS = 0x00, 0x01, 0x02, 0x03, 0x04, 0x0C, 0x0D, 0x12
CPLOCK, SPIRDY, RCINIT, CMD_ERR = 1 << 1, 1 << 23, 1 << 24, 1 << 40
DEV_ID = 0xDECA0302

# name: file, offset, length, value. Channel 5, code 9, 6.8 Mb/s, 128 symbols, the standard SFD.
DEFAULT = {
    "XTAL": (0x09, 0x14, 1, 0x2E),
    "SYS_CFG": (0x00, 0x10, 4, 0x188),
    "KICKS": (0x0B, 0x08, 2, 0x0180),
    "BIAS_CTRL": (0x11, 0x1F, 2, 0x11),
    "OPS": (0x0B, 0x08, 2, 0x1400),
    "DTUNE0": (0x06, 0x00, 1, 0x1C),
    "DTUNE3": (0x06, 0x0C, 4, 0xAF5F35CC),
    "RX_SFD_TOC": (0x06, 0x02, 2, 129),
    "CHAN_CTRL": (0x01, 0x14, 2, 0x0948),
    "TX_FCTRL": (0x00, 0x24, 6, 0x5400),
    "RF_TX_CTRL_1": (0x07, 0x1A, 1, 0x0E),
    "RF_TX_CTRL_2": (0x07, 0x1C, 4, 0x1C071134),
    "LDO_RLOAD": (0x07, 0x51, 1, 0x14),
    "PLL_CFG": (0x09, 0x00, 2, 0x1F3C),
    "PLL_CAL": (0x09, 0x08, 2, 0x181),
    "DGC_CFG": (0x03, 0x18, 2, 0xE4F5),
    "DGC_CFG0": (0x03, 0x1C, 8, 0x1B6DA489_10000240),
    "DGC_LUT": (0x03, 0x38, 28, 0x0001CFF5_0001CFB5_0001CF36_0001C77E_0001C6BE_0001C43E_0001C0FD),
    "TX_POWER": (0x01, 0x0C, 4, 0xFDFDFDFD),
    "TX_ANTD": (0x01, 0x04, 2, 16385),
    "RXANTD": (0x0E, 0x00, 2, 16385),
    "CIA_CONF": (0x0E, 0x02, 1, 0x01),
}
CHANNEL_9 = {
    **{"CHAN_CTRL": 0x0949, "RF_TX_CTRL_2": 0x1C010034, "PLL_CFG": 0x0F3C, "TX_POWER": 0xFEFEFEFE},
    "DGC_LUT": 0x0002AFB5_0002AFB5_0002AF7D_0002AF3E_0002A5FE_0002AC36_0002A8FE,
}
SLOW = {"TX_FCTRL": 0x2000, "DTUNE0": 0x1E, "RX_SFD_TOC": 1001, "OPS": 0x0400}  # 850 kb/s, 1024 symbols
PRF_16 = {"CHAN_CTRL": 0x0420, "DGC_CFG": 0xF0F4, "DGC_CFG0": None, "DGC_LUT": None}


def header(file, offset, write=False, mask_form=0):
    if offset == 0 and not mask_form:
        return bytes([write << 7 | file << 1])
    return bytes([write << 7 | 0x40 | file << 1 | offset >> 6, (offset & 0x3F) << 2 | mask_form])


class Host(chip_bench.Host):
    model = Chip
    header = staticmethod(header)
    registers = DEFAULT

    def modify(self, file, offset, length, keep, add):
        masks = keep.to_bytes(length, "little") + add.to_bytes(length, "little")
        self.exchange(header(file, offset, True, {1: 1, 2: 2, 4: 3}[length]) + masks)

    def command(self, number):
        self.exchange(bytes([0x81 | number << 1]))

    def lock(self):
        self.write(0x00, 0x44, 1, CPLOCK)
        self.write(0x11, 0x04, 2, 0x0200)
        self.modify(0x11, 0x09, 1, 0xFF, 0x01)
        self.wait(1000)

    def unlock(self):
        self.modify(0x11, 0x04, 1, 0xFF, 0x03)
        self.modify(0x11, 0x08, 4, 0xFFFFFEFF, 0x00800000)
        self.modify(0x11, 0x0A, 1, 0x7F, 0x00)
        self.write(0x11, 0x04, 2, 0x0200)

    def calibrate(self, ldos=0x0105):
        self.write(0x07, 0x48, 2, ldos)
        self.write(0x04, 0x0C, 4, 0x00020011)
        self.wait(40)
        self.write(0x04, 0x0C, 1, 0)
        self.write(0x07, 0x48, 2, 0)

    def set_up(self, **values):
        self.configure(**values)
        self.lock()
        self.calibrate()
        self.clear()
        return self

    def start(self, **values):
        self.reset()
        self.hz = 20_000_000
        return self.set_up(**values)

    def sleep(self, on_waking=0x0003, config=0x19):
        self.write(0x0A, 0x00, 2, on_waking)
        self.write(0x0A, 0x14, 1, config)
        self.modify(0x11, 0x09, 1, 0xFE, 0x00)
        self.write(0x0A, 0x04, 1, 0)
        self.write(0x0A, 0x04, 1, 2)
        self.wait(10_000)

    def wake(self, low_us=500, wait_us=2000):
        self.chip.select(True)
        self.wait(low_us)
        self.chip.select(False)
        self.wait(wait_us)

    @property
    def status(self):
        return self.read(0x00, 0x44, 6)

    @property
    def state(self):
        return self.read(0x0F, 0x30, 4)

    @property
    def time(self):
        self.write(0x01, 0x20, 1, 0x1F)
        return self.read(0x00, 0x1C, 4) << 8

    @property
    def stamps(self):
        return self.read(0x00, 0x74, 5), self.read(0x00, 0x64, 5)

    def clear(self):
        self.command(CLR_IRQS)

    def stop(self):
        self.command(TXRXOFF)

    def load(self, frame=FRAME):
        self.exchange(header(0x14, 0, write=True) + frame)
        self.modify(0x00, 0x24, 4, 0xFC00F400, len(frame) + 2)

    def send(self, frame=FRAME, command=TX):
        self.load(frame)
        self.command(command)

    def send_with_lead(self, lead_us, command=DTX, low_bit=0):
        """Arm a delayed send exactly this long before its RMARKER. Returns that time in ticks."""
        self.load()
        due = (self.time + round((lead_us + 1) * TICKS_PER_US)) % WRAP & ~0x1FF
        self.write(0x00, 0x2C, 4, due >> 8 | low_bit)
        self.wait((due - self.chip.counter_at(self.clock.now_ps)) % WRAP / TICKS_PER_US - lead_us)
        self.command(command)
        return due

    def listen(self):
        self.stop()
        self.command(RX)

    def received(self):
        return self.read_bytes(0x12, 0, self.read(0x00, 0x4C, 1) & 0x7F)[:-2]


def host(**chip_arguments):
    return Host(Air(Clock(), noise=0), **chip_arguments)


def pair(distance_m=5.0, settings=None, first=None, second=None, **air_arguments):
    return chip_bench.pair(distance_m, settings, first, second, kind=Host, **air_arguments)
