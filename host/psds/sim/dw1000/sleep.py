"""The bits that control deep sleep, and what the always-on memory keeps through it."""

from psds.sim.transceiver.system import WHOLE, WakeLine

ONW_RX, ONW_LDC, ONW_LLDE, ONW_LLDO = 1 << 1, 1 << 6, 1 << 11, 1 << 12  # AON_WCFG
RESTORE, SAVE, UPL_CFG, DCA_ENAB = 1, 2, 4, 0x80  # AON_CTRL
SLEEP_EN, WAKE_PIN, WAKE_SPI, WAKE_CNT = 1, 2, 4, 8  # AON_CFG0

# With ONW_LDC. The manual is unclear about AGC_TUNE2, so the model loses it.
KEPT = {
    **dict.fromkeys(("PANADR", "SYS_CFG", "SYS_MASK", "TX_POWER", "CHAN_CTRL", "SFD_LENGTH", "GPIO_MODE"), WHOLE),
    **dict.fromkeys(("AGC_TUNE1", "AGC_TUNE3", "DRX_TUNE0b", "DRX_TUNE1a", "DRX_TUNE1b", "DRX_TUNE2"), WHOLE),
    **dict.fromkeys(("DRX_SFDTOC", "DRX_PRETOC", "DRX_TUNE4H", "RF_RXCTRLH", "RF_TXCTRL", "TC_PGDELAY"), WHOLE),
    **dict.fromkeys(("FS_PLLCFG", "FS_XTALT", "LDE_RXANTD", "LDE_CFG2", "LDE_REPC"), WHOLE),
    **dict.fromkeys(("AON_WCFG", "AON_CFG0", "AON_CFG1"), WHOLE),
    "TX_FCTRL": 0xFFFFFFFF,
    "PMSC_CTRL0": 0x00809840,
    "PMSC_CTRL1": 0x03FFFFFF,
    "PMSC_LEDC": 0x100,
    "RX_SNIFF": ~1,
}


def wake_lines(config: int) -> list[WakeLine]:
    lines: dict[WakeLine, int] = {"CS": WAKE_SPI, "WAKEUP": WAKE_PIN}
    return [line for line, bit in lines.items() if config & bit]
