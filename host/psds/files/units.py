"""Units of length and time, as column names spell them."""

import functools
import re
from typing import NamedTuple


class Unit(NamedTuple):
    word: str  # for messages
    per_base: float  # how many make a metre, or a second
    spellings: str


LENGTHS = {
    "m": Unit("metres", 1.0, "m meter meters metre metres"),
    "cm": Unit("centimetres", 1e2, "cm centimeter centimeters centimetre centimetres"),
    "mm": Unit("millimetres", 1e3, "mm millimeter millimeters millimetre millimetres"),
    "km": Unit("kilometres", 1e-3, "km kilometer kilometers kilometre kilometres"),
    "ft": Unit("feet", 1 / 0.3048, "ft foot feet"),
    "in": Unit("inches", 1 / 0.0254, "in inch inches"),
    "yd": Unit("yards", 1 / 0.9144, "yd yard yards"),
}
TIMES = {
    "s": Unit("seconds", 1.0, "s sec secs second seconds"),
    "ms": Unit("milliseconds", 1e3, "ms msec msecs milli millis millisec millisecond milliseconds"),
    "us": Unit("microseconds", 1e6, "us usec usecs micro micros microsec microsecond microseconds"),
    "ns": Unit("nanoseconds", 1e9, "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds"),
    "min": Unit("minutes", 1 / 60, "min mins minute minutes"),
    "days": Unit("days", 1 / 86400, "days"),
}
UNITS = LENGTHS | TIMES
_BY_SPELLING = {spelling: symbol for symbol, unit in UNITS.items() for spelling in unit.spellings.split()}
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\b[a-z])(?=[A-Z][a-z])")  # but not in mS
_WORD = re.compile(r"[^\W\d_]+|[0-9]+")
_JOINED = re.compile(rf"(distance|dist|range|timestamp|time)({'|'.join(_BY_SPELLING)})")
_NEVER_WORDS = ("mm", "cm", "km", "ft", "ms", "ns")
_MAX_NAME_CHARS = 200


def unit_for(ours: str, text: str) -> str | None:
    """The unit in `text`, if it is of the kind that our column holds."""
    unit = split_name(text)[1]
    return unit if unit in (TIMES if ours.endswith("_s") else LENGTHS if ours.endswith("_m") else ()) else None


@functools.lru_cache(4096)
def split_name(name: str) -> tuple[tuple[str, ...], str | None]:
    """The words of a column's name and its unit: "distanceCm" gives ("distance",) and "cm"."""
    text = name[:_MAX_NAME_CHARS].strip().removeprefix("field.")  # as rostopic starts every name
    words = _WORD.findall(_CAMEL_HUMP.sub(" ", text).casefold().replace("\u03bc", "u"))
    if words and (joined := _JOINED.fullmatch(words[-1])):
        words[-1:] = [joined[1]] if joined[2] == "s" else joined.groups()  # "ranges" is a plural
    if not words or words[-1] not in _BY_SPELLING:
        inner = next((word for word in words[1:] if word in _NEVER_WORDS), None)  # distance_cm_raw
        return tuple(word for word in words if word != inner), inner
    unit = _BY_SPELLING[words.pop()]
    return tuple(words[:-1] if words[-1:] == ["in"] else words), unit
