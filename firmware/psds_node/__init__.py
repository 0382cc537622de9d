"""Distances and messages between UWB boards. `Node` is the whole public API: see docs/reference/node.md.

Each of these imports only from those after it:

    node       the API and the main loop
    gateway    the cable to a host
    ranging    conversations on the air
    radio      one interface to the radio, and a driver for each chip
    board      pins, stored settings, and what differs between processors

Ranging allocates nothing, so that no garbage collection can delay a frame. Three habits serve that:

- Every buffer is made once, and a timestamp is five bytes in one of them.
- Functions that run for every exchange are small. One with more than 11 words of locals and stack would take its frame
  from the heap. `make bench-pico` shows that.
- `@micropython.viper` is for what runs between one frame and the next. It is three times as fast as bytecode, and five
  times the size. It allows only bare type names as annotations, so such functions take buffers as `object`, and return
  0 when they have nothing to say.
"""

# From the bottom up. Nested imports take 700 bytes of stack each, and a Pico has room for only ten.
from .radio import recovery  # isort: skip # noqa: F401
from .ranging import answering, measuring  # isort: skip # noqa: F401
from .gateway import schedule  # isort: skip # noqa: F401
from .node import Node  # isort: skip

__all__ = ["Node"]
