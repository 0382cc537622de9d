"""What the user said about a command's files, and what reading them has found so far."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from psds.core.errors import PsdsError, say_nothing
from psds.core.left_out import LeftOut
from psds.files.naming import Naming
from psds.files.tables.units import LENGTHS, TIMES


@dataclass(frozen=True)
class Reading:
    columns: Mapping[str, str] = field(default_factory=dict)  # their name for each of ours; "" to read none
    distance_unit: str | None = None
    time_unit: str | None = None
    ok_statuses: Sequence[str] = ()
    note: Callable[[str], None] = say_nothing  # hears what was read as what
    warn: Callable[[str], None] = say_nothing  # hears what the user should check
    naming: Naming = field(default_factory=Naming)
    left_out: LeftOut = field(default_factory=LeftOut)

    def __post_init__(self) -> None:
        for kind, unit, units in (("distance", self.distance_unit, LENGTHS), ("time", self.time_unit, TIMES)):
            if unit is not None and unit not in units:
                raise PsdsError(f"{unit!r} is not a unit of {kind}", f"Use one of {', '.join(units)}")
