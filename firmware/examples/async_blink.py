"""With asyncio: one task follows the distance to node 2, and another blinks an LED faster the nearer it is."""

import asyncio

from machine import Pin

from psds_node import AsyncNode

led = Pin(25, Pin.OUT)  # a Pico's own LED. On other boards, wire one to this pin through a resistor.
node = AsyncNode()  # from now on it also answers other nodes
distance_mm = None


async def blink() -> None:
    while True:
        led.value(distance_mm is not None and not led.value())
        await asyncio.sleep_ms(max((distance_mm or 0) // 10, 50))


async def follow() -> None:
    global distance_mm
    while True:
        distance_mm = (await node.range(2)).distance_mm
        await asyncio.sleep_ms(100)


asyncio.create_task(blink())  # noqa: RUF006 (MicroPython's loop keeps its tasks)
asyncio.run(follow())
