"""Which of a table's columns is which of ours."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence

from psds.files.units import split_name, unit_for

ENDS = ("initiator", "responder")
SINGLE_SIDED = ("poll_tx", "poll_rx", "resp_tx", "resp_rx")
FINAL = ("final_tx", "final_rx")
SECOND_RESPONSE = ("resp2_tx", "resp2_rx")
STAMP_COLUMNS = (*SINGLE_SIDED, *FINAL, *SECOND_RESPONSE, "carrier_offset_ppm", "round_ticks", "reply_ticks")
QUALIFIERS = ("valid", "unit", "date", "mask")  # these change what the other columns mean
DISTANCE_WORDS = ("distances", "distance", "ranges", "range", "dist", "dis", "d", "r")
_NUMBERING = re.compile(r"0x[0-9a-fA-F]+|[0-9]+")
_NOT_WORD = re.compile(r"[\W_]+")
# The names in Decawave's ranging examples, which most logs of timestamps copy.
_DECAWAVE = {
    **{f"{frame}_{end}": f"{frame}_{end}_ts" for frame in ("poll", "resp", "final", "resp2") for end in ("tx", "rx")},
    "round_ticks": "rtd_init",
    "reply_ticks": "rtd_resp",
}
ID_WORDS = ("id", "address", "addr", "name", "number", "no", "num", "nr", "index", "idx", "mac", "label")


def _nodes(stems: str) -> list[str]:
    return [stem + suffix for stem in stems.split() for suffix in ("", *ID_WORDS)]


def _axis(axis: str) -> list[str]:
    words = ("pos", "position", "coord", "coordinate", "anchor", "loc", "location")
    in_list = [f"{word}{'xyz'.index(axis)}" for word in (*words[:4], "location", "coords", "coordinates", "xyz")]
    return [axis, *(word + axis for word in words), *(axis + word for word in words), *in_list]


def _listed(names: str) -> list[str]:
    return names.split()


# Names without their unit, spaces or punctuation. Of two in one table, the earlier here is taken.
_USUAL = {
    "time_s": _listed(
        "time timestamp t ts stamp datetime unixtime unixtimestamp epochtime unix epoch elapsed elapsedtime "
        "hosttime systemtime systime pctime localtime utctime timeutc timestamputc utc timeofday clock uptime rostime "
        "timeelapsed headerstamp logtime reltime relativetime timesincestart date"
    ),
    "distance_m": _listed(
        "distance range dist measureddistance measuredrange distancemeasured rangemeasured uwbdistance uwbrange "
        "measured measurement dis rng rawdistance rawrange distanceraw rangeraw d"
    ),
    "true_m": _listed("true truedistance truerange truedist truth groundtruth actualdistance realdistance actual"),
    "initiator": _nodes("initiator from source src sender"),
    "responder": _nodes("responder to destination dest dst target receiver peer remote"),
    "tag": [*_nodes("tag mobile rover"), "tid"],
    "anchor": [*_nodes("anchor anc beacon base basestation station"), "aid"],
    "node": [*_nodes("node device dev module board"), *ID_WORDS[:3], "mac", "macaddress", "shortaddress", "uid", "eui"],
    "valid": _listed("valid isvalid validity rangevalid distancevalid ok isok success"),
    "unit": _listed("unit units distanceunit rangeunit distunit"),
    "date": ["date"],
    "x_m": [*_axis("x"), "east", "easting"],
    "y_m": [*_axis("y"), "north", "northing"],
    "z_m": [*_axis("z"), "height", "h", "up", "altitude", "alt", "elevation"],
    "latitude": _listed("latitude lat latitudedeg latdeg latitudedegrees"),
    "longitude": _listed("longitude lon lng long longitudedeg londeg lngdeg longdeg longitudedegrees"),
}
_USUAL["address"] = [*ID_WORDS[1:3], *_USUAL["anchor"], *_USUAL["node"], "name", "label"]
_ALL_USUAL = {name for names in _USUAL.values() for name in names}
_RANKS = {ours: {name: rank for rank, name in reversed(list(enumerate(names)))} for ours, names in _USUAL.items()}


def column_key(name: str) -> str:
    """A column's name without case or punctuation, so that "Distance (m)" is distance_m."""
    return _NOT_WORD.sub("_", name.casefold()).strip("_")


def unit_in_name(ours: str, name: str) -> str | None:
    """The unit that their `name` gives to our column, if it gives one of the right kind."""
    if ours == "time_s" and name.strip() in ("%time", "field.header.stamp"):
        return "ns"  # rostopic echo -p
    return unit_for(ours, name)


def named_columns(header: Sequence[str], column_map: Mapping[str, str]) -> dict[str, int]:
    """The position of each column under its own name, or under ours where `column_map` gives it one."""
    own = {key: at for at, name in reversed(list(enumerate(header))) if (key := column_key(name))}
    mapped = {ours: own[theirs] for ours, theirs in column_map.items() if theirs in own}
    plain = {key: at for key, at in own.items() if key not in QUALIFIERS}  # which may be another column's usual name
    index = {ours: own[theirs] for ours, theirs in _DECAWAVE.items() if theirs in own} | plain | mapped
    return {ours: at for ours, at in index.items() if column_map.get(ours) != ""}


def usual_column(header: Sequence[str], role: str, taken: Collection[int] = ()) -> int | None:
    """The position of the column that has one of the usual names for `role`."""
    ranks, found = _RANKS[role], []
    for at, name, words, unit in _usual_names(tuple(header)):
        if at in taken or (unit and not unit_in_name(role, name)) or (role == "true_m" and not unit):
            continue
        if not words and unit and role in ("time_s", "distance_m"):  # just "millis" or "cm"
            found.append((len(ranks), False, at))
        elif (rank := ranks.get("".join(words))) is not None:
            found.append((rank, not unit, at))
    return min(found)[2] if found else None


@functools.lru_cache(64)
def _usual_names(header: tuple[str, ...]) -> list[tuple[int, str, tuple[str, ...], str | None]]:
    """The columns that have any usual name, with its words and unit. A header may have thousands of others."""
    parts = ((at, name, *split_name(name)) for at, name in enumerate(header))
    return [(at, name, words, unit) for at, name, words, unit in parts if not words or "".join(words) in _ALL_USUAL]


def usual_columns(header: Sequence[str], named: Mapping[str, int], wanted: Collection[str]) -> dict[str, int]:
    """Positions for those of the `wanted` columns that are not among the `named`, going by their usual names."""
    found: dict[str, int] = {}
    taken = {named[ours] for ours in wanted if ours in named}

    def take(role: str, *choices: str) -> None:
        free = [ours for ours in choices if ours in wanted and ours not in named and ours not in found]
        if free and (at := usual_column(header, role, taken)) is not None:
            found[free[0]] = at
            taken.add(at)

    for ours in _USUAL:
        if ours not in ("tag", "anchor", "node"):
            take(ours, ours)
    take("tag", *ENDS)
    take("anchor", *reversed(ENDS))
    # A plain "id" or "device" is the far end. Beside an anchor's column it could be anything, so it gets a warning.
    if "responder" not in {*named, *found} and "initiator" not in named:
        take("node", "responder")
    return found


def has_role(name: str, role: str) -> bool:
    return usual_column([name], role) is not None


def holds_distance(name: str) -> bool:
    """Whether the name is that of the distance, or of the distance to one anchor, as range2 and "0x6a11 Range" are."""
    words = [word for word in split_name(_NUMBERING.sub("", name))[0] if word != "to"]
    return has_role(name, "distance_m") or (len(words) == 1 and words[0] in DISTANCE_WORDS)


def holds_node(name: str) -> bool:
    return any(has_role(_NUMBERING.sub("", name), role) for role in (*ENDS, "tag", "anchor", "node"))
