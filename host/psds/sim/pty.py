"""Simulated boards behind real pseudo-terminals, for programs that want a device path (Linux and macOS).

    python -m psds.sim.pty 'sim://?distance=3,5' [ADDRESS]...

prints one path a line: the gateway's, or one for each address, all in one world.
"""

import contextlib
import os
import select
import sys
from collections.abc import Sequence
from urllib.parse import quote, urlencode

import serial

from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.sim.protocol_sim import Serial
from psds.sim.scene import url_parameters

if sys.platform == "win32":
    raise ImportError("Windows has no pseudo-terminals. Use a sim:// URL as the port.")

import termios
import tty

_BAUDS = {getattr(termios, f"B{baud}", baud): baud for baud in (9600, 115_200, 230_400, 460_800, 921_600)}
_STEP_S = 0.003


class _Bridge:
    def __init__(self, url: str) -> None:
        self.port = Serial(url, 115_200)
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)

    def carry(self) -> None:
        port, waiting = self.port, self.port.board.line.to_host
        try:
            if not port.is_open:
                port.open()
            baud = _BAUDS.get(termios.tcgetattr(self._theirs)[4], port.baudrate)
            if baud != port.baudrate:
                port.baudrate = baud
            port.write(os.read(self._ours, 4096) if select.select([self._ours], [], [], 0)[0] else b"")
        except serial.SerialException:  # the simulated cable is out; a pty can only fall silent
            port.close()
        if waiting:
            with contextlib.suppress(BlockingIOError):  # nobody reads: the bytes are lost, as on a UART
                os.write(self._ours, waiting)
            waiting.clear()


def serve(url: str, addresses: Sequence[int] = ()) -> None:
    """Print the devices' paths, then carry bytes both ways, in real time, until stopped."""
    given = url_parameters(url) | {"realtime": "1"}
    cables = [given | {"node": str(address)} for address in dict.fromkeys(addresses)] or [given]
    bridges = [_Bridge(f"sim://?{urlencode(cable, quote_via=quote)}") for cable in cables]
    print(*(bridge.path for bridge in bridges), sep="\n", flush=True)
    while True:
        for bridge in bridges:
            bridge.carry()
        bridges[0].port.sleep(_STEP_S)


if __name__ == "__main__":
    if {"-h", "--help"} & {*sys.argv}:
        print(__doc__)
        sys.exit()
    try:
        serve(sys.argv[1] if len(sys.argv) > 1 else "sim://", [parse_address(word) for word in sys.argv[2:]])
    except PsdsError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
