"""Rows of other firmware's timestamps, as exchanges."""

import functools
import operator
import re
from collections.abc import Sequence
from decimal import Decimal

from psds.core.errors import PsdsError, say_nothing
from psds.core.exchange import OK, Exchange, Frame
from psds.core.ranges import RangeRecord
from psds.core.ticks import COUNTER_BITS, TICKS_PER_S, elapsed, nearest
from psds.estimators import Estimator
from psds.estimators.limits import IMPLAUSIBLE
from psds.files.columns import FINAL, SECOND_RESPONSE, SINGLE_SIDED
from psds.files.source import Computing
from psds.files.tables.links import SELF_LINK, Links
from psds.files.tables.numbers import THOUSANDS, plain_number, tidy
from psds.files.tables.ranges import level_of, possible_levels
from psds.files.tables.table import Row, Table, TableError

_LEVELS = ("rx_dbm", "first_path_dbm", "carrier_offset_ppm")
_CHECKS = {"round_ticks": (0, 3), "reply_ticks": (1, 2)}  # logged differences, and the stamps that they span
_MAX_ASYMMETRY_M = 0.1

_SHORT_BITS = 32
_WIDEST_BITS = 64  # some loggers unwrap the counter
_HEX = re.compile(r"[0-9a-fA-F]+")
_HEX_ONLY = re.compile(r"(?!\d+[eE]\d\d?$)\d*[a-fA-F][0-9a-fA-F]*")
_SHORTEST_ROUNDED = 10**8  # a spreadsheet shows shorter numbers in full
# A named tuple's own constructor is a Python call, and these run four times a row.
_new_frame = functools.partial(tuple.__new__, Frame)
_new_exchange = functools.partial(tuple.__new__, Exchange)


class StampReader:
    """`how.reply_ms` holds the rough times between frames, for those longer than a 32-bit counter's wrap."""

    def __init__(self, table: Table, links: Links, how: Computing) -> None:
        self._table = table
        bits, reply_ms = how.bits, how.reply_ms
        self._bits = bits
        self._lowest, self._highest = -(2 ** ((bits or _WIDEST_BITS) - 1)), 2 ** (bits or _WIDEST_BITS) - 1
        self._reply_ticks = [round(ms * TICKS_PER_S / 1000) for ms in reply_ms]
        self._third = _third_frame(table)
        self._columns = SINGLE_SIDED + self._third
        self._stamp_cells = operator.itemgetter(*(table.index[name] for name in self._columns))
        self._base = 16 if self._looks_hex() else 10
        self._has_levels = any(name in table for name in _LEVELS)
        self._has_time = "time_s" in table
        self._status_of = table.status_of
        self._ends = links.ends
        self._checks = [(name, table.index[name], *ends) for name, ends in _CHECKS.items() if name in table]
        if len(reply_ms) not in (0, len(self._columns) // 2 - 1):
            frames = "three frames, so two reply times" if self._third else "two frames, so one reply time"
            raise PsdsError(f"{table.name} has {frames}", "Give `reply_ms` once for each, in order")
        if table.reading.columns.get("distance_m"):
            table.reading.warn("The distances are computed from the timestamps, so `columns` distance_m is not used.")
        self.method = self._choose_method(how.method)
        self._estimate = Estimator(self.method, warn=table.reading.warn).record
        # The symmetric formulas are given as asked, with one warning if the reply times do not suit them.
        self._asymmetric = Estimator("ads", warn=say_nothing) if self.method in ("sds", "psds") else None

    def ranges(self, row: Row) -> tuple[RangeRecord]:
        result = self._estimate(exchange := self._exchange(row))
        if self._asymmetric and result.distance_m is not None:
            error_m = abs(result.distance_m - (self._asymmetric.record(exchange).distance_m or result.distance_m))
            if error_m > _MAX_ASYMMETRY_M:
                self._asymmetric = None
                self._table.reading.warn(
                    f"The two reply times differ, which puts {self.method} {error_m:.2f} m off. Use `method` ads."
                )
        return (result,)

    def _choose_method(self, asked: str | None) -> str:
        name = self._table.name
        if not self._third:
            corrected = "carrier_offset_ppm" in self._table
            if asked in (None, "twr") or (asked == "psds-fit" and corrected):
                return asked or ("psds-fit" if corrected else "twr")
            raise PsdsError(
                f"{asked} needs a third frame to cancel the clock error, and {name} has only a poll and a response",
                "Use `method` twr, or name the third frame's columns: final_tx and final_rx, or resp2_tx and resp2_rx",
            )
        if asked in ("sds", "psds") and self._third == SECOND_RESPONSE:
            raise PsdsError(
                f"{asked} needs a round trip from each side, and in {name} the responder sends twice",
                "Use `method` ads",
            )
        return asked or "ads"

    def _exchange(self, row: Row) -> Exchange:
        time_s = row.time_s() if self._has_time else None
        initiator, responder = self._ends(row)
        if self._status_of and (status := self._status_of(row)) != OK:
            return Exchange(time_s, initiator, responder, status, 1)
        if initiator == responder is not None:
            return Exchange(time_s, initiator, responder, SELF_LINK, 1)
        rx_dbm = first_path_dbm = carrier_ppm = None
        if self._has_levels:
            rx_dbm, first_path_dbm = level_of(row, "rx_dbm"), level_of(row, "first_path_dbm")
            carrier_ppm = row.number("carrier_offset_ppm")
            if not possible_levels(rx_dbm, first_path_dbm):
                return Exchange(time_s, initiator, responder, IMPLAUSIBLE, 1, (), rx_dbm, first_path_dbm)
        frames, bits = self._frames(row)
        return _new_exchange(
            (time_s, initiator, responder, OK, 1, frames, rx_dbm, first_path_dbm, carrier_ppm, 0, bits)
        )

    def _frames(self, row: Row) -> tuple[tuple[Frame, ...], int]:
        """The frames, and the width of their stamps."""
        cells = self._stamp_cells(row.cells)
        try:
            stamps = list(map(int, cells)) if self._base == 10 else [int(cell, 16) for cell in cells]
        except ValueError:
            read = [self._stamp(row, name) for name in self._columns]
            stamps = [stamp for stamp in read if stamp is not None]
            if len(stamps) < len(read):
                return self._paired(read), self._width(row, stamps or [0])
        bits = self._width(row, stamps)
        for name, at, earlier, later in self._checks:
            ticks = elapsed(stamps[later], stamps[earlier], bits)
            if row.cells[at] != str(ticks) and nearest((self._stamp(row, name) or ticks) - ticks, _SHORT_BITS):
                raise row.error(f"the timestamps disagree with {row.table.header[at]}", "Correct or delete that row")
        if self._reply_ticks:
            return self._paired(self._unwrapped(stamps, bits)), COUNTER_BITS
        return self._paired(stamps), bits

    def _paired(self, stamps: Sequence[int | None]) -> tuple[Frame, ...]:
        poll, response = _new_frame((True, stamps[0], stamps[1])), _new_frame((False, stamps[2], stamps[3]))
        if not self._third:
            return poll, response
        return poll, response, _new_frame((self._third is FINAL, stamps[4], stamps[5]))

    def _width(self, row: Row, stamps: list[int]) -> int:
        """Stamps that all fit 32 bits have the same differences on a counter of either width."""
        ordered = sorted(stamps)  # quicker than min and max
        low, high = ordered[0], ordered[-1]
        if high < 2**32 and low >= -(2**31) and self._bits != COUNTER_BITS:
            return _SHORT_BITS
        if low < self._lowest or high > self._highest:
            raise row.error(
                f"a timestamp does not fit in {self._bits or _WIDEST_BITS} bits", "Check `bits`, or leave it out"
            )
        return COUNTER_BITS

    def _unwrapped(self, stamps: list[int], bits: int) -> list[int]:
        # Each reply time lies between two stamps on the one clock, and two on the other.
        spans = [((1, 2), (0, 3)), ((3, 4), (2, 5)) if self._third is FINAL else ((2, 4), (3, 5))]
        for rough, pairs in zip(self._reply_ticks, spans, strict=False):
            for earlier, later in pairs:
                expected = stamps[earlier] + rough
                stamps[later] = expected + nearest(stamps[later] - expected, bits)
        return stamps

    def _looks_hex(self) -> bool:
        """Whether the stamps are hex without 0x."""
        rows = [row.cells for row in self._table.sample]
        cells = [cell.strip() for cells in rows for cell in self._stamp_cells(cells) if _HEX.fullmatch(cell.strip())]
        return 2 * sum(bool(_HEX_ONLY.fullmatch(cell)) for cell in cells) > len(cells)

    def _stamp(self, row: Row, column: str) -> int | None:
        cell = row.text(column)
        try:
            return int(cell.removesuffix(".0"), 16 if "x" in cell or "X" in cell else self._base)
        except ValueError:
            pass
        cell = tidy(cell)[:40]
        try:
            if cell.lower().startswith("0x"):
                return int(cell, 16)
            if THOUSANDS.fullmatch(cell) and not cell.endswith("000"):  # a stamp has no fraction
                return int(cell[:-4] + cell[-3:])
            text = plain_number(cell, self._table.decimal_mark or self._table.learn_mark(cell, row.cells))
            if text is None:
                return None
            value = Decimal(text)
            if value.adjusted() > 20 or value != int(value):
                raise ValueError
        except (ValueError, ArithmeticError):
            raise row.error(
                f"{column} {cell!r} is not a whole number of ticks", "Log the radio's raw timestamps"
            ) from None
        if int(value.as_tuple().exponent) <= 0:
            return int(value)
        error = row.error(
            f"{column} is {cell}: a spreadsheet has rounded the timestamps, and the distance was in the lost digits",
            "Use the original log, or import its timestamp columns as text before saving",
        )
        raise TableError(*error.args) if _SHORTEST_ROUNDED <= abs(value) <= 1.1 * 2**COUNTER_BITS else error


def _third_frame(table: Table) -> tuple[str, ...]:
    present = [pair for pair in (FINAL, SECOND_RESPONSE) if any(name in table for name in pair)]
    if len(present) > 1:
        cause = f"{table.name} has columns for both a final frame and a second response"
        raise PsdsError(cause, "Keep final_tx and final_rx, or resp2_tx and resp2_rx")
    for name in present[0] if present else ():
        if name not in table:
            raise PsdsError(f"{table.name} has half of a third frame: no column {name}", f"Add `columns` {name}=THEIRS")
    return present[0] if present else ()
