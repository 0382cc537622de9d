"""A simulated gateway behind a real pseudo-terminal, for programs that want a device path (Linux and macOS).

python -m psds.sim.pty 'sim://?distance=3,5'
"""

import contextlib
import os
import select
import sys
import termios
import tty

import serial

from psds.errors import PsdsError

_BAUDS = {getattr(termios, f"B{baud}", baud): baud for baud in (9600, 115_200, 230_400, 460_800, 921_600)}


def serve(url: str) -> None:
    """Print the device's path, then carry bytes both ways until stopped."""
    port = serial.serial_for_url(url, 115_200, timeout=0.002)
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    print(os.ttyname(theirs), flush=True)
    while True:
        port.baudrate = _BAUDS.get(termios.tcgetattr(theirs)[4], port.baudrate)
        try:
            if select.select([ours], [], [], 0)[0]:
                port.write(os.read(ours, 4096))
            data = port.read(1)
            if data:
                with contextlib.suppress(BlockingIOError):  # nobody reads: the bytes are lost, as on a UART
                    os.write(ours, data + port.read(port.in_waiting))
        except serial.SerialException:
            port.close()
            port.sleep(0.05)  # type: ignore[attr-defined]
            with contextlib.suppress(serial.SerialException):
                port.open()


if __name__ == "__main__":
    try:
        serve(sys.argv[1] if len(sys.argv) > 1 else "sim://")
    except PsdsError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
