"""What the user said about a command's files, and what reading them has found so far."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from psds.core.errors import PsdsError, say_nothing
from psds.core.left_out import LeftOut
from psds.files.naming import Naming
from psds.files.tables.times import DATE_ORDERS, Calendar
from psds.files.units import LENGTHS, TIMES


@dataclass
class Reading:
    columns: Mapping[str, str] = field(default_factory=dict)  # their name for each of ours; "" to read none
    distance_unit: str | None = None
    time_unit: str | None = None
    ok_statuses: Sequence[str] = ()
    date_order: str | None = None
    note: Callable[[str], None] = say_nothing  # hears what was read as what
    warn: Callable[[str], None] = say_nothing  # hears what the user should check

    def __post_init__(self) -> None:
        for kind, given, known in (
            ("a unit of distance", self.distance_unit, LENGTHS),
            ("a unit of time", self.time_unit, TIMES),
            ("an order of dates", self.date_order, DATE_ORDERS),
        ):
            if given is not None and given not in known:
                raise PsdsError(f"{given!r} is not {kind}", f"Use one of {', '.join(known)}")
        self.naming = Naming(self.warn)
        self.calendar = Calendar(self.date_order)
        self.left_out = LeftOut()
