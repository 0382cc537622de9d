"""The lines in which each firmware prints its ranges. All of them print addresses in hex, and lengths in metres."""

import re
from collections.abc import Callable
from typing import NamedTuple

from psds.core.anchors import Point

_NUMBER = r"-?\d{1,9}\.\d{1,9}"
_HEX = r"[0-9A-Fa-f]{1,4}"
_PANS_NUMBER = r"(-?\d{1,9}\.\d\d)"

# The DW1000Ranging examples:  from: 1782<tab> Range: 2.31 m<tab> RX power: -78.12 dBm
_ARDUINO = re.compile(
    rf"from: ?({_HEX})[\s,;]+Range: ?({_NUMBER}) ?m\b(?:[\s,;]+RX power: ?({_NUMBER}) ?dBm)?", re.IGNORECASE
)
# 1151[5.00,8.00,2.25]=6.48 for each anchor, then perhaps le_us=2576 est[2.57,1.98,1.68,100]
_LES = re.compile(rf"(?<![^\s>\]])([0-9A-Fa-f]{{4}})\[{','.join([_PANS_NUMBER] * 3)}\]={_PANS_NUMBER}(?!\S)")
# DIST,4, then AN0,1151,5.00,8.00,2.25,6.44 for each anchor, then perhaps POS,2.55,2.01,1.71,98
_LEC = re.compile(rf",AN\d{{1,2}},([0-9A-Fa-f]{{4}}),{','.join([_PANS_NUMBER] * 4)}(?=,AN|,POS|[,\s]*$)")
_LEC_SEPARATOR = re.compile(r"[,;\t] ?")  # after a trip through a spreadsheet
_LEC_START = re.compile(r"DIST,(\d{1,2})(?=,AN|\s*$)")
# {"links":[{"A":"1782","R":"2.2"},{"A":"1783","R":"1.8"}]}, which Python's print shows with single quotes
_MAKERFABS = re.compile(rf"""\{{\s*["']A["']:\s*["']({_HEX})["'],\s*["']R["']:\s*["']?({_NUMBER})["',}}]""")


class Measurement(NamedTuple):
    anchor: str
    distance_m: float | None
    rx_dbm: float | None = None
    position: Point | None = None


class Format(NamedTuple):
    name: str
    start: re.Pattern[str]  # finds where the firmware's own text starts, also in a line that is garbled
    parse: Callable[[str], list[Measurement] | None]  # None for a garbled line
    period_s: float  # between two ranges to one anchor, as the firmware is shipped


def _arduino(line: str) -> list[Measurement] | None:
    found = [Measurement(at, float(far), float(dbm or 0) or None) for at, far, dbm in _ARDUINO.findall(line)]
    return found or None


def _placed(items: list[tuple[str, ...]], expected: int) -> list[Measurement] | None:
    """A DWM1001 that prints too fast splices its lines, so nothing is taken from one that does not add up."""
    found = [Measurement(at, float(far), None, (float(x), float(y), float(z))) for at, x, y, z, far in items]
    return found if len(found) == expected == len({each.anchor for each in found}) else None


def _les(line: str) -> list[Measurement] | None:
    return _placed(_LES.findall(line), line.count("]="))


def _lec(line: str) -> list[Measurement] | None:
    line = _LEC_SEPARATOR.sub(",", line.replace('"', ""))
    start = _LEC_START.search(line)
    return _placed(_LEC.findall(line), int(start[1])) if start and line.count(",AN") == int(start[1]) else None


def _makerfabs(line: str) -> list[Measurement] | None:
    # An anchor is listed with 0.0 from when it is found until its first range.
    found = [Measurement(at, float(far) or None) for at, far in _MAKERFABS.findall(line)]
    return found if len(found) == len(re.findall(r"""["']A["']""", line)) and "]" in line else None


# Makerfabs' tag prints the first kind too. Its JSON repeats those ranges, averaged and rounded, so it comes last.
FORMATS = (
    Format("arduino-dw1000", re.compile(r"from: ?\w{0,8}[\s,;]{1,20}Range:", re.IGNORECASE), _arduino, 0.1),
    Format("DWM1001 les", re.compile(r"\w{0,4}\[[-\d.,]{5,40}\]="), _les, 0.1),
    Format("DWM1001 lec", re.compile(r'DIST"?[,;\t][ "]?\d|,AN\d,\w{4},'), _lec, 0.1),
    Format("Makerfabs JSON", re.compile(r"""\{\s?["']links["']:|\[?\{\s?["']A["']:"""), _makerfabs, 1.0),
)
