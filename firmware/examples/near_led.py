"""Light an LED while node 2 is within a metre."""

from machine import Pin

from psds_node import Node

led = Pin(25, Pin.OUT)  # a Pico's own LED. On other boards, wire one to this pin through a resistor.
node = Node()
while True:
    distance_mm = node.range(2).distance_mm
    led.value(distance_mm is not None and distance_mm < 1000)
    node.serve(100)
