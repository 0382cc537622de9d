"""Recognising a header that has a distance column for each anchor."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from psds.files.columns import DISTANCE_WORDS, ID_WORDS, holds_distance, usual_column
from psds.files.naming import spelling_key
from psds.files.units import LENGTHS, split_name

_ANCHOR = ("anchors", "anchor", "anc", "an", "beacon", "nodes", "node", "responder")
_IDS = (*ID_WORDS, "ids", "addresses", "addrs", "names", "macs", "ancid")
_FILLER = ("to", "uwb", "arr", "array", "all", "data", "measurements", "links", "a")
_UNIT = "|".join(unit.spellings.replace(" ", "|") for unit in LENGTHS.values())
_BEFORE = "|".join((*DISTANCE_WORDS, *_ANCHOR[:3], "to", "uwb"))
_AROUND_NODE = re.compile(
    rf"(?:field\.)?(?P<before>(?:(?:{_BEFORE})[\W_]+|(?:distance|dist|range)(?=(?-i:[A-Z])))*)(?P<node>.+?)"
    rf"(?P<after>[\W_]+(?:{'|'.join(DISTANCE_WORDS[:-2])}))?(?:[\W_]+(?:{_UNIT})\W*)?",
    re.IGNORECASE,
)
_SHORT_NAME = re.compile(r"(A|AN|B|BS)\d{1,3}", re.IGNORECASE)
_ADDRESS = re.compile(r"0x[0-9a-f]{1,4}|[0-9a-f]{4}|[0-9]{1,5}", re.IGNORECASE)
_MAX_NAME_CHARS = 100


class AnchorColumn(NamedTuple):
    at: int
    anchor: str  # its spelling
    is_slot: bool = False  # `anchor` is a number such as the 2 of range2, which may only count the columns
    id_at: int | None = None  # the column that names the anchor on each row, if there is one


def anchor_columns(header: Sequence[str], listed: Collection[str]) -> list[AnchorColumn]:
    """The distance columns, if the header has one for each anchor. `listed` are the spellings in the anchor table."""
    keys = set(map(spelling_key, listed))
    headed = any(usual_column(header, role) is not None for role in ("time_s", "initiator", "tag", "node"))
    columns: list[AnchorColumn] = []
    ids: dict[str, int] = {}
    bare: dict[str, int] = {}  # anchor1 holds the id if there is a range1, and otherwise the distance
    for at, name in enumerate(header):
        words = split_name(name)[0]
        numbers = [word for word in words if word.isdigit()]
        rest = set(words) - {*numbers, *_FILLER}
        parts = _AROUND_NODE.fullmatch(name[:_MAX_NAME_CHARS])
        if not parts:
            continue
        node, labelled = parts["node"], bool(parts["before"] or parts["after"])
        if _SHORT_NAME.fullmatch(node) or (spelling_key(node) in keys and not node.isdigit()):
            columns.append(AnchorColumn(at, node))
        elif len(numbers) == 1 and (rest or "data" in words) and rest <= {*DISTANCE_WORDS, *_ANCHOR, *_IDS}:
            if not rest.isdisjoint(_IDS):
                ids[numbers[0]] = at
            elif rest and rest.isdisjoint(DISTANCE_WORDS):
                bare[numbers[0]] = at
            else:
                columns.append(AnchorColumn(at, numbers[0], is_slot=True))
        elif _ADDRESS.fullmatch(node) and (labelled or headed or node.lower().startswith("0x")):
            columns.append(AnchorColumn(at, node))
    ids = bare | ids
    slots = {column.anchor for column in columns if column.is_slot}
    columns = [column._replace(id_at=ids.get(column.anchor)) for column in columns]
    columns += [AnchorColumn(at, number, is_slot=True) for number, at in bare.items() if number not in slots]
    # One column is too weak a sign, unless its name is as plain as "0x6a11 Range".
    alone = len(columns) == 1 and columns[0].anchor.lower().startswith("0x") and holds_distance(header[columns[0].at])
    return sorted(columns) if len(columns) > 1 or alone else []
