"""Distances and messages between UWB boards. The public API is `Node` and `AsyncNode`: see docs/reference/node.md.

Each of these imports only from those after it:

    node       the API, and in async_node the same as coroutines
    calls      the steps of each call
    serving    the main loop
    console    whether serial input is the program's or a host's
    gateway    the work for a host, loaded when one speaks
    locating   a tag's own position, loaded when it is asked for
    managing   a node's status and changes to its settings, loaded when a host asks for them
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

import os

from .loading import tidy_imports

# A module that is loaded later must be found even if the program has changed its folder by then.
if __path__[0] not in "/.":  # a frozen package is in .frozen
    __path__ = os.getcwd().rstrip("/") + "/" + __path__

with tidy_imports:  # from the bottom up: nested imports take 700 bytes of stack each, and a Pico has room for only ten
    from .radio import recovery  # isort: skip # noqa: F401
    from .ranging import answering  # isort: skip # noqa: F401
    from .node import Node  # isort: skip

if False:  # for the type checker
    from .async_node import AsyncNode

__all__ = ["AsyncNode", "Node"]


def __getattr__(name: str) -> object:
    """Only a program that asks for AsyncNode pays for asyncio.

    MicroPython also calls this for `from . import module`, so that form works only for a module that is loaded.
    """
    if name != "AsyncNode":
        raise AttributeError(name)
    with tidy_imports:
        from .async_node import AsyncNode
    return AsyncNode
