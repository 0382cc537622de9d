"""A format is what one firmware prints: the built-in ones of formats.toml, or one made from the user's pattern."""

import functools
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psds.core.errors import PsdsError
from psds.files.sheets.patterns import Pattern, cleaned

Values = dict[str, str]
# What a terminal puts before each line: "09:30:00.250 -> " or "[2025-03-04 09:30:00] ".
_PREFIX = re.compile(r"\[[-\d:., /T]{3,40}\] ?|\d[-\d:., /T]{5,40}-> ?")


@dataclass(frozen=True)
class Format:
    """formats.toml explains the fields. The user's own format has no title."""

    name: str
    patterns: Sequence[str]
    title: str = ""
    sample: str = ""
    start: str = ""
    head: str = ""
    period_s: float = 0.1
    zero_is_no_answer: bool = False
    before_tables: bool = False

    @functools.cached_property
    def compiled(self) -> list[Pattern]:
        return [Pattern(pattern, loose=bool(self.title)) for pattern in self.patterns]

    @functools.cached_property
    def _marks(self) -> tuple[Pattern, Pattern]:
        return Pattern(self.start or self.compiled[0].prefix, loose=True), Pattern(self.head, loose=True)

    def parse(self, line: str) -> tuple[str, list[Values] | None]:
        """The text before the firmware's own, and the measurements: none for other text, and None if it is garbled."""
        if not self.title:
            return self._parse_own(cleaned(line))
        bare, (start, head) = cleaned(line, loose=True), self._marks
        starts = [match.start() for match in start.regex.finditer(bare)]
        if not starts:
            return "", []
        found = []
        for first, last in zip(starts, [*starts[1:], None], strict=True):
            piece = bare[first:last].strip()
            for pattern in self.compiled:
                if match := pattern.regex.match(piece):
                    found.append(pattern.values(match))
                    break
            else:
                return "", None
        if self.head and not ((count := head.regex.search(bare)) and int(head.values(count)["count"]) == len(found)):
            return "", None
        if "x_m" in found[0] and len({values["anchor"] for values in found}) < len(found):
            return "", None  # a DWM1001 that prints too fast splices its lines
        whole = cleaned(line) if starts[0] else ""
        return whole[: starts[0] + len(whole) - len(bare)], found

    def _parse_own(self, line: str) -> tuple[str, list[Values]]:
        [pattern] = self.compiled
        stamp = _PREFIX.match(line)
        for skipped in (stamp.end(), 0) if stamp else (0,):
            rest, found, before, at = line[skipped:], list[Values](), line[:skipped], 0
            while at < len(rest) and (match := pattern.regex.match(rest, at)) and match.end() > at:
                before += "" if found else match[1]
                found.append(pattern.values(match))
                at = match.end()
            if found and re.search(r"\d", rest):
                return before, found
        return "", []


@functools.cache
def known() -> dict[str, list[dict[str, Any]]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


@functools.cache
def built_in() -> list[Format]:
    return [Format(**entry) for entry in known()["lines"]]


def chosen_formats(pattern: str) -> list[Format]:
    """The user's pattern, or the built-in formats of that name, or all of them for "auto"."""
    if "{" in pattern:
        own = Format("the pattern", [pattern])
        if not own.compiled[0].names:
            raise PsdsError(f"The pattern {pattern!r} names no field", "Put {distance} where the distance is")
        return [own]
    if named := [each for each in built_in() if pattern.lower() in (each.name, "auto")]:
        return named
    names = ", ".join(dict.fromkeys(each.name for each in built_in()))
    cure = f"Describe a line, as in 'DIST: {{distance_m}} m', or give auto or one of {names}"
    raise PsdsError(f"{pattern!r} is neither a pattern with fields nor the name of a format", cure)
