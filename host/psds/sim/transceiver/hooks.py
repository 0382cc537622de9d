"""What happens after a register is written and before it is read, as far as both chips agree."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from psds.sim.transceiver.bus import Hook
from psds.sim.transceiver.events import IDLE, TX_WAIT

if TYPE_CHECKING:
    from psds.sim.transceiver.chip import Transceiver


class Hooks(ABC):
    ONLY_IN_IDLE: ClassVar[tuple[str, ...]]
    SETTINGS: ClassVar[tuple[str, ...]]  # after a write to one of these, the settings are checked again
    TEST_MODES: ClassVar[Mapping[str, int]]  # the bits of each register that turn on what the model lacks
    ALWAYS_SHOWN: ClassVar[int] = 0  # status bits

    def __init__(self, chip: "Transceiver") -> None:
        self.chip = chip
        self._status = chip.view("SYS_STATUS")
        self._written: dict[str, Hook] = {
            "EUI": chip.receiver.filter_changed,
            "PANADR": chip.receiver.filter_changed,
            "DX_TIME": self._time_written,
            "EVC_CTRL": self._event_control_written,
            chip.receiver.SFD_TIMEOUT: self._sfd_timeout_written,
            **{name: partial(self._test_mode_written, name) for name in self.TEST_MODES},
        }
        self._computed: list[tuple[int, Hook]] = []
        self._compute("SYS_STATUS", self._show_status)
        chip.before_read("TX_BUFFER", self._transmit_buffer_read)
        chip.before_read("RX_FINFO", chip.receiver.before_buffer_read)
        chip.before_read("RX_BUFFER", chip.receiver.before_buffer_read)
        for name in chip.receiver.ANALYSIS_RESULTS:
            chip.before_read(name, partial(self._result_read, name))

    @abstractmethod
    def reload(self) -> None:
        """Bring what is kept beside the registers into line with them."""

    def _compute(self, name: str, hook: Hook) -> None:
        """This register is filled in only when it is looked at."""
        self._computed.append((self.chip.REGISTERS[name].file, hook))
        self.chip.before_read(name, hook)

    def refresh(self, file: int) -> None:
        for computed_file, hook in self._computed:
            if computed_file == file:
                hook()

    def after_write(self, names: list[str]) -> list[Hook]:
        hooks: list[Hook] = [self.chip.settings_changed] if any(name in self.SETTINGS for name in names) else []
        hooks += [partial(self._only_in_idle, name) for name in names if name in self.ONLY_IN_IDLE]
        return hooks + [self._written[name] for name in names if name in self._written]

    def _only_in_idle(self, name: str) -> None:
        if self.chip.state != IDLE:
            self.chip.broken("not-idle", f"{name} may only be written while the radio is idle; turn it off first")

    def _time_written(self) -> None:
        if self.chip.state == TX_WAIT:
            self.chip.broken("not-idle", "DX_TIME was written while a delayed send waits; cancel that first")

    def _sfd_timeout_written(self) -> None:
        name = self.chip.receiver.SFD_TIMEOUT
        if not self.chip.get(name):
            self.chip.broken("sfd-timeout", f"with {name} = 0 a false preamble hangs the receiver")

    def _frame_control_written(self, preamble: int) -> None:
        """`preamble` holds the bits of TX_FCTRL that the receiver's tuning has to suit."""
        chip = self.chip
        if preamble != chip.receiver.chosen_preamble:
            chip.receiver.chosen_preamble = preamble
            chip.receiver.checked = False
        if chip.transmitter.signal is not None:
            chip.broken("not-idle", "TX_FCTRL was written while a send is under way")

    def _event_control_written(self) -> None:
        chip = self.chip
        control = chip.get("EVC_CTRL")
        chip.put("EVC_CTRL", 0)
        if control & 2:
            chip.put("EVC_COUNTS", 0)
            chip.counting_events = False
        if control & 1:
            chip.counting_events = True

    def _test_mode_written(self, name: str) -> None:
        if self.chip.get(name) & self.TEST_MODES[name]:
            self.chip.broken("not-modelled", f"the test mode or special function that {name} turns on")

    def _show_status(self) -> None:
        chip = self.chip
        if chip.state != IDLE:
            chip.catch_up()
        status = chip.status | chip.stuck_status
        self._status[:] = (status | bool(status & chip.mask) | self.ALWAYS_SHOWN).to_bytes(len(self._status), "little")

    def _result_read(self, name: str) -> None:
        chip = self.chip
        if chip.restless_registers and not chip.receiver.has_results:
            chip.put(name, chip.random.getrandbits(8 * chip.REGISTERS[name].length))

    def _transmit_buffer_read(self) -> None:
        self.chip.broken("write-only", "TX_BUFFER cannot be read back")
