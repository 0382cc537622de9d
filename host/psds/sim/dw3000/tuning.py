"""Reads a radio's settings out of its registers, and compares the tuning with the manual's tables."""

from bisect import bisect_left
from collections.abc import Collection

from psds.sim.dw3000 import registers as r
from psds.sim.phy import Mode, Sfd
from psds.sim.transceiver.settings import PREAMBLE_SYMBOLS, Read, Setup

DGC_CFG0 = 0x10000240
LONG_SET, SHORT_SET = 0, 2  # the receiver's parameter sets
_PREAMBLE_SYMBOLS = {0x4: 32, **PREAMBLE_SYMBOLS}
_PAC_SYMBOLS = (8, 16, 32, 4)
_SFDS: tuple[tuple[Sfd, int], ...] = (("standard", 8), ("decawave", 8), ("decawave", 16), ("802.15.4z", 8))
_NOT_MODELLED = {  # bits of SYS_CFG
    1 << 2: "ignoring FCS errors",
    1 << 5: "a PHR at 6.8 Mb/s",
    1 << 6: "the SPI CRC",
    1 << 11: "automatic ACKs",
    1 << 13: "STS modes 2 and 3",
    3 << 16: "the phase difference of arrival, which may be on after a reset",
}

# Where there are two values, both have been published.
_RF_TX_CTRL_2 = {5: (0x1C071134, 0x1C081134), 9: (0x1C010034, 0x1C020034)}
_PG_DELAY_BITS, _USUAL_PG_DELAY = 0x3F, 0x34  # any value is valid, since it is calibrated for each board
_PLL_CFG = {5: (0x1F3C, 0x1F39), 9: (0x0F3C, 0x0F39)}
_DGC_LUT = {
    5: (0x1C0FD, 0x1C43E, 0x1C6BE, 0x1C77E, 0x1CF36, 0x1CFB5, 0x1CFF5),
    9: (0x2A8FE, 0x2AC36, 0x2A5FE, 0x2AF3E, 0x2AF7D, 0x2AFB5, 0x2AFB5),
}

# The gain at some fine settings and at each coarse one, from the steps that Qorvo's Linux driver lists
_FINE_SETTINGS = (0, 3, 5, 9, 15, 23, 33, 44, 63)
_FINE_GAIN_DB = {
    5: (0.0, 8.9, 12.7, 17.2, 21.1, 24.3, 26.9, 28.5, 30.4),
    9: (0.0, 4.3, 7.3, 11.3, 15.2, 18.6, 21.4, 23.4, 25.5),
}
_COARSE_GAIN_DB = (0.0, 3.2, 4.5, 5.0)
_REFERENCE_POWER = {5: 0xFD, 9: 0xFE}  # taken to reach the legal density


def gain_tables(channel: int) -> dict[str, int]:
    steps = {f"DGC_LUT_{step}": value for step, value in enumerate(_DGC_LUT[channel])}
    return {"DGC_CFG0": DGC_CFG0, "DGC_CFG1": 0x1B6DA489, **steps}


def _gain_db(channel: int, byte: int) -> float:
    fine, gains_db = byte >> 2, _FINE_GAIN_DB[channel]
    above = max(bisect_left(_FINE_SETTINGS, fine), 1)
    share = (fine - _FINE_SETTINGS[above - 1]) / (_FINE_SETTINGS[above] - _FINE_SETTINGS[above - 1])
    return _COARSE_GAIN_DB[byte & 3] + gains_db[above - 1] + share * (gains_db[above] - gains_db[above - 1])


def gain_over_reference_db(channel: int, byte: int) -> float:
    """For one byte of TX_POWER."""
    return _gain_db(channel, byte) - _gain_db(channel, _REFERENCE_POWER[channel])


def channel_of(read: Read) -> int:
    return 9 if read("CHAN_CTRL") & 1 else 5


def _preamble_symbols(frame_control: int) -> int | None:
    fine = frame_control >> 40 & 0xFF
    return 8 * (fine + 1) if fine else _PREAMBLE_SYMBOLS.get(frame_control >> 12 & 0xF)


def _common(read: Read, code: int) -> Setup:
    setup = Setup()
    config, frame_control, channel = read("SYS_CFG"), read("TX_FCTRL"), channel_of(read)
    for bits, feature in _NOT_MODELLED.items():
        if config & bits:
            setup.fault("not-modelled", f"{feature} (SYS_CFG is {config:#x})")
    if not 1 <= code <= 24:
        setup.fault("settings", f"preamble code {code} in CHAN_CTRL is not one of 1 to 24")
        code = 9
    symbols = _preamble_symbols(frame_control)
    if symbols is None:
        setup.fault("settings", f"TX_FCTRL is {frame_control:#x}, which names no preamble length")
    sfd, sfd_symbols = _SFDS[read("CHAN_CTRL") >> 1 & 3]
    setup.mode = Mode(
        channel=channel,
        prf_mhz=16 if code <= 8 else 64,
        code=code,
        rate_kbps=6800 if frame_control & 0x400 else 850,
        preamble_symbols=symbols or 128,
        sfd_symbols=sfd_symbols,
        sfd=sfd,
        long_frames=bool(config & r.PHR_MODE),
        sts_symbols=8 * ((read("STS_CFG") & 0xFF) + 1) if config >> 12 & 3 else 0,
    )
    setup.expect("PLL_CFG", read("PLL_CFG"), _PLL_CFG[channel], fatal=True)
    return setup


def transmit_setup(read: Read, forgotten: Collection[str]) -> Setup:
    """`forgotten` has the registers that sleep has reset. Decawave's driver leaves these two so, and still sends."""
    setup = _common(read, read("CHAN_CTRL") >> 3 & 31)
    channel = setup.mode.channel
    if "RF_TX_CTRL_1" not in forgotten:
        setup.expect("RF_TX_CTRL_1", read("RF_TX_CTRL_1"), [0x0E])
    if "RF_TX_CTRL_2" not in forgotten:
        setup.expect("RF_TX_CTRL_2", read("RF_TX_CTRL_2") & ~_PG_DELAY_BITS | _USUAL_PG_DELAY, _RF_TX_CTRL_2[channel])
    if channel == 9 and any(byte & 3 == 3 for byte in read("TX_POWER").to_bytes(4)):
        setup.fault("tx-power", "coarse gain 3 in TX_POWER is not allowed on channel 9", fatal=False)
    return setup


def receive_setup(read: Read, parameter_set: int | None) -> Setup:
    """The receiver has no field for the preamble's length, so its tuning has to suit the one in TX_FCTRL."""
    setup = _common(read, read("CHAN_CTRL") >> 8 & 31)
    mode = setup.mode
    setup.pac_symbols = _PAC_SYMBOLS[read("DTUNE0") & 3]
    if not read("SYS_CFG") & r.DIS_DRXB:
        setup.fault("not-modelled", "double buffering, which a SYS_CFG written without DIS_DRXB turns on")
    if read("RX_SNIFF") & 0xFF0F:
        setup.fault("not-modelled", "sniff mode (RX_SNIFF)")
    setup.expect("LDO_RLOAD", read("LDO_RLOAD"), [0x14])
    setup.expect("DTUNE3", read("DTUNE3"), [0xAF5F35CC, 0xAF5F584C])
    setup.expect("RX_CTRL_HI", read("RX_CTRL_HI") or 0x08B5A833, [0x08B5A833])  # it may be left unwritten
    setup.expect("RX_TUNE_EN", read("DGC_CFG") & r.RX_TUNE_EN, [int(mode.prf_mhz == 64)])
    if mode.prf_mhz == 64:
        setup.expect("THR_64", read("DGC_CFG") >> 9 & 0x3F, [0x32])
        for name, value in gain_tables(mode.channel).items():
            setup.expect(name, read(name), [value])
    wanted = SHORT_SET if mode.preamble_symbols + mode.sts_symbols < 256 else LONG_SET
    if parameter_set is None and wanted == SHORT_SET:  # as Decawave's driver leaves it after a sleep
        setup.departures.append(("tuning", "the receiver's parameter set (OPS) has not been loaded"))
    elif parameter_set != wanted:
        setup.mistuned(f"the receiver's parameter set (OPS) is {parameter_set}; this preamble needs set {wanted}")
    setup.expect_sfd_timeout("RX_SFD_TOC", read("RX_SFD_TOC"))
    return setup
