"""The one-time programmable memory, and the tuning that is loaded from it."""

from typing import TYPE_CHECKING

from psds.sim.dw3000.tuning import DGC_CFG0, gain_tables

if TYPE_CHECKING:
    from psds.sim.dw3000.chip import Chip

LDO_WORD, VOLTS_WORD, TEMPERATURE_WORD, BIAS_WORD, TRIM_WORD, DGC_WORD = 0x04, 0x08, 0x09, 0x0A, 0x1E, 0x20
# As read from one DW3120. The crystal trim and the gain tables are blank.
FACTORY = {LDO_WORD: 0x88989889, 0x05: 0x07099899, VOLTS_WORD: 0x00788F40, TEMPERATURE_WORD: 0x7E, BIAS_WORD: 0x110013}

_READ, _PROGRAM, _DGC_KICK, _LDO_KICK, _BIAS_KICK, _OPS_KICK, _DGC_SEL = 2, 0x0C, 0x40, 0x80, 0x100, 0x400, 0x2000


def ldo_tune(otp: dict[int, int]) -> int:
    return otp.get(LDO_WORD, 0) | otp.get(LDO_WORD + 1, 0) << 32


def published_ldo_tunes(otp: dict[int, int], channel: int) -> tuple[int, ...]:
    """The low word of LDO_TUNE. On channel 5, Qorvo's driver raises the PLL's supply by three steps."""
    word = otp.get(LDO_WORD, 0)
    return (word, word & ~0xF0000 | min((word >> 16 & 0xF) + 3, 0xF) << 16) if channel == 5 else (word,)


def bias_tune(otp: dict[int, int]) -> int:
    return otp.get(BIAS_WORD, 0) >> 16 & 0x1F


def holds_tuning(otp: dict[int, int]) -> bool:
    return bool(otp.get(LDO_WORD) and otp.get(LDO_WORD + 1) and bias_tune(otp))


def control_written(chip: "Chip") -> None:
    """OTP_CFG."""
    control, otp = chip.get("OTP_CFG"), chip.system.otp
    chip.put("OTP_CFG", control & ~(_READ | _DGC_KICK | _LDO_KICK | _BIAS_KICK | _OPS_KICK))
    if control & _PROGRAM:
        chip.broken("otp-program", "bits 2 and 3 of OTP_CFG lead to writes that change the chip for good")
    if control & _READ:
        chip.put("OTP_RDATA", otp.get(chip.get("OTP_ADDR") & 0x7FF, 0))
    if control & _LDO_KICK:
        chip.put("LDO_TUNE", ldo_tune(otp))
    if control & _OPS_KICK:
        chip.receiver.parameter_set = control >> 11 & 3
    if control & _DGC_KICK:
        for name, value in gain_tables(9 if control & _DGC_SEL else 5).items():
            chip.put(name, value if otp.get(DGC_WORD) == DGC_CFG0 else 0)
    if control & (_LDO_KICK | _OPS_KICK | _DGC_KICK):
        chip.settings_changed()
