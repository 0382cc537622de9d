"""Someone else's host: it keeps one board ranging, so that there is something to sniff or to share the air with."""

from functools import partial

from psds.connection.plan import Plan
from psds.sim.board import Board
from psds.sim.clock import PS_PER_S
from psds_protocol import framing, messages

_N = 4
_RESTART_PS = PS_PER_S  # within the lease
_FIRST_PS = PS_PER_S // 10
_SLOW_TURNAROUND_US = 1000  # until the gateway has asked


def keep_ranging(board: Board) -> None:
    node = board.node
    links = [(node.address, peer) for peer in node.ranges_with]
    plan = Plan(node.address, links, _N, node.rate_hz, {}, _SLOW_TURNAROUND_US)
    wire = b"".join(
        framing.encode(messages.ToNode.build({"kind": kind, "sequence": 1, "body": body}))
        for kind, body in plan.commands()
    )
    board.clock.at(_FIRST_PS, partial(_command, board, wire))


def _command(board: Board, wire: bytes) -> None:
    board.line.host_writes(wire, board.clock.now_ps)
    board.clock.at(board.clock.now_ps + _RESTART_PS, partial(_command, board, wire))
