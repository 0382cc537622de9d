"""What we know of another node, and the roll calls that make sure that it is there and alone on its address."""

import micropython
from micropython import const

from ..buffers import copy, get16
from ..layout import (
    CHIP_ID_BYTES,
    MAX_TURNAROUND_US,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_LATE_SEND,
    OUTCOME_NO_REPLY,
    OUTCOME_OK,
    PONG_CHIP_ID_AT,
    PONG_TURNAROUND_US_AT,
    RECORD_EPOCH_AT,
    RECORD_TURNAROUND_US_AT,
    ROUND_OUTCOME_AT,
    ROUND_RECORD_EPOCH_AT,
    ROUND_RECORD_TURNAROUND_US_AT,
    SHARE_OUTCOME_AT,
    SHARE_RECORD_AT,
)
from ..radio.frame_buffers import incoming
from .discovery import expect_none_slower_than, next_pong, ping
from .pace import first_round_us
from .round import result

CALLS_FOR_A_STRANGER = const(3)  # two nodes hide in one slot one time in six

_CALLS_AFTER_TWINS = const(8)
_CALL_SLOTS = const(6)
_UNKNOWN = const(-1)

_chip_id = bytearray(CHIP_ID_BYTES)
_other_id = bytearray(CHIP_ID_BYTES)


class Peer:
    def __init__(self, address: int, turnaround_us: int, doubt: int) -> None:
        self.address = address
        self.turnaround_us = turnaround_us
        self.round_us = first_round_us(turnaround_us)  # its turnaround in rounds
        self.doubt = doubt  # how many roll calls it must pass before it is ranged with
        self.epoch = _UNKNOWN


def suspect(peer: Peer) -> None:
    """Have it answer a roll call before it is ranged with again."""
    if not peer.doubt:
        peer.doubt = 1


def has_twin(peer: Peer) -> bool:
    return peer.doubt > CALLS_FOR_A_STRANGER


def learn_epoch(peer: Peer, epoch: int) -> None:
    """A new epoch is a radio that has restarted, or another that has taken the address."""
    if peer.epoch != _UNKNOWN and peer.epoch != epoch:
        peer.doubt = CALLS_FOR_A_STRANGER
    peer.epoch = epoch


def learn_from_record(peer: Peer, source: object, at: int) -> None:
    peer.turnaround_us = get16(source, at + RECORD_TURNAROUND_US_AT)
    epoch = get16(source, at + RECORD_EPOCH_AT)
    if epoch != peer.epoch:
        learn_epoch(peer, epoch)


@micropython.viper
def learn_from_share(peer: object, at: int) -> int:
    """From its Share of the last round. Gives the Outcome for this responder."""
    whole = ptr8(result)
    outcome = whole[at + SHARE_OUTCOME_AT]
    if whole[ROUND_OUTCOME_AT]:
        return whole[ROUND_OUTCOME_AT]
    if outcome == OUTCOME_OK or outcome == OUTCOME_LATE_SEND:
        at += SHARE_RECORD_AT
        peer.round_us = whole[at + ROUND_RECORD_TURNAROUND_US_AT] | (whole[at + ROUND_RECORD_TURNAROUND_US_AT + 1] << 8)  # type: ignore[attr-defined]
        epoch = whole[at + ROUND_RECORD_EPOCH_AT] | (whole[at + ROUND_RECORD_EPOCH_AT + 1] << 8)
        if epoch != int(peer.epoch):  # type: ignore[attr-defined]
            learn_epoch(peer, epoch)  # type: ignore[arg-type]
    return outcome


def roll_call(peer: Peer, silent: bool, patient: bool) -> int:
    """Clear a node's doubt, and learn its pace. Gives an Outcome.

    A node that has been `silent` is first probed with one slot. If `patient`, the first call waits for the slowest
    node that there can be.
    """
    while peer.doubt:
        brief = silent and not has_twin(peer)
        slowest_us = MAX_TURNAROUND_US if patient else (2 if brief else 3) * peer.turnaround_us
        ping(peer.address, 1 if brief else _CALL_SLOTS, slowest_us)
        outcome = _take_pongs(peer)
        if outcome:
            return outcome
        if not brief:
            peer.doubt -= 1
        if silent or patient:  # it may be slower than we knew
            peer.round_us = first_round_us(peer.turnaround_us)
        silent = patient = False
    return OUTCOME_OK


def _take_pongs(peer: Peer) -> int:
    outcome = OUTCOME_NO_REPLY
    while next_pong():
        copy(_chip_id if outcome else _other_id, 0, incoming, PONG_CHIP_ID_AT, CHIP_ID_BYTES)
        if outcome == OUTCOME_OK and _other_id != _chip_id:  # a repeated frame does not count
            peer.doubt = _CALLS_AFTER_TWINS
            return OUTCOME_DUPLICATE_ADDRESS
        peer.turnaround_us = get16(incoming, PONG_TURNAROUND_US_AT)
        expect_none_slower_than(3 * peer.turnaround_us)
        outcome = OUTCOME_OK
    return outcome
