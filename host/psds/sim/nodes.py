"""What a scene says of one node."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from math import dist
from pathlib import Path
from typing import Any

from psds.connection.node_settings import DEFAULT_PAN
from psds.sim.phy import Point
from psds.sim.transceiver import Wiring

BOARDS = ("makerfabs", "makerfabs-display", "pico")
# The ways in which a real chip may differ from its manual.
CHIP_SWITCHES = (
    *("stops_on_reject", "late_lde", "stray_rx_event", "restless_registers", "blank_levels"),
    *("slow_pll", "stubborn_pll", "failing_calibration", "forgetful_sleep", "deaf_after_sleep"),
)
CHIP_DEPARTURES = (
    *("carrier_scale", "level_error_db", "first_path_error_db", "supply_error_v", "tx_stamp_error_ticks"),
    *("extra_start_ms", "missing_status", "stuck_status"),
)
SOFTWARE = ("psds", "micropython", "none")


@dataclass(frozen=True)
class Node:
    address: int
    position: Point = (0.0, 0.0, 0.0)
    path: tuple[Point, ...] = ()  # visited in order from `position` and back to it, again and again
    speed_m_per_s: float = 0.0
    ppm: float | None = None  # None: drawn from the seed
    ramp_ppm_per_s: float = 0.0
    delay_ticks: float = 0.0  # by how much the antenna delay exceeds the usual one, each way
    counter_start: int | None = None
    uptime_us: int = 0  # where the processor's clock starts
    slowness: float = 1.0  # of the processor
    part_id: int | None = None  # the low half of the chip's id. None: from the address
    stops_on_reject: bool = False
    late_lde: bool = False
    stray_rx_event: bool = False
    slow_pll: bool = False  # only on a DW3000
    stubborn_pll: bool = False  # only on a DW3000
    failing_calibration: bool = False  # only on a DW3000
    restless_registers: bool = False
    blank_levels: bool = False
    forgetful_sleep: bool = False
    deaf_after_sleep: bool = False
    carrier_scale: float = 1.0
    level_error_db: float = 0.0
    first_path_error_db: float = 0.0
    supply_error_v: float = 0.0
    tx_stamp_error_ticks: int = 0
    extra_start_ms: float = 0.0
    missing_status: int = 0
    stuck_status: int = 0
    spi_mhz: int | None = None  # as from psds flash --spi-mhz
    pan: int = DEFAULT_PAN
    chip: str = "dw1000"
    board: str = "makerfabs"
    software: str = "psds"
    main: Path | None = None  # the user's own program
    tx_power_db: float = 0.0
    stored_delays_ticks: Mapping[str, int] = field(default_factory=dict, hash=False)  # as from psds flash --calibration
    stored_position: Point | None = None  # as from psds flash --position
    beacon_hz: int = 0
    on_at_s: float = 0.0
    boot_s: float = 0.9  # from a reset until its program has imported the firmware
    reboot_on_open: bool = False
    max_baud: int = 2_000_000  # of the USB bridge
    ranges_with: tuple[int, ...] = ()  # as the gateway of a host of its own
    rate_hz: float = 10.0
    wiring: Wiring = field(default_factory=Wiring)
    costs: Mapping[str, Any] = field(default_factory=dict, hash=False)  # those that differ from its processor's
    _firmware: Path | None = None  # for our own tests: a folder with another version of the firmware

    def __post_init__(self) -> None:
        legs = [(start, end, dist(start, end)) for start, end in pairwise((self.position, *self.path, self.position))]
        lap_m = sum(leg[2] for leg in legs)
        object.__setattr__(self, "_route", (legs, lap_m) if lap_m and self.speed_m_per_s else None)

    def position_at(self, time_s: float) -> Point:
        route: tuple[list[tuple[Point, Point, float]], float] | None = vars(self)["_route"]
        if route is not None:
            left_m = self.speed_m_per_s * time_s % route[1]
            for (x0, y0, z0), (x1, y1, z1), length_m in route[0]:
                if left_m < length_m:
                    part = left_m / length_m
                    return (x0 + part * (x1 - x0), y0 + part * (y1 - y0), z0 + part * (z1 - z0))
                left_m -= length_m
        return self.position
