"""Having two other nodes range, and getting their timestamps back. `ranging.relay` has the diagram."""

from time import ticks_add, ticks_us

from ..buffers import copy, put16
from ..layout import (
    HEADER_BYTES,
    KIND_ORDER,
    KIND_RELAY_OWN,
    KIND_RELAY_PEER,
    ORDER_BYTES,
    ORDER_N_AT,
    ORDER_RESPONDER_AT,
    ORDER_SLOT_UUS_AT,
    OUTCOME_NO_RELAY,
    OUTCOME_OK,
    OUTCOME_RADIO_FAULT,
    RECORD_OUTCOME_AT,
    RESULT_RECORDS_AT,
)
from ..radio.frame_buffers import incoming, outgoing
from ..radio.interface import radio
from ..ranging import exchange, frames
from . import results


def order_pair(responder: int, n: int, slot_uus: int) -> int:
    """To the node called. Gives an Outcome. If ok, the next result has A's Record, and `incoming` has B's."""
    put16(outgoing, ORDER_RESPONDER_AT, responder)
    outgoing[ORDER_N_AT] = n
    put16(outgoing, ORDER_SLOT_UUS_AT, slot_uus)
    frames.send(KIND_ORDER, ORDER_BYTES)
    if not _await_record(KIND_RELAY_OWN, n, (2 * n + 18) * slot_uus + 3 * frames.longest_us):
        return OUTCOME_NO_RELAY
    if OUTCOME_OK < incoming[HEADER_BYTES + RECORD_OUTCOME_AT] <= OUTCOME_RADIO_FAULT:
        return incoming[HEADER_BYTES + RECORD_OUTCOME_AT]
    radio.listen()
    _keep_record(n)
    return OUTCOME_OK if _await_record(KIND_RELAY_PEER, n, 3 * slot_uus + frames.longest_us) else OUTCOME_NO_RELAY


def _keep_record(n: int) -> None:
    copy(results.free.body, RESULT_RECORDS_AT, incoming, HEADER_BYTES, exchange.record_bytes(n))


def _await_record(kind: int, n: int, within_us: int) -> bool:
    return frames.await_frame(kind, HEADER_BYTES + exchange.record_bytes(n), ticks_add(ticks_us(), within_us))
