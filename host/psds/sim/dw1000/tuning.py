"""Reads a radio's settings out of its registers, and compares the tuning with the manual's tables."""

from psds.sim.dw1000.registers import DIS_STXP, REGISTERS, RXM110K
from psds.sim.phy import WIDE_CHANNELS, Mode, Sfd
from psds.sim.transceiver.settings import PREAMBLE_SYMBOLS, Read, Setup
from psds.sim.transceiver.transmitter import SILENT_DB

WRONG_CODE_LOSS_DB = 3.0  # a stand-in, for a code of PRF 16 used at PRF 64
_RATES_KBPS = {0: 110, 1: 850, 2: 6800}
_PRFS_MHZ = {1: 16, 2: 64}
_DECAWAVE_SFD_SYMBOLS = {110: 64, 850: 16, 6800: 8}

# Where there are two values, both have been published.
_RF_TXCTRL = {1: [0x5C40], 2: [0x45CA0], 3: [0x86CC0], 4: [0x45C80], 5: [0x1E3FE3, 0x1E3FE0], 7: [0x1E7DE0]}
_TC_PGDELAY = {1: [0xC9], 2: [0xC2], 3: [0xC5], 4: [0x95], 5: [0xB5, 0xC0], 7: [0x93]}
_FS_PLLCFG = {1: 0x09000407, 2: 0x08400508, 3: 0x08401009, 4: 0x08400508, 5: 0x0800041D, 7: 0x0800041D}
_FS_PLLTUNE = {1: 0x1E, 2: 0x26, 3: 0x56, 4: 0x26, 5: 0xBE, 7: 0xBE}
_DRX_TUNE2 = {
    16: {0x311A002D: 8, 0x311A003C: 8, 0x331A0052: 16, 0x351A009A: 32, 0x371A011D: 64},
    64: {0x313B006B: 8, 0x333B00BE: 16, 0x353B015E: 32, 0x373B0296: 64},
}
_LDE_REPC = (
    *(0x5998, 0x5998, 0x51EA, 0x428E, 0x451E, 0x2E14, 0x8000, 0x51EA, 0x28F4, 0x3332, 0x3AE0, 0x3D70),
    *(0x3AE0, 0x35C2, 0x2B84, 0x35C2, 0x3332, 0x35C2, 0x35C2, 0x47AE, 0x3AE0, 0x3850, 0x30A2, 0x3850),
)
# The TX_POWER byte that reaches the legal density, by channel, at PRF 16 and 64
_LEGAL_GAIN = {1: (0x75, 0x67), 2: (0x75, 0x67), 3: (0x6F, 0x8B), 4: (0x5F, 0x9A), 5: (0x48, 0x85), 7: (0x92, 0xD1)}
_EARLY_FS_PLLTUNE = {3: 0x5E, 5: 0xA6, 7: 0xA6}  # from the first editions of the manual


def _tolerated(name: str, mode: Mode) -> range | tuple[int, ...]:
    """Values that are not the manual's, but that drivers are known to work with or that the manual calls usable."""
    reset = REGISTERS[name].reset
    match name:
        case "TC_PGDELAY":  # it shapes the spectrum, and Decawave's examples never set it
            return range(256)
        case "AGC_TUNE3":
            return reset, 0x55
        case "LDE_CFG1":
            return (0x0D,)
        case "FS_PLLTUNE":
            return reset, _EARLY_FS_PLLTUNE.get(mode.channel, reset)
        case "AGC_TUNE2" | "DRX_TUNE4H":
            return (reset,)
        case "AGC_TUNE1" | "DRX_TUNE2" | "LDE_CFG2" | "LDE_REPC" if mode.prf_mhz == 16:
            return (reset,)
        case "RF_TXCTRL" if mode.channel == 5:
            return (reset,)
    return ()


def _expect(setup: Setup, read: Read, values: dict[str, list[int]], fatal: bool = False) -> None:
    for name, allowed in values.items():
        setup.expect(name, read(name), allowed, _tolerated(name, setup.mode), fatal)


def gain_db(byte: int) -> float:
    coarse, fine = byte >> 5, byte & 0x1F
    return -SILENT_DB if coarse == 7 else 2.5 * (6 - coarse) + 0.5 * fine


def gains_over_legal_db(mode: Mode, power: int, smart: bool, airtime_ps: int) -> tuple[float, float]:
    """Of the preamble and data, and of the PHR."""
    if smart:
        header, body = 0, sum(airtime_ps < us * 10**6 for us in (500, 250, 125)) if mode.rate_kbps == 6800 else 0
    else:
        header, body = 1, 2
    legal_db = gain_db(_LEGAL_GAIN[mode.channel][mode.prf_mhz == 64])
    return gain_db(power >> 8 * body & 0xFF) - legal_db, gain_db(power >> 8 * header & 0xFF) - legal_db


def _common(read: Read, channel: int, prf_field: int, code: int, rate_kbps: int, preamble_symbols: int) -> Setup:
    setup = Setup()
    control = read("CHAN_CTRL")
    if channel not in _FS_PLLCFG or control & 0xF != control >> 4 & 0xF:
        setup.fault("settings", f"CHAN_CTRL is {control:#x}; it needs one channel of 1-5 or 7 for both directions")
        channel = 5
    if prf_field not in _PRFS_MHZ:
        setup.fault("settings", f"the PRF field is {prf_field}; it must be 1 or 2, in TX_FCTRL and in CHAN_CTRL")
    prf_mhz = _PRFS_MHZ.get(prf_field, 16)
    codes = range(1, 9) if prf_mhz == 16 else range(9, 25)
    if prf_mhz == 64 and 1 <= code <= 8:
        setup.departures.append(("preamble-code", f"code {code} is meant for PRF 16, and works less well at PRF 64"))
    elif code not in codes:
        setup.fault("settings", f"preamble code {code} in CHAN_CTRL does not exist at PRF {prf_mhz}")
        code = codes[0]
    phr_mode = read("SYS_CFG") >> 16 & 3
    if phr_mode in (1, 2):
        setup.fault("settings", f"PHR_MODE {phr_mode} is reserved")
    decawave_sfd = bool(control & 1 << 17)
    sfd_symbols = 64 if rate_kbps == 110 else 8
    if decawave_sfd:
        sfd_symbols = _DECAWAVE_SFD_SYMBOLS[rate_kbps]
        if rate_kbps != 110:  # there the length is fixed
            _expect(setup, read, {"SFD_LENGTH": [sfd_symbols]}, fatal=True)
    elif control & 3 << 20:
        setup.fault("not-modelled", "a user-defined SFD (TNSSFD or RNSSFD without DWSFD)")
    sfd: Sfd = "decawave" if decawave_sfd else "standard"
    setup.mode = Mode(channel, prf_mhz, code, rate_kbps, preamble_symbols, sfd_symbols, sfd, phr_mode == 3)
    _expect(setup, read, {"FS_PLLCFG": [_FS_PLLCFG[channel]]}, fatal=True)
    _expect(setup, read, {"FS_PLLTUNE": [_FS_PLLTUNE[channel]]})
    return setup


def transmit_setup(read: Read) -> Setup:
    control, frame_control = read("CHAN_CTRL"), read("TX_FCTRL")
    rate_kbps = _RATES_KBPS.get(frame_control >> 13 & 3)
    symbols = PREAMBLE_SYMBOLS.get(frame_control >> 18 & 0xF)
    setup = _common(read, control & 0xF, frame_control >> 16 & 3, control >> 22 & 31, rate_kbps or 6800, symbols or 128)
    if rate_kbps is None or symbols is None:
        setup.fault("settings", f"TX_FCTRL is {frame_control:#x}: a reserved data rate or preamble length")
    _expect(setup, read, {"RF_TXCTRL": _RF_TXCTRL[setup.mode.channel], "TC_PGDELAY": _TC_PGDELAY[setup.mode.channel]})
    if read("SYS_CFG") & DIS_STXP and read("TX_POWER") == REGISTERS["TX_POWER"].reset:
        setup.departures.append(("tx-power", "DIS_STXP is set with TX_POWER at its reset value, which is too strong"))
    if read("GPIO_MODE") >> 14 & 3 == 1 and read("PMSC_TXFSEQ"):
        setup.fault("external-amplifier", "with EXTPA on GPIO4, PMSC_TXFSEQ must be 0", fatal=False)
    return setup


def receive_setup(read: Read, expected_symbols: int | None) -> Setup:
    """`expected_symbols` is the preamble length in TX_FCTRL, if the host chose one: the receiver has no such field."""
    control = read("CHAN_CTRL")
    slow = bool(read("SYS_CFG") & RXM110K)
    rate_kbps = 110 if slow else 850 if control & 1 << 17 and read("SFD_LENGTH") == 16 else 6800
    symbols = expected_symbols or (64 if read("DRX_TUNE1b") == 0x10 else 128)
    setup = _common(read, control >> 4 & 0xF, control >> 18 & 3, control >> 27, rate_kbps, symbols)
    mode = setup.mode
    high = mode.prf_mhz == 64
    setup.pac_symbols = 8 << (read("DRX_TUNE2") >> 25 & 3)
    tune0b = {110: 0x16, 850: 0x06, 6800: 0x02}[rate_kbps] if mode.sfd == "decawave" else 0x0A if slow else 0x01
    tuning = {
        "RF_RXCTRLH": [0xBC if mode.channel in WIDE_CHANNELS else 0xD8],
        "AGC_TUNE1": [0x889B if high else 0x8870],
        "AGC_TUNE2": [0x2502A907],
        "AGC_TUNE3": [0x0035],
        "DRX_TUNE0b": [tune0b],
        "DRX_TUNE1a": [0x8D if high else 0x87],
        "DRX_TUNE1b": [0x64 if slow else 0x10 if symbols == 64 else 0x20],
        "DRX_TUNE2": list(_DRX_TUNE2[mode.prf_mhz]),
        "DRX_TUNE4H": [0x10 if symbols == 64 else 0x28],
        "LDE_CFG1": [0x6D, 0x6C],
        "LDE_CFG2": [0x0607 if high else 0x1607],
        "LDE_REPC": [_LDE_REPC[mode.code - 1] >> (3 if slow else 0)],
    }
    _expect(setup, read, tuning)
    if high and mode.code <= 8:
        setup.loss_db += WRONG_CODE_LOSS_DB
    if expected_symbols:
        setup.expect_sfd_timeout("DRX_SFDTOC", read("DRX_SFDTOC"))
    return setup
