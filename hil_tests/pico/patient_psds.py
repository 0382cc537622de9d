"""The psds command, with the timeouts of socket:// ports stretched to suit an emulator that runs behind real time."""

import time

from serial.urlhandler import protocol_socket

from psds.cli import main

SLOWNESS = 200

if __name__ == "__main__":
    protocol_socket.Serial.monotonic = lambda _: time.monotonic() / SLOWNESS
    main()
