"""Serial traffic on disk, and its way back through the host's code. docs/testing.md describes the format."""

import contextlib
import json
import statistics
import time

import serial
from construct import ConstructError

from psds.connection import reports
from psds.connection.link import Link
from psds.connection.rounds import round_exchanges
from psds.core.errors import PsdsError
from psds.estimators import Estimator
from psds.estimators.formulas import is_round
from psds_protocol import framing, messages

FORMAT = "psds-traffic"
VERSION = 1
_OWN = ("_port", "_path", "_header", "_clock", "_zero_s", "_events")


class Tap(serial.SerialBase):
    """Stands in for an open port, and saves what passed through it when it is closed."""

    def __init__(self, port, path, /, **header):
        clock = getattr(port, "monotonic", time.monotonic)
        vars(self).update(zip(_OWN, (port, path, header, clock, clock(), []), strict=True))

    def __getattribute__(self, name):
        ours = name in (*_OWN, "read", "write", "close", "_note") or name.startswith("__")
        return object.__getattribute__(self, name) if ours else getattr(self._port, name)

    def __setattr__(self, name, value):
        setattr(self._port, name, value)

    def __del__(self):
        """The port closes itself."""

    def _note(self, direction, data):
        if data:
            self._events.append([round(self._clock() - self._zero_s, 6), direction, bytes(data).hex()])
        return data

    def read(self, size=1):
        return self._note("rx", self._port.read(size))

    def write(self, data):
        return self._port.write(self._note("tx", data))

    def close(self):
        self._port.close()
        header = {"format": FORMAT, "version": VERSION, **self._header}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        _save(self._path, header, self._events)  # first without a summary, in case it is the replay that fails
        _save(self._path, header | {"summary": summary(replay(self._events))}, self._events)


def _save(path, header, events):
    path.write_text("".join(json.dumps(line) + "\n" for line in (header, *events)))


def load(path):
    """The header and the events."""
    header, *events = map(json.loads, path.read_text().splitlines())
    if header.get("format") != FORMAT or header.get("version") != VERSION:
        raise PsdsError(f"{path} is not {FORMAT} of version {VERSION}", "Replay it with the checkout that saved it")
    return header, events


def replay(events):
    """The exchanges that the host's link and decoder make of the saved bytes, read by read."""
    link, commands = Link("replay", 0.0), framing.Deframer()
    radio = n = None
    exchanges = []
    for link.now_s, direction, text in events:
        if direction == "tx":
            for raw in commands.feed(bytes.fromhex(text)):
                with contextlib.suppress(ConstructError):
                    n = messages.ToNode.parse(raw).body.get("n", n)
            continue
        for message in link.feed(bytes.fromhex(text)):
            if message.kind == "info":
                radio = reports.node_info(message.body).radio
            elif message.kind == "result" and radio and n:
                exchanges.append(reports.exchange(message, n, radio))
            elif message.kind in ("round", "extended_round") and radio:
                exchanges += round_exchanges(message, radio)
    return exchanges


def summary(exchanges):
    method = "ads" if any(is_round(exchange.frames) for exchange in exchanges) else "psds"  # the closed formulas
    rows = list(map(Estimator(method).estimate, exchanges))
    good = [row.distance_m for row in rows if row.status == "ok"]
    return {"attempts": len(rows), "ok": len(good), "mean_m": round(statistics.fmean(good), 4) if good else None}
