"""The register map: places, lengths, reset values and bits, from the DW1000 User Manual."""

from functools import partial

from psds.sim.transceiver.registers import Register, read_only, written_registers

REGISTERS = {
    "DEV_ID": read_only(0x00, 0, 4, 0xDECA0130),
    "EUI": Register(0x01, 0, 8),
    "PANADR": Register(0x03, 0, 4, 0xFFFFFFFF),
    "SYS_CFG": Register(0x04, 0, 4, 0x1200),
    "SYS_TIME": read_only(0x06, 0, 5),
    "TX_FCTRL": Register(0x08, 0, 5, 0x0015400C),
    "TX_BUFFER": Register(0x09, 0, 1024),
    "DX_TIME": Register(0x0A, 0, 5),
    "RX_FWTO": Register(0x0C, 0, 2),
    "SYS_CTRL": Register(0x0D, 0, 4),
    "SYS_MASK": Register(0x0E, 0, 4),
    "SYS_STATUS": Register(0x0F, 0, 5),
    "RX_FINFO": read_only(0x10, 0, 4),
    "RX_BUFFER": read_only(0x11, 0, 1024),
    "RX_FQUAL": read_only(0x12, 0, 8),
    "RX_TTCKI": read_only(0x13, 0, 4),
    "RX_TTCKO": read_only(0x14, 0, 5),
    "RX_TIME": read_only(0x15, 0, 14),
    "TX_TIME": read_only(0x17, 0, 10),
    "TX_ANTD": Register(0x18, 0, 2),
    "SYS_STATE": read_only(0x19, 0, 5),
    "ACK_RESP_T": Register(0x1A, 0, 4),
    "RX_SNIFF": Register(0x1D, 0, 4),
    "TX_POWER": Register(0x1E, 0, 4, 0x0E080222),
    "CHAN_CTRL": Register(0x1F, 0, 4, 0x55),
    "SFD_LENGTH": Register(0x21, 0, 1),
    "USR_SFD": Register(0x21, 1, 40),
    "AGC_CTRL1": Register(0x23, 0x02, 2, 1),
    "AGC_TUNE1": Register(0x23, 0x04, 2, 0x889B),
    "AGC_TUNE2": Register(0x23, 0x0C, 4),
    "AGC_TUNE3": Register(0x23, 0x12, 2),
    "AGC_STAT1": read_only(0x23, 0x1E, 3),
    "EC_CTRL": Register(0x24, 0, 4),
    "ACC_MEM": read_only(0x25, 0, 4064),
    "GPIO_MODE": Register(0x26, 0, 4),
    "GPIO_PINS": Register(0x26, 0x08, 32),
    "GPIO_RAW": read_only(0x26, 0x28, 4),
    "DRX_TUNE0b": Register(0x27, 0x02, 2, 0x0001),
    "DRX_TUNE1a": Register(0x27, 0x04, 2, 0x0087),
    "DRX_TUNE1b": Register(0x27, 0x06, 2, 0x0020),
    "DRX_TUNE2": Register(0x27, 0x08, 4, 0x311E0035),
    "DRX_SFDTOC": Register(0x27, 0x20, 2, 4161),
    "DRX_PRETOC": Register(0x27, 0x24, 2),
    "DRX_TUNE4H": Register(0x27, 0x26, 2),
    "DRX_CAR_INT": read_only(0x27, 0x28, 3),
    "RXPACC_NOSAT": read_only(0x27, 0x2C, 2),
    "RF_CONF": Register(0x28, 0x00, 4),
    "RF_RXCTRLH": Register(0x28, 0x0B, 1, 0xD8),
    "RF_TXCTRL": Register(0x28, 0x0C, 4, 0x001E3DE0),
    "SAR_BIAS": Register(0x28, 0x11, 2),  # the manual gives these two bytes no name
    "RF_STATUS": read_only(0x28, 0x2C, 4, 0x09),
    "LDOTUNE": Register(0x28, 0x30, 5, 0x8888888888),
    "TC_SARC": Register(0x2A, 0x00, 2),
    "TC_SARL": read_only(0x2A, 0x03, 3),
    "TC_SARW": read_only(0x2A, 0x06, 2),
    "TC_PGDELAY": Register(0x2A, 0x0B, 1, 0xC5),
    "TC_PGTEST": Register(0x2A, 0x0C, 1),
    "FS_PLLCFG": Register(0x2B, 0x07, 4, 0x0800041D),
    "FS_PLLTUNE": Register(0x2B, 0x0B, 1, 0x46),
    "FS_XTALT": Register(0x2B, 0x0E, 1, 0x60),
    "AON_WCFG": Register(0x2C, 0x00, 2),
    "AON_CTRL": Register(0x2C, 0x02, 1),
    "AON_RDAT": read_only(0x2C, 0x03, 1),
    "AON_ADDR": Register(0x2C, 0x04, 1),
    "AON_CFG0": Register(0x2C, 0x06, 4, 0x50FF1FEE),
    "AON_CFG1": Register(0x2C, 0x0A, 2, 0x0007),
    "OTP_WDAT": Register(0x2D, 0x00, 4),
    "OTP_ADDR": Register(0x2D, 0x04, 2),
    "OTP_CTRL": Register(0x2D, 0x06, 2),
    "OTP_STAT": Register(0x2D, 0x08, 2),
    "OTP_RDAT": read_only(0x2D, 0x0A, 4),
    "OTP_SF": Register(0x2D, 0x12, 1),
    "LDE_THRESH": read_only(0x2E, 0x0000, 2),
    "LDE_CFG1": Register(0x2E, 0x0806, 1, 0x6C),
    "LDE_PEAK": read_only(0x2E, 0x1000, 4),
    "LDE_RXANTD": Register(0x2E, 0x1804, 2),
    "LDE_CFG2": Register(0x2E, 0x1806, 2),
    "LDE_REPC": Register(0x2E, 0x2804, 2),
    "EVC_CTRL": Register(0x2F, 0x00, 4),
    "EVC_COUNTS": read_only(0x2F, 0x04, 24),
    "DIAG_TMC": Register(0x2F, 0x24, 2),
    "PMSC_CTRL0": Register(0x36, 0x00, 4, 0xF0300200),
    "PMSC_CTRL1": Register(0x36, 0x04, 4, 0x81020738),
    "PMSC_SNOZT": Register(0x36, 0x0C, 1, 0x40),
    "PMSC_TXFSEQ": Register(0x36, 0x26, 2, 0x0B74),
    "PMSC_LEDC": Register(0x36, 0x28, 4, 0x20),
}

# SYS_CFG
FFBC, HIRQ_POL, SPI_EDGE, DIS_DRXB = 2, 1 << 9, 1 << 10, 1 << 12
DIS_STXP, RXM110K, RXWTOE, RXAUTR, AUTOACK, AACKPEND = 1 << 18, 1 << 22, 1 << 28, 1 << 29, 1 << 30, 1 << 31
# SYS_CTRL
SFCST, TXSTRT, TXDLYS, CANSFCS, TRXOFF, WAIT4RESP, RXENAB, RXDLYE = 1, 2, 4, 8, 0x40, 0x80, 0x100, 0x200
# SYS_STATUS, beyond the bits that both chips have
SLP2INIT, TXPUTE = 1 << 23, 1 << 34
CLEARABLE = 0x3_37EF_FFFE
MASKABLE = 0x3FF7_FFFE

touched = partial(written_registers, REGISTERS)
