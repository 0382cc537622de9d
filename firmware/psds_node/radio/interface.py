"""What the layers above may ask of a radio. Each chip package has a class `setup.Chip` and a `driver` module."""

from . import operations

if False:  # for the type checker
    from collections.abc import Callable
    from typing import Any, Protocol

    from ..board.settings import Settings

    class Chip(Protocol):
        """Setting a chip up, and what else is done seldom and may allocate. It is made from a `Board` and an id."""

        kind: int  # a Chip code of the protocol
        chip_id: int  # 0 if it has none
        device_id: int
        irq_works: bool
        tx_power_half_db: int  # what it could make of the setting

        @property
        def driver(self) -> object:
            """The module with the functions that `Radio` names."""

        def supports(self, settings: Settings) -> bool: ...

        def reset(self) -> bool:
            """From any state to one in which `chip_id` is known. False if it does not answer as it should."""

        def configure(self, settings: Settings, address: int) -> int:
            """Hand it to its driver, idle and filtering frames. Gives a Fault."""

        def filter_frames(self, on: bool) -> None: ...

        def read_register(self, file: int, offset: int, size: int) -> bytearray: ...

        def read_sensors(self) -> "tuple[int, int] | None":
            """The die's temperature in hundredths of a degree and the supply in mV, if they can be read."""

        def sleep(self) -> None:
            """Enter deep sleep. `wake` or a reset ends it."""

        def wake(self) -> bool:
            """From deep sleep to what `configure` left. False if it did not come back as it should."""


class Radio:
    """The functions of the driver in use, and those that all drivers share. None of them allocates.

    Frames are in `frame_buffers`. A stamp is named by a buffer and an offset, and deadlines are in `ticks_us`.
    """

    def use(self, driver: "Any") -> None:
        # Stop sending and listening.
        self.idle: Callable[[], object] = operations.idle
        self.listen: Callable[[], object] = operations.listen

        # load(length) hands `outgoing` to the chip, which may be listening but not sending.
        self.load: Callable[[int], object] = operations.load
        # send_now(then_listen), or send_after(buffer, at, delay_uus, then_listen), starts the loaded frame. The latter
        # gives how many uus after that stamp it had been set up. finish_send(deadline) must follow, and gives whether
        # the frame went out. A late one is cancelled.
        self.send_now: Callable[[bool], object] = driver.send_now
        self.send_after: Callable[[object, int, int, bool], int] = driver.send_after
        self.finish_send: Callable[[object], int] = driver.finish_send
        self.copy_tx_stamp: Callable[[object, int], object] = operations.copy_tx_stamp

        # receive(deadline) listens until a frame ends, and gives its length, NOTHING or DAMAGED. A frame that is
        # arriving at the deadline is waited for. After a frame the receiver is off.
        self.receive: Callable[[object], int] = driver.receive
        self.copy_rx_stamp: Callable[[object, int], object] = operations.copy_rx_stamp
        # The chip loses a frame's diagnostics when it listens again, so they are fetched first and copied later.
        # fetch_diagnostics(then_listen) follows `receive`.
        self.fetch_diagnostics: Callable[[bool], object] = operations.fetch_diagnostics
        self.copy_diagnostics: Callable[[object, int], object] = driver.copy_diagnostics
        # By the radio's clock, so that it includes every delay that the processor cannot see.
        self.since_frame_uus: Callable[[], int] = operations.since_frame_uus
        # Take as long as `receive` does over a frame of this length, which then seems to have just been stamped.
        self.rehearse_receive: Callable[[int], object] = driver.rehearse_receive

        # Whether the frame filter has turned a frame away since the last call.
        self.heard_others: Callable[[], bool] = driver.heard_others
        # has_address(pan, address) is False once the chip has reset by itself, or stopped answering.
        self.has_address: Callable[[int, int], bool] = operations.has_address


radio = Radio()
