"""Range with three anchors, and post the distances to a web server as JSON. For an ESP32 or a Pico W."""

import json
import socket

import network

from psds_node import Node

SSID, PASSWORD = "your network", "its password"
SERVER = ("192.168.1.10", 8000)
ANCHORS = (1, 2, 3)
PERIOD_MS = 500


def post_distances() -> None:
    body = json.dumps({str(each.responder): each.distance_mm for each in node.range_all(ANCHORS)})
    connection = socket.socket()
    try:
        connection.settimeout(2)
        connection.connect(SERVER)
        connection.write(f"POST / HTTP/1.0\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        connection.readline()
    finally:
        connection.close()


wlan = network.WLAN(network.STA_IF)
wlan.active(True)  # first, since an ESP32's Wi-Fi needs memory that Python does not give back
wlan.connect(SSID, PASSWORD)
node = Node()
while True:
    try:
        if wlan.isconnected():
            post_distances()
    except OSError as error:
        print("not posted:", error)
    node.serve(PERIOD_MS)
