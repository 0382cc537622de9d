"""A tag that sends its own position to an autopilot's serial port, as MAVLink 2. This has never flown."""

import math
import struct
from time import ticks_diff, ticks_ms

from machine import UART, Pin

from psds_node import Node

BEARING_DEG: float | None = None  # the compass bearing of the site's +y. If it is wrong, the vehicle flies away.
ORIGIN: "tuple[float, float, float] | None" = None  # the site's latitude, longitude and altitude in metres
SYSTEM = 1  # the vehicle's MAVLink system id
PAUSE_MS = 25  # ArduPilot drops positions that are under 20 ms apart
JUMP_AFTER_MS = 1000  # without a position
uart = UART(1, 115_200, tx=Pin(8), rx=Pin(9))  # a Pico's pins. On an ESP32, take 13 and 14.

COMPONENT = 197  # a source of visual odometry
# Each message's id, and the byte that MAVLink adds to its checksum.
HEARTBEAT, SET_GPS_GLOBAL_ORIGIN, VISION_POSITION_ESTIMATE = (0, 50), (48, 41), (102, 158)
sequence = 0


def send(message: tuple[int, int], payload: bytes) -> None:
    global sequence
    payload = payload[:1] + payload[1:].rstrip(b"\0")
    body = bytes((len(payload), 0, 0, sequence, SYSTEM, COMPONENT, message[0], 0, 0)) + payload
    sequence = (sequence + 1) & 0xFF
    crc = 0xFFFF  # CRC-16/MCRF4XX
    for byte in body + bytes(message[1:]):
        byte ^= crc & 0xFF
        byte ^= (byte << 4) & 0xFF
        crc = (crc >> 8) ^ (byte << 8) ^ (byte << 3) ^ (byte >> 4)
    uart.write(b"\xfd" + body + struct.pack("<H", crc))


def send_position(time_ms: int, north_m: float, east_m: float, down_m: float, std_m: float, jumps: int) -> None:
    covariance = [0.0] * 21  # its upper triangle
    covariance[0] = covariance[6] = covariance[11] = std_m * std_m
    covariance[15] = covariance[18] = covariance[20] = 1e6
    nan = float("nan")  # an attitude of zeros would count as a measured heading
    pose = struct.pack("<Q6f", time_ms * 1000, north_m, east_m, down_m, nan, nan, nan)
    send(VISION_POSITION_ESTIMATE, pose + struct.pack("<21f", *covariance) + bytes((jumps & 0xFF,)))


if BEARING_DEG is None:
    raise ValueError("Set BEARING_DEG first")
cos, sin = math.cos(math.radians(BEARING_DEG)), math.sin(math.radians(BEARING_DEG))
node = Node()
last_ms = ticks_ms()
uptime_ms = heartbeat_ms = fix_ms = 0  # the ticks wrap round, and these do not
jumps = 0
while True:
    fix = node.locate()
    now_ms = ticks_ms()
    uptime_ms += ticks_diff(now_ms, last_ms)
    last_ms = now_ms
    if fix.status == "ok":  # otherwise it sends none, so that the autopilot's failsafe can start
        jumps += uptime_ms - fix_ms > JUMP_AFTER_MS
        fix_ms = uptime_ms
        north_m, east_m = cos * fix.y_m - sin * fix.x_m, cos * fix.x_m + sin * fix.y_m
        send_position(uptime_ms, north_m, east_m, -fix.z_m, fix.std_m, jumps)
    if uptime_ms >= heartbeat_ms:
        heartbeat_ms = uptime_ms + 1000
        send(HEARTBEAT, bytes((0, 0, 0, 0, 18, 8, 0, 4, 3)))  # an active onboard computer that is no autopilot
        if ORIGIN:
            place = round(ORIGIN[0] * 1e7), round(ORIGIN[1] * 1e7), round(ORIGIN[2] * 1e3)
            send(SET_GPS_GLOBAL_ORIGIN, struct.pack("<3iB", place[0], place[1], place[2], SYSTEM))
    node.serve(PAUSE_MS)
