"""Simulated gateways on Wi-Fi, and the host's real tcp:// port on their simulated sockets, in simulated time."""

import json
from dataclasses import replace

from psds.connection import protocol_tcp, site_key
from psds.sim import wifi, worker
from psds.sim.scene import load_scene
from psds.sim.world import World
from psds_protocol.session import SESSION_PORT

KEY = bytes(range(32))


def world_with_wifi(scene, gateways, key=KEY, password=wifi.PASSWORD):
    world = World(replace(load_scene(scene), realtime=False))
    for address in gateways:
        files = world.board(address).files
        files["psds-wifi.json"] = json.dumps({"version": 1, "ssid": wifi.SSID, "password": password})
        if key:
            files[site_key.FILE_NAME] = site_key.to_text(key)
    world.run(0.9)
    return world


class Socket:
    def __init__(self, world, address):
        self.world, self.end = world, world.board(address).wifi.connect(SESSION_PORT)

    def recv(self, size):
        end = self.end
        self.world.run(0.01, lambda: end.received or end.ended)
        if not (end.received or end.ended):
            raise TimeoutError
        data = bytes(end.received[:size])
        del end.received[:size]
        return data

    def sendall(self, data):
        worker.call(lambda: self.end.send(data))

    def close(self):
        self.end.close()


class Port(protocol_tcp.Serial):
    def __init__(self, world, address, key_file):
        self.world, self.address, self.clock_zero_s = world, address, world.started_s
        super().__init__()
        self.port, self.timeout = f"tcp://gateway-{address}.invalid?key={key_file}", 0.01

    def _connect(self, _):
        return Socket(self.world, self.address)

    def monotonic(self):
        return self.world.now_s

    _now_s = monotonic

    def sleep(self, duration_s):
        self.world.run(duration_s)
