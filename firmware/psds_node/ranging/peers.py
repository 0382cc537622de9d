"""What we know of another node, and the roll calls that make sure that it is there and alone on its address."""

import micropython
from micropython import const

from ..buffers import get16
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

CALLS_FOR_A_STRANGER = const(3)  # two nodes hide in one slot one time in six

_CALLS_AFTER_TWINS = const(8)
_CALL_SLOTS = const(6)
_MOST_RESTARTS = const(16)
_UNKNOWN = const(-1)


class Peer:
    def __init__(self, address: int, turnaround_us: int, pings_due: int) -> None:
        self.address = address
        self.turnaround_us = turnaround_us
        self.round_us = first_round_us(turnaround_us)  # its turnaround in rounds
        self.pings_due = pings_due  # how many it must answer alone before it is ranged with
        self.twin_seen = pings_due > CALLS_FOR_A_STRANGER
        self.epoch = self.chip = _UNKNOWN


def suspect(peer: Peer) -> None:
    """Have it answer a roll call before it is ranged with again."""
    if not peer.pings_due:
        peer.pings_due = 1


def note_twin(peer: Peer) -> None:
    peer.pings_due, peer.twin_seen = _CALLS_AFTER_TWINS, True


def has_twin(peer: Peer) -> bool:
    return peer.twin_seen and peer.pings_due > 0


def is_new_start(old_epoch: int, epoch: int) -> bool:
    """A node counts its epoch up when its radio restarts. Any other change is a new start, perhaps of another board."""
    return old_epoch != _UNKNOWN and (epoch - old_epoch) & 0xFFFF > _MOST_RESTARTS


def learn_epoch(peer: Peer, epoch: int) -> None:
    if is_new_start(peer.epoch, epoch):
        peer.pings_due = max(peer.pings_due, CALLS_FOR_A_STRANGER)
    peer.epoch = epoch


def learn_from_record(peer: Peer, source: object, at: int) -> None:
    peer.turnaround_us = get16(source, at + RECORD_TURNAROUND_US_AT)
    epoch = get16(source, at + RECORD_EPOCH_AT)
    if epoch != peer.epoch:
        learn_epoch(peer, epoch)


@micropython.viper
def learn_from_share(peer: object, source: object, at: int) -> int:
    """From its Share of this Round. Gives the Outcome for this responder."""
    whole = ptr8(source)  # type: ignore[arg-type]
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
    """Ping a node until it may be ranged with, and learn its pace. Gives an Outcome.

    A node that has been `silent` is first probed with one slot. If `patient`, the first call waits for the slowest
    node that there can be.
    """
    while peer.pings_due:
        outcome = call(peer, silent and not has_twin(peer), patient)
        if outcome:
            return outcome
        if silent or patient:  # it may be slower than we knew
            peer.round_us = first_round_us(peer.turnaround_us)
        silent = patient = False
    return OUTCOME_OK


def call(peer: Peer, brief: bool, patient: bool) -> int:
    """One ping. A `brief` one has a single slot, so it cannot show a twin and does not count. Gives an Outcome."""
    slowest_us = MAX_TURNAROUND_US if patient else (2 if brief else 3) * peer.turnaround_us
    ping(peer.address, 1 if brief else _CALL_SLOTS, slowest_us)
    outcome = _take_pongs(peer, brief)
    if not (outcome or brief):
        peer.pings_due -= 1
        peer.twin_seen = has_twin(peer)
    return outcome


def _take_pongs(peer: Peer, brief: bool) -> int:
    outcome = OUTCOME_NO_REPLY
    while next_pong():
        chip = _chip_in_pong()
        if peer.chip != chip and peer.chip != _UNKNOWN:  # a twin, or a board that has replaced it
            twins = outcome == OUTCOME_OK or has_twin(peer)
            peer.chip = chip
            note_twin(peer)
            if twins:
                while next_pong():  # the other's answer must not fall into our next conversation
                    pass
                return OUTCOME_DUPLICATE_ADDRESS
        peer.chip = chip
        peer.turnaround_us = get16(incoming, PONG_TURNAROUND_US_AT)
        expect_none_slower_than(3 * peer.turnaround_us)
        outcome = OUTCOME_OK
        if brief:
            break
    return outcome


@micropython.viper
def _chip_in_pong() -> int:
    """The chip id as a number that needs no heap."""
    got = ptr8(incoming)
    digest = 0
    for at in range(PONG_CHIP_ID_AT, PONG_CHIP_ID_AT + CHIP_ID_BYTES):
        digest = (digest * 257 + got[at]) % 4_194_301
    return digest
