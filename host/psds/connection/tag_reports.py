"""What tags that range by themselves tell the host: the distances that they have worked out."""

from psds.connection.levels import reading
from psds.connection.link import Message
from psds.core.exchange import OK
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord

METHOD = "on-board"
_TOO_OLD_MS = 255  # the most that the field holds, so the true age is not known


def reported_ranges(message: Message, radio: RadioSettings) -> list[RangeRecord]:
    """From a `tag_report` message, in order of time. No calibration has been applied to them."""
    tag, report = message.body["tag"], message.body["report"]
    rows = []
    for each in report["ranges"]:
        amplitudes = {"first_path_1": each["first_path"], "first_path_2": 0, "first_path_3": 0}
        rx_dbm, first_path_dbm, _ = reading({**each, **amplitudes, "carrier_integrator": 0}, radio)
        time_s = message.time_s - each["age_ms"] / 1000
        if each["age_ms"] == _TOO_OLD_MS:
            rows.append(RangeRecord(time_s, tag, each["responder"], "late", METHOD, report["n"]))
            continue
        distance_m, std_m = each["distance_mm"] / 1000, each["std_mm"] / 1000
        measured = distance_m, std_m, None, rx_dbm, first_path_dbm
        rows.append(RangeRecord(time_s, tag, each["responder"], OK, METHOD, report["n"], *measured))
    return sorted(rows, key=lambda row: row.time_s or 0.0)
