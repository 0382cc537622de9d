"""The bits that control deep sleep, and what the always-on memory keeps through it."""

from psds.sim.transceiver.system import WHOLE, WakeLine

ONW_AON_DLD, ONW_GO2IDLE, ONW_GO2RX, ONW_PGFCAL = 1, 1 << 8, 1 << 9, 1 << 11  # AON_DIG_CFG
RESTORE, SAVE, CFG_UPLOAD = 1, 2, 4  # AON_CTRL
SLEEP_EN, WAKE_CNT, WAKE_CSN, WAKE_WUP = 1, 2, 8, 0x10  # AON_CFG

# With ONW_AON_DLD. Sources differ about RF_TX_CTRL_2, so the model loses it.
KEPT = dict.fromkeys(
    (
        *("PANADR", "SYS_CFG", "FF_CFG", "TX_FCTRL", "RX_FWTO", "SYS_ENABLE", "TX_ANTD", "RXANTD", "CIA_CONF"),
        *("ACK_RESP_T", "TX_POWER", "CHAN_CTRL", "XTAL", "PLL_CFG", "PLL_CAL", "DGC_CFG", "DTUNE0", "DTUNE3"),
        *("RX_SFD_TOC", "PRE_TOC", "STS_CFG", "STS_KEY", "STS_IV", "GPIO_MODE", "SEQ_CTRL", "AON_DIG_CFG", "AON_CFG"),
    ),
    WHOLE,
)


def wake_lines(config: int) -> list[WakeLine]:
    lines: dict[WakeLine, int] = {"CS": WAKE_CSN, "WAKEUP": WAKE_WUP}
    return [line for line, bit in lines.items() if config & bit]
