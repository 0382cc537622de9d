"""What travels between radios: a signal's settings, its frame and the times of its parts."""

from binascii import crc_hqx
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from psds.sim.clock import Event
    from psds.sim.transceiver import Transceiver
    from psds.sim.transceiver.receiver import Receiver

Point = tuple[float, float, float]
Sfd = Literal["standard", "decawave", "802.15.4z"]

CHIP_PS = 1e12 / 499.2e6
CENTRE_MHZ = {1: 3494.4, 2: 3993.6, 3: 4492.8, 4: 3993.6, 5: 6489.6, 7: 6489.6, 9: 7987.2}
WIDE_CHANNELS = (4, 7)
_CHIPS_PER_BIT = {110: 4096, 850: 512, 6800: 64}
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True)
class Mode:
    """The settings that shape a signal."""

    channel: int = 5
    prf_mhz: int = 64
    code: int = 9
    rate_kbps: int = 6800
    preamble_symbols: int = 128
    sfd_symbols: int = 8
    sfd: Sfd = "standard"
    long_frames: bool = False
    sts_symbols: int = 0  # a scrambled timestamp sequence between the SFD and the PHR

    @cached_property
    def symbol_ps(self) -> float:
        return (496 if self.prf_mhz == 16 else 508) * CHIP_PS

    @cached_property
    def shr_ps(self) -> int:
        """Preamble and SFD: from the start of a frame to its RMARKER."""
        return round((self.preamble_symbols + self.sfd_symbols) * self.symbol_ps)

    @cached_property
    def phr_ps(self) -> int:
        """From the RMARKER to the start of the data. An STS has a gap of one symbol on each side."""
        sts_chips = (self.sts_symbols + 2) * 512 if self.sts_symbols else 0
        return round((sts_chips + 21 * (4096 if self.rate_kbps == 110 else 512)) * CHIP_PS)

    @cached_property
    def byte_ps(self) -> float:
        return 8 * _CHIPS_PER_BIT[self.rate_kbps] * CHIP_PS

    @cached_property
    def preamble_key(self) -> int:
        """A receiver detects only preambles with its own key."""
        return self.channel << 16 | self.prf_mhz << 8 | self.code

    @cached_property
    def sfd_key(self) -> str:
        """And it finds only an SFD with its own key."""
        return f"{self.sfd} {self.sfd_symbols} {self.rate_kbps == 110}"

    @cached_property
    def phr_key(self) -> int:
        """And it decodes only a PHR with its own key."""
        return self.sts_symbols << 1 | self.long_frames

    def data_ps(self, length: int) -> int:
        """For `length` bytes with the FCS. Reed-Solomon adds 48 bits to each started block of 330."""
        bits = 8 * length
        return round((bits + 48 * -(-bits // 330)) * _CHIPS_PER_BIT[self.rate_kbps] * CHIP_PS)

    def airtime_ps(self, length: int) -> int:
        return self.shr_ps + self.phr_ps + self.data_ps(length)


@lru_cache(maxsize=64)
def with_fcs(data: bytes) -> bytes:
    """The 802.15.4 FCS is the standard library's CRC-CCITT with the bits of every byte reversed."""
    return data + crc_hqx(data.translate(_REVERSED_BITS), 0).to_bytes(2, "big").translate(_REVERSED_BITS)


class Transmission:
    """One frame in the air. Times are at the sender's antenna."""

    # Faults that `Air.tap` may set.
    lost = False
    truncate_to: int | None = None  # the new length with the FCS, which is made valid
    delay_ps = 0
    repeat_after_ps: int | None = None  # from start to start
    hit: Literal["preamble", "header", "payload"] | None = None

    sender: "Transceiver | None" = None  # None for foreign traffic
    raw_stamp = 0  # TX_RAWST
    rmarker_rest_ps = 0.0  # what rounding took from rmarker_ps
    position: Point | None = None  # None: equally strong everywhere
    power_dbm = 0.0  # of preamble and data; without a position, the level at which it is received
    boost_db = 0.0  # how much weaker the PHR is sent
    ppm = 0.0
    ranging = False
    sts: tuple[int, int] | None = None  # the key and the counter that its STS was made from
    damaged_symbols = 0  # at the start of the preamble
    cut_ps: int | None = None  # when the sender stopped early
    header_check: "Event | None" = None
    address_checks: tuple[int, ...] = ()  # after how many bytes some filter turns it away
    copies: "tuple[Transmission, ...]" = ()

    def __init__(self, mode: Mode, frame: bytes, rmarker_ps: int) -> None:
        self.mode = mode
        self.frame = frame  # with the FCS
        self.start_ps = rmarker_ps - mode.shr_ps
        self.rmarker_ps = rmarker_ps
        self.end_ps = rmarker_ps + mode.phr_ps + mode.data_ps(len(frame))
        self.receivers: list[Receiver] = []
        self.overlaps: list[Transmission] = []

    def moved(self, later_ps: int, frame: bytes) -> "Transmission":
        """The same signal at a later time, or with other bytes."""
        copy = Transmission(self.mode, frame, self.rmarker_ps + later_ps)
        for name in _SIGNAL_FIELDS:
            setattr(copy, name, getattr(self, name))
        return copy


_SIGNAL_FIELDS = (
    *("sender", "raw_stamp", "rmarker_rest_ps", "position", "power_dbm", "boost_db", "ppm", "ranging"),
    *("sts", "damaged_symbols"),
)
