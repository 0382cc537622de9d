"""A node's versions, the warnings of its self-tests, and its radio's raw registers."""

from collections.abc import Callable
from typing import NamedTuple

from psds.connection.link import Message

# Sends a command with these fields, and gives the messages up to its answer, or None if no answer comes.
Ask = Callable[..., list[Message] | None]

WARNINGS = {
    "slow_start": "The radio takes unusually long to start. Check that it has a steady 3.3 V",
    "no_ready_flag": "The radio never said that it had started, but it answers",
    "pll_retried": "The radio's clock (PLL) locked only with its second settings",
    "no_lock_flag": "The radio's clock (PLL) runs, but the radio never said that it had locked",
    "uncalibrated": "The receiver's calibration failed, so it may hear poorly. Check that it has a steady 3.3 V",
    "unsteady_reads": "Two reads of the same registers differed. If ranges fail, shorten the SPI wires",
    "spi_slowed": "The SPI clock had to be lowered. Shorter wires would allow faster ranging",
    "no_stamp_flag": "The radio delivered a frame without saying that its timestamp was ready",
    "wake_failed": "The radio did not wake properly from sleep, so it was reset, which takes more charge",
    "no_sent_flag": "The radio never says that it has sent a frame (TXFRS), so it cannot range. Please report this",
    "no_frame_flag": "The radio hears frames, but never says that one is good (RXFCG). Please report this",
    "late_flag_stuck": "The radio calls every timed send late (HPDWARN), so it cannot range. Please report this",
}

# Each is a name, a register file, an offset and a size. Reading them changes nothing in the chip.
_REGISTERS = {
    "dw1000": (
        *(("DEV_ID", 0x00, 0, 4), ("PANADR", 0x03, 0, 4), ("SYS_CFG", 0x04, 0, 4), ("SYS_TIME", 0x06, 0, 5)),
        *(("TX_FCTRL", 0x08, 0, 5), ("DX_TIME", 0x0A, 0, 5), ("SYS_MASK", 0x0E, 0, 4), ("SYS_STATUS", 0x0F, 0, 5)),
        *(("RX_FINFO", 0x10, 0, 4), ("RX_FQUAL", 0x12, 0, 8), ("RX_TIME", 0x15, 0, 14), ("TX_TIME", 0x17, 0, 10)),
        *(("TX_ANTD", 0x18, 0, 2), ("SYS_STATE", 0x19, 0, 4), ("TX_POWER", 0x1E, 0, 4), ("CHAN_CTRL", 0x1F, 0, 4)),
        *(("AGC_CTRL", 0x23, 0, 20), ("GPIO_MODE", 0x26, 0, 4), ("DRX_CONF", 0x27, 0, 46), ("RF_CONF", 0x28, 0, 16)),
        *(("RF_STATUS", 0x28, 0x2C, 4), ("LDOTUNE", 0x28, 0x30, 5), ("TC_PGDELAY", 0x2A, 0x0B, 1)),
        *(("FS_CTRL", 0x2B, 0x07, 8), ("AON", 0x2C, 0, 12), ("LDE_CFG1", 0x2E, 0x0806, 1)),
        *(("LDE_RXANTD", 0x2E, 0x1804, 2), ("LDE_CFG2", 0x2E, 0x1806, 2), ("LDE_REPC", 0x2E, 0x2804, 2)),
        *(("EVC_COUNTS", 0x2F, 0x04, 24), ("PMSC_CTRL0", 0x36, 0, 4), ("PMSC_CTRL1", 0x36, 0x04, 4)),
    ),
    "dw3000": (
        *(("DEV_ID", 0x00, 0, 4), ("PANADR", 0x00, 0x0C, 4), ("SYS_CFG", 0x00, 0x10, 4), ("FF_CFG", 0x00, 0x14, 2)),
        *(("SYS_TIME", 0x00, 0x1C, 4), ("TX_FCTRL", 0x00, 0x24, 6), ("DX_TIME", 0x00, 0x2C, 4)),
        *(("SYS_ENABLE", 0x00, 0x3C, 6), ("SYS_STATUS", 0x00, 0x44, 6), ("RX_FINFO", 0x00, 0x4C, 4)),
        *(("RX_STAMP", 0x00, 0x64, 5), ("TX_STAMP", 0x00, 0x74, 5), ("TX_ANTD", 0x01, 0x04, 2)),
        *(("TX_POWER", 0x01, 0x0C, 4), ("CHAN_CTRL", 0x01, 0x14, 2), ("DGC", 0x03, 0x18, 60)),
        *(("RX_CAL", 0x04, 0x0C, 21), ("DTUNE", 0x06, 0, 20), ("DRX_CAR_INT", 0x06, 0x29, 3)),
        *(("RF_CONF", 0x07, 0x10, 16), ("RF_STATUS", 0x07, 0x3C, 1), ("LDO", 0x07, 0x40, 18)),
        *(("PLL", 0x09, 0, 21), ("AON_DIG_CFG", 0x0A, 0, 3), ("AON_CFG", 0x0A, 0x14, 1)),
        *(("CIA_RESULTS", 0x0C, 0, 0x5C), ("CIA_CONF", 0x0E, 0, 4), ("EVC_COUNTS", 0x0F, 0x04, 24)),
        *(("SYS_STATE", 0x0F, 0x30, 4), ("CLK_CTRL", 0x11, 0x04, 4), ("SEQ_CTRL", 0x11, 0x08, 4)),
        ("BIAS_CTRL", 0x11, 0x1F, 2),
    ),
}


class SelfTest(NamedTuple):
    firmware_version: str
    micropython: str  # its `sys.version`
    machine: str
    warnings: dict[str, str]  # a sentence for each, by its name in the protocol. None of them stops ranging.


class Register(NamedTuple):
    name: str
    file: int
    offset: int
    data: bytes  # as read, low byte first


def read_self_test(ask: Ask) -> SelfTest | None:
    """None from firmware before 0.3.0, which does not answer."""
    for message in ask("self_test") or ():
        if message.kind == "self_test":
            body = message.body
            texts = (text.decode(errors="replace") for text in (body.firmware_version, body.micropython, body.machine))
            version, micropython, machine = ("".join(filter(str.isprintable, text)) for text in texts)
            warnings = {name: text for name, text in WARNINGS.items() if body.warnings[name]}
            return SelfTest(version, micropython, machine, warnings)
    return None


def read_registers(ask: Ask, chip: str | None) -> list[Register]:
    """There are none from a radio that has not identified itself, or from firmware before 0.3.0."""
    found = []
    for name, file, offset, size in _REGISTERS.get(chip or "", ()):
        heard = ask("peek", file=file, offset=offset, size=size)
        if heard is None:
            break
        answers = [message.body.data for message in heard if message.kind == "register"]
        if answers and len(answers[-1]) == size:
            found.append(Register(name, file, offset, answers[-1]))
    return found
