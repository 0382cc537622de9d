"""On emulated Picos: spoiled last requests, the length of a radio reset, and the heap that large plans take."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import click

from hil_tests.pico import bench, loading
from hil_tests.pico.rig import Rig
from psds.connection.plan import Plan
from psds.sim.phy import Transmission
from psds_protocol import framing
from psds_protocol.air import FCS_BYTES, Frame
from psds_protocol.messages import ToNode

_N = 4
_SETTLING_EXCHANGES = 35
_HITS: tuple[Literal["preamble", "header", "payload"] | None, ...] = (None, "preamble", "header", "payload")
_START_SEND = b"\x8d"  # a write to SYS_CTRL, with TXSTRT in its next byte
_TXSTRT = 0x02
_PLANS = {
    "1 peer": [(1, 2)],
    "32 peers": [(1, peer) for peer in range(2, 34)],
    "256 links among 64 nodes": [(2 + at % 64, 2 + (at + 1 + at // 64) % 64) for at in range(256)],
}


def _spoiled_requests(rig: Rig) -> Iterator[str]:
    """Once the pace has settled, every third exchange has one side's last request lost or damaged."""
    cases = [(position, hit) for hit in _HITS for position in (_N - 1, 2 * _N)]
    due = {_SETTLING_EXCHANGES + 3 * at: case for at, case in enumerate(cases)}
    spoiled = []
    exchanges = 0

    def spoil(sent: Transmission) -> None:
        nonlocal exchanges
        frame = Frame.parse(sent.frame[:-FCS_BYTES])
        if frame.kind == "request":
            exchanges += frame.body.position == 0
            position, hit = due.get(exchanges, (None, None))
            if frame.body.position == position:
                sent.lost, sent.hit = hit is None, hit
                spoiled.append((sent, frame))

    rig.air.tap = spoil
    rows = bench.psds_range(rig, _N, 0.5)
    for sent, frame in spoiled:
        end_ns, log = sent.end_ps / 1000, rig.nodes[frame.body.position < _N].log
        armed = next(e for e in log if e.start_ns > end_ns and e.sent[:1] == _START_SEND and e.sent[1] & _TXSTRT)
        allowed_us = frame.body.slot_uus * 40 / 39 - (sent.end_ps - sent.start_ps) / 1e6
        fate = f"hit in its {sent.hit}" if sent.hit else "lost"
        took_us = (armed.end_ns - end_ns) / 1000
        yield f"request {frame.body.position} {fate}: answer set up in {took_us:.0f} of {allowed_us:.0f} µs"
    yield f"failed exchanges: {sum(row['status'] != 'ok' for row in rows)} of {len(rows)}"


def _radio_reset_ms(rig: Rig) -> float:
    """From the read that finds the registers gone until the radio listens again."""
    node = rig.nodes[0]
    node.chip.brown_out()
    node.log.clear()
    while not rig.air.listeners:
        rig.advance(1e6)
    return (node.log[-1].end_ns - node.log[0].start_ns) / 1e6


def _heap_bytes(rig: Rig, links: list[tuple[int, int]]) -> int:
    plan = Plan(1, links, _N, 0.0, {}, 400)
    for offset, data in plan.pieces():
        _command(rig, "load", offset=offset, data=data)
    _command(rig, "start", n=_N, links=len(links), interval_us=10_000_000)
    rig.advance(50e6)
    return rig.nodes[0].heap_samples[-1].used_bytes


def _command(rig: Rig, kind: str, **body: Any) -> None:
    rig.nodes[0].pico.read()
    rig.send(framing.encode(ToNode.build({"kind": kind, "sequence": 1, "body": body})))
    while not rig.step():
        pass


@click.command(help=__doc__)
@click.option("--uf2", envvar="PSDS_UF2", required=True, type=click.Path(exists=True, path_type=Path))
def main(uf2: Path) -> None:
    images = loading.quickly(uf2)
    for line in _spoiled_requests(bench.boot(images)):
        print(line)
    alone = bench.boot(images[:1])
    print(f"radio reset: {_radio_reset_ms(alone):.0f} ms")
    for name, links in _PLANS.items():
        print(f"gateway's heap with {name}: {_heap_bytes(alone, links)} bytes")


if __name__ == "__main__":
    main()
