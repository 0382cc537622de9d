"""Stand-ins for gateways on local sockets. They speak the protocol with no radio, and faster than any board."""

import binascii
import contextlib
import functools
import math
import re
import select
import socket
import threading
import time

from psds.core.ticks import M_PER_TICK, TICKS_PER_S
from psds_protocol import framing, messages
from psds_protocol.fields import TICKS_PER_UUS

DISTANCE_M = 7.5
_SLOT_UUS = 500
_NO_READINGS = dict.fromkeys((field.name for field in messages.Diagnostics.subcons), 0)
READINGS = _NO_READINGS | {"preamble_count": 120, "first_path_2": 9000, "channel_power": 4000}
_ESCAPED = re.compile(b"[}~]")
_RESULTS_MADE = 200  # the stamps repeat after so many, as if the radios had restarted


class FakeNode:
    """A gateway that ranges with one peer, whose address is 100 more than its own. It has no I/O either."""

    def __init__(self, address):
        self.address, self.boot, self.interval_s = address, 1, None
        self._commands, self._sequence, self._made = framing.Deframer(), 0, 0
        self._result = functools.cache(self._build_result)

    def hear(self, data, now_s):
        return b"".join(self.obey(messages.ToNode.parse(raw), now_s) for raw in self._commands.feed(data))

    def neighbours(self, now_s):
        return [self.address + 100]

    def result(self, now_s):
        self._made += 1
        return self.wire("result", self._result(self._n, self._made % _RESULTS_MADE), now_s)

    def obey(self, command, now_s):
        kind, said = command.kind, b""
        if kind == "hello":
            return self._profile(self.address, now_s) + self._say("info", self._info(command.sequence), now_s)
        if kind in ("scan", "look"):
            for address in self.neighbours(now_s):
                peer = {"address": address, "chip_id": address, "turnaround_us": 300, "diagnostics": READINGS}
                said += self._say("neighbour", peer, now_s)
        elif kind == "inquire":
            said = self._profile(command.body.address, now_s)
        elif kind == "start":
            self.interval_s = command.body.interval_us * 1e-6
            self._n = command.body.n
        if kind in ("stop", "scan", "load"):
            self.interval_s = None
        activity = "idle" if self.interval_s is None else "ranging"
        return said + self._say("state", {"answers": command.sequence, "activity": activity}, now_s)

    def _profile(self, address, now_s):
        profile = {"chip": "dw1000", "rounds": 1, "tx_power_half_db": 0}
        return self._say("profile", {"address": address, "profile": profile}, now_s)

    def _info(self, answers):
        blank = messages.Info.parse(bytes(messages.Info.sizeof()))
        radio = {"channel": 5, "prf_mhz": 64, "data_rate_kbps": 6800, "preamble_symbols": 128}
        own = {"address": self.address, "chip_id": self.address, "device_id": 0xDECA0130, "turnaround_us": 300}
        return dict(blank) | radio | own | {"answers": answers}

    def _build_result(self, n, at):
        slot, flight = _SLOT_UUS * TICKS_PER_UUS, round(DISTANCE_M / M_PER_TICK)
        sent = [round((at + 1) * 0.01 * TICKS_PER_S) + place * slot for place in range(2 * n + 2)]
        ours, theirs = [*sent[:n], sent[-1]], sent[n:-1]
        common = {"n": n, "outcome": "ok", "epoch": 1, "turnaround_us": 300, "diagnostics": READINGS}
        records = [
            common | {"first_tx": own[0], "last_tx": own[-1], "rx": [each + flight for each in other]}
            for own, other in ((ours, theirs), (theirs, ours))
        ]
        ends = {"initiator": self.address, "responder": self.address + 100}
        return messages.Result.build(
            ends | {"outcome": "ok", "slot_uus": _SLOT_UUS, "age_us": 6000, "records": records}
        )

    def _say(self, kind, body, now_s):
        return self.wire(kind, messages.REPLY_BODIES[kind].build(body), now_s)

    def wire(self, kind, body, now_s):
        self._sequence = (self._sequence + 1) % 2**16
        counts = ((self._sequence, 2), (self.boot, 2), (round(now_s * 1e6) % 2**messages.TIME_BITS, 4))
        header = bytes((messages.VERSION, messages.Reply.encmapping[kind]))
        message = header + b"".join(value.to_bytes(size, "little") for value, size in counts) + body
        message += binascii.crc_hqx(message, framing.CRC_SEED).to_bytes(2, "big")
        return (
            b"~" + _ESCAPED.sub(lambda byte: bytes((framing.ESCAPE, byte[0][0] ^ framing.ESCAPE_XOR)), message) + b"~"
        )


class SocketGateway:
    """`most_hz` is its rate when flat out. While `silent`, it accepts a connection and says nothing."""

    def __init__(self, address, most_hz=1200.0, silent=False, most_results=math.inf):
        self.node, self.silent, self._most_hz = FakeNode(address), silent, most_hz
        self._most_results = most_results
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._closed = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def hang_up(self):
        self._client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._closed = True
        self._thread.join(5)
        self._listener.close()

    def _serve(self):
        while not self._closed:
            if select.select([self._listener], [], [], 0.02)[0]:
                self._client = self._listener.accept()[0]
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 8192)
                with self._client, contextlib.suppress(OSError):
                    self._talk(self._client)

    def _talk(self, client):
        node, due_s, heard_s = self.node, 0.0, 0.0
        while not self._closed:
            wait_s = 0.02 if node.interval_s is None or self.silent else min(max(due_s - time.monotonic(), 0), 0.02)
            if select.select([client], [], [], wait_s)[0]:
                if not (data := client.recv(4096)):
                    return
                heard_s = time.monotonic()
                client.sendall(b"" if self.silent else node.hear(data, heard_s))
            elif time.monotonic() - heard_s > messages.LEASE_MS / 1000:
                node.interval_s = None
            now_s, results = time.monotonic(), []
            due_s = max(due_s, now_s - 0.05)  # like a board, it does not make up for time in which it was held up
            while node.interval_s is not None and due_s <= now_s and len(results) < 50 and not self.silent:
                results.append(node.result(now_s))
                self._most_results -= 1
                due_s += max(node.interval_s, 1 / self._most_hz) if self._most_results else math.inf
            client.sendall(b"".join(results))


@contextlib.contextmanager
def unreachable():
    """The URL of a local server whose queue is full, so that connecting to it hangs as it does to a dead host."""
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener, contextlib.ExitStack() as stack:
        for _ in range(3):
            filler = stack.enter_context(socket.socket())
            filler.setblocking(False)
            filler.connect_ex(listener.getsockname())
        yield f"socket://127.0.0.1:{listener.getsockname()[1]}"
