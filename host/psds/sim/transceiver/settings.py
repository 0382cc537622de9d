"""One direction's radio settings, and what is wrong with them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from psds.sim.phy import Mode
from psds.sim.transceiver.core import Core

Read = Callable[[str], int]

MISTUNED_LOSS_DB = 10.0  # a stand-in: the manuals promise nothing for other values
PREAMBLE_SYMBOLS = {0x1: 64, 0x5: 128, 0x9: 256, 0xD: 512, 0x2: 1024, 0x6: 1536, 0xA: 2048, 0x3: 4096}


@dataclass
class Setup:
    """What is not valid is replaced by a default, and makes the setup `dead`."""

    mode: Mode = field(default_factory=Mode)
    pac_symbols: int = 8
    faults: list[tuple[str, str]] = field(default_factory=list)  # rule, explanation
    departures: list[tuple[str, str]] = field(default_factory=list)
    dead: bool = False
    loss_db: float = 0.0

    def expect(
        self, name: str, value: int, allowed: Collection[int], tolerated: Collection[int] = (), fatal: bool = False
    ) -> None:
        """`allowed` are the manual's values for a register, and `tolerated` others that work on real chips."""
        if value in allowed:
            return
        explanation = f"{name} is {value:#x}; these settings need {' or '.join(f'{each:#x}' for each in allowed)}"
        if value in tolerated:
            self.departures.append(("tuning", explanation))
        else:
            self.mistuned(explanation)
            self.dead |= fatal

    def mistuned(self, explanation: str) -> None:
        self.fault("tuning", explanation, fatal=False)
        self.loss_db = MISTUNED_LOSS_DB

    def fault(self, rule: str, explanation: str, fatal: bool = True) -> None:
        self.faults.append((rule, explanation))
        self.dead |= fatal

    def expect_sfd_timeout(self, name: str, symbols: int) -> None:
        least = self.mode.preamble_symbols + 1 + self.mode.sfd_symbols - self.pac_symbols
        if 0 < symbols < least:
            self.fault("sfd-timeout", f"{name} is {symbols}; this preamble needs {least}", fatal=False)

    def report(self, chip: Core) -> None:
        for fault in self.faults:
            chip.broken(*fault)
        for departure in self.departures:
            chip.note(*departure)
