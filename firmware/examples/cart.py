"""A cart that keeps 1.5 m behind node 2. Its motor driver has one PWM input for each direction."""

from time import ticks_diff, ticks_ms

from machine import PWM, Pin

from psds_node import Node

LEADER = 2
GAP_MM = 1500
CLOSE_ENOUGH_MM = 100
FULL_POWER_MM = 1000  # beyond close enough
PATIENCE_MS = 300  # without a distance, before the cart stops

forward = PWM(Pin(14), freq=20_000, duty_u16=0)
backward = PWM(Pin(13), freq=20_000, duty_u16=0)


def drive(error_mm: int) -> None:
    duty = min(max(abs(error_mm) - CLOSE_ENOUGH_MM, 0), FULL_POWER_MM) * 65535 // FULL_POWER_MM
    forward.duty_u16(duty if error_mm > 0 else 0)
    backward.duty_u16(duty if error_mm < 0 else 0)


node = Node()
heard_ms = ticks_ms()
try:
    while True:
        distance_mm = node.range(LEADER).distance_mm
        if distance_mm is not None:
            heard_ms = ticks_ms()
            drive(distance_mm - GAP_MM)
        elif ticks_diff(ticks_ms(), heard_ms) > PATIENCE_MS:
            drive(0)
        node.serve(50)
finally:
    drive(0)  # PWM goes on by itself after an error or Ctrl-C
