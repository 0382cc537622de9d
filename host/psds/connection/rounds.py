"""From the message of a round to one ordinary Exchange for each responder."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from construct import ConstructError

from psds.connection.levels import reading
from psds.connection.link import Message
from psds.connection.quick_parse import quick_parser
from psds.connection.reports import status_of
from psds.core.exchange import OK, Exchange, Frame
from psds.core.radio import RadioSettings
from psds.core.ticks import TICKS_PER_S, elapsed, wrap
from psds_protocol.fields import TICKS_PER_UUS, RoundRecord, half_round_uus

_parse_record = quick_parser(RoundRecord)


class _Timetable(NamedTuple):
    """When a round's frames were sent, in ticks. docs/protocol.md has the diagram."""

    requests: list[int]  # the stamps of both halves
    step: int  # in the second half
    slot: int  # of an answer
    report_extra: int
    half: int  # from the first request of one half to that of the other
    chained: bool
    shared: bool

    def report_tx(self, place: int, first_tx: int, second_half_rx: Sequence[int]) -> int | None:
        """A report leaves a whole number of uus after its sender's frame of the first half."""
        if not self.chained:
            return wrap(first_tx + self.half + place * self.report_extra)
        # The responder counts to its slot from the last request that it has heard.
        for steps, heard in enumerate(reversed(second_half_rx), 1):
            if heard:
                waited = heard - heard % TICKS_PER_UUS - (first_tx - first_tx % TICKS_PER_UUS)
                return wrap(first_tx + waited + steps * self.step + place * (self.slot + self.report_extra))
        return None

    def middle_s(self, place: int) -> float:
        """From the moment whose age the message gives, to the middle of this responder's frames."""
        if self.shared:
            return 0.0
        to_report = len(self.requests) // 2 * self.step + place * (self.slot + self.report_extra)
        return (to_report + (-self.half if self.chained else self.half)) / 2 / TICKS_PER_S


def _timetable(whole: Any, extension: Any) -> _Timetable:
    n, first_tx = whole["n"], whole["first_tx"]
    step, slot, extra = (whole[name] * TICKS_PER_UUS for name in ("step_uus", "slot_uus", "report_extra_uus"))
    initiators, chained = (extension["initiators"], extension["chained"]) if extension else (1, False)
    if chained:
        first_step, half = extension["first_step_uus"] * TICKS_PER_UUS, elapsed(extension["second_tx"], first_tx)
    else:
        first_step, half = step, half_round_uus(initiators * n, whole["count"], step, slot)
    requests = [first_tx + i * first_step for i in range(n)] + [first_tx + half + i * step for i in range(n)]
    return _Timetable([wrap(each) for each in requests], step, slot, extra, half, chained, initiators > 1)


def round_exchanges(message: Message, radio: RadioSettings) -> Iterator[Exchange]:
    """In the order of their slots. Each one's time is the middle of its own frames."""
    whole = message.body["round"]
    n, initiator = whole["n"], whole["initiator"]
    times = _timetable(whole, message.body.get("extension"))
    began_s = message.time_s - message.body["age_us"] * 1e-6
    for place, share in enumerate(whole["shares"]):
        # A round that failed as a whole may have ended early, or never begun.
        time_s = began_s + times.middle_s(place) if whole["outcome"] == OK else began_s
        status, record = _outcome(whole, share)
        if status != OK:
            yield Exchange(time_s, initiator, share["responder"], status, n)
            continue
        requests = [Frame(True, tx, rx or None) for tx, rx in zip(times.requests, record["rx"], strict=True)]
        answer = Frame(False, record["first_tx"], share["rx"][0] or None)
        report = Frame(False, times.report_tx(place, record["first_tx"], record["rx"][n:]), share["rx"][1] or None)
        rx_dbm, first_path_dbm, offset_ppm = reading(record["diagnostics"], radio)
        yield Exchange(
            time_s,
            initiator,
            share["responder"],
            OK,
            n,
            (*requests[:n], answer, *requests[n:], report),
            _rounded(rx_dbm),
            _rounded(first_path_dbm),
            _rounded(offset_ppm if times.shared else offset_ppm and -offset_ppm),  # else it is the responder's view
            whole["epoch"] << 16 | record["epoch"],
        )


def _outcome(whole: Any, share: Any) -> tuple[str, Any]:
    """A share's status and, if that is "ok", the responder's record."""
    for part in (whole, share):
        if part["outcome"] != OK:
            return status_of(part["outcome"]), None
    try:
        record = _parse_record(share["record"])
    except ConstructError:
        return "inconsistent", None
    return status_of(record["outcome"]) if record["n"] == whole["n"] else "inconsistent", record


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
