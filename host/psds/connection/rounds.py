"""From the message of a broadcast round to one ordinary Exchange for each responder."""

from collections.abc import Iterator
from typing import Any

from construct import ConstructError

from psds.connection.levels import reading
from psds.connection.link import Message
from psds.connection.reports import status_of
from psds.core.exchange import OK, Exchange, Frame
from psds.core.radio import RadioSettings
from psds.core.ticks import TICKS_PER_S, wrap
from psds_protocol.fields import TICKS_PER_UUS, RoundRecord, half_round_uus


def round_exchanges(message: Message, radio: RadioSettings) -> Iterator[Exchange]:
    """In the order of their slots. Each one's time is the middle of its own frames."""
    whole = message.body["round"]
    n, initiator = whole["n"], whole["initiator"]
    step, slot = whole["step_uus"] * TICKS_PER_UUS, whole["slot_uus"] * TICKS_PER_UUS
    half = half_round_uus(n, whole["count"], whole["step_uus"], whole["slot_uus"]) * TICKS_PER_UUS
    report_extra = whole["report_extra_uus"] * TICKS_PER_UUS
    sent = [wrap(whole["first_tx"] + start + i * step) for start in (0, half) for i in range(n)]
    began_s = message.time_s - message.body["age_us"] * 1e-6
    for place, share in enumerate(whole["shares"]):
        # A round that failed as a whole may have ended early, or never begun.
        time_s = began_s + (half + n * step + place * slot) / 2 / TICKS_PER_S if whole["outcome"] == OK else began_s
        status, record = _outcome(whole, share)
        if status != OK:
            yield Exchange(time_s, initiator, share["responder"], status, n)
            continue
        requests = [Frame(True, tx, rx or None) for tx, rx in zip(sent, record["rx"], strict=True)]
        answer = Frame(False, record["first_tx"], share["rx"][0] or None)
        report = Frame(False, wrap(record["first_tx"] + half + place * report_extra), share["rx"][1] or None)
        rx_dbm, first_path_dbm, offset_ppm = reading(record["diagnostics"], radio)  # the responder's view
        yield Exchange(
            time_s,
            initiator,
            share["responder"],
            OK,
            n,
            (*requests[:n], answer, *requests[n:], report),
            _rounded(rx_dbm),
            _rounded(first_path_dbm),
            _rounded(offset_ppm and -offset_ppm),
            whole["epoch"] << 16 | record["epoch"],
        )


def _outcome(whole: Any, share: Any) -> tuple[str, Any]:
    """A share's status and, if that is "ok", the responder's record."""
    for part in (whole, share):
        if part["outcome"] != OK:
            return status_of(part["outcome"]), None
    try:
        record = RoundRecord.parse(share["record"])
    except ConstructError:
        return "inconsistent", None
    return status_of(record["outcome"]) if record["n"] == whole["n"] else "inconsistent", record


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
