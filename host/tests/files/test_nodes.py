"""Named and hex nodes, wide tables and anchor tables."""

import copy
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.core.addresses import MAX_ADDRESS, Label, Name, node_key, parse_node
from psds.core.errors import PsdsError
from psds.files.reader import Reader


def anchor_table(*names):
    return "address,x_m,y_m,z_m\n" + "".join(f"{name},{at},0,0\n" for at, name in enumerate(names))


def ranges_to(*names, tag="11"):
    return "initiator,responder,distance_m\n" + "".join(f"{tag},{name},5\n" for name in names)


def places(log):
    return [log.anchors[row.responder][0] for row in log.rows]


def test_names_keep_their_spelling_and_ignore_case(load):
    log = load(
        ranges_to("Kitchen", "A10", "cafe", "12", "A2", tag="T1"), anchor_table("kitchen", "a10", "cafe", 12, "A2")
    )
    assert places(log) == [0, 1, 2, 3, 4]
    assert [f"{node}" for node in sorted(row.responder for row in log.rows)] == ["12", "A2", "A10", "cafe", "Kitchen"]
    assert log.reader.nodes("t1,11-12") == (log.rows[0].initiator, 11, 12)


@pytest.mark.parametrize(
    ("heard", "listed"),
    [
        (("1516", "0E15"), ("1516", "0E15")),
        (("1516",), ("1516", "0E15")),
        (("1516", "e15"), ("1516", "0E15")),
        (("1516", "0E15"), ("1516",)),
        (("1516", "1517"), ("0x1516", "0x1517")),
        (("1516", "0E15"), (0x1516, 0xE15)),
        (("1516",) * 30_000 + ("0E15",), ("1516",)),
    ],
)
def test_one_bare_hex_address_makes_the_others_hex(load, heard, listed):
    log = load(ranges_to(*heard), anchor_table(*listed))
    assert (log.rows[0].initiator, log.rows[0].responder, log.responders[0]) == (11, 0x1516, "1516")
    assert next(iter(log.anchors)) == log.reader.node("1516") == 0x1516


@pytest.mark.parametrize("heard", [("81", "82"), ("A1", "B2"), ("10", "100")])
def test_short_addresses_are_hex_if_only_that_finds_the_anchors(load, heard):
    log = load(ranges_to(*heard), anchor_table(*(f"0x{name}" for name in heard)))
    assert (log.rows[0].initiator, log.responders, places(log)) == (11, list(heard), [0, 1])


@pytest.mark.parametrize("one_pass", [False, True])
def test_late_hex_counts_for_every_kind_of_output(tmp_path, one_pass):
    path, said = tmp_path / "log.csv", []
    path.write_text(ranges_to(*["10"] * 300, "0A", tag="1"))
    with Reader(warn=said.append).open(path, one_pass=one_pass) as source:
        assert ([row.responder for row in source.ranges], said) == ([16] * 300 + [10], [])


def test_tags_do_not_become_hex_anchors(load):
    log = load("initiator,responder,distance_m\n10,16,5\n11,17,5\n", anchor_table("0x10", "0x11"))
    assert ([row.initiator for row in log.rows], places(log)) == ([10, 11], [0, 1])


def test_decimal_stays_decimal(load):
    log = load(ranges_to("16", "0x11", "18.0", tag="10"), anchor_table("0x10", 17, 18))
    assert (log.rows[0].initiator, log.responders, places(log)) == (10, ["16", "17", "18"], [0, 1, 2])


def test_hex_that_a_spreadsheet_made_a_number_is_damage(load):
    log = load(ranges_to("178A", "1.00E+15"))
    assert log.statuses == ["ok", "damaged"]


def test_a_surveys_doubts_are_repeated(load):
    assert "anchor 8 as doubtful" in load(ranges_to(1), "address,x_m,y_m,status\n1,0,0,ok\n8,4,0,ambiguous\n").said


def test_ranges_may_use_the_anchor_tables_names(load):
    log = load(ranges_to("hall", "door"), "address,x_m,y_m,name\n1,0,0,door\n2,4,0,hall\n")
    assert places(log) == [4, 0]


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.text("aA0x1 _-.,=ßé\n", max_size=8) | st.integers(-5, 70_000).map(str))
def test_a_node_survives_being_stored(text):
    try:
        node = parse_node(text)
    except PsdsError:
        return
    assert isinstance(node, Name) == (node > MAX_ADDRESS)
    for same in (parse_node(node_key(node)), pickle.loads(pickle.dumps(node)), copy.deepcopy(node)):
        assert (same, str(same)) == (node, str(node))


def test_hex_prints_as_it_was_spelled():
    node = Label(0xE15, "0E15")
    assert (f"{node:>5}", f"{node:d}", parse_node(node_key(node))) == (" 0E15", "3605", 0xE15)


APART = "initiator,responder,distance_m\n" + "".join(f"{tag},{end},5\n" for tag in (0, 1, 9) for end in (0, 1, 2))


def test_tags_and_anchors_numbered_apart(load):
    log = load(APART)
    tags = {row.initiator for row in log.rows}
    assert tags.isdisjoint(row.responder for row in log.rows)
    assert (sorted(map(str, tags)), set(log.statuses)) == (["0", "1", "9"], {"ok"})
    assert log.reader.node("0", tag=True) == log.rows[0].initiator != log.reader.node("0")
    assert load(ranges_to(2, tag=0), known=map(parse_node, map(node_key, tags))).rows[0].initiator in tags


def test_a_moving_tag_is_not_the_anchor_of_its_number(load):
    content = "time,anchor,tag,range\n0,2,1,5\n1,3,1,5\n"
    assert load(content, anchor_table(1, 2, 3), tracking=True).rows[0].initiator != 1
    assert load(content, anchor_table(1, 2, 3)).rows[0].initiator == 1


@pytest.mark.parametrize("extra", ["2,2,5\n", "1,1,0\n2,2,0\n" * 20])
def test_one_garbled_row_or_a_diagonal_does_not_split_the_nodes(load, extra):
    log = load("initiator,responder,distance_m\n" + "1,2,5\n2,3,5\n" * 20 + extra)
    assert (log.rows[0].responder, log.rows[1].initiator, log.statuses[-1]) == (2, 2, "self_link")


@pytest.mark.parametrize(
    ("header", "row", "listed"),
    [
        ("time,A1,A2", "1,3,4", ("A1", "A2", "A0")),
        ("time,A1,A2", "1,3,4", (1, 2, 3)),
        ("time,d1,d2", "1,3,4", ("A1", "A2", "A3")),
        ("time,A0,A1", "1,3,4", (1, 2)),
        ("time,Anchor 1 (cm),Anchor 2 (cm),anchor1_rssi", "1,300,400,-80", (1, 2)),
        ("time,dist_178A_mm,dist_1782_mm", "1,3000,4000", ("178A", "1782")),
        ("time,range_1782,range_1783", "1,3,4", ("0x1782", "0x1783")),
        ("time,1,2", "1,3,4", (1, 2)),
        ("time,door,hall_m,x", "1,3,4,9", ("door", "hall")),
        ("%time,field.header.seq,field.ranges0,field.ranges1", "1000000000,7,3,4", (1, 2)),
        ("%time,field.dis_arr0,field.dis_arr1", "1000000000,3,4", (0, 1, 2)),
        ("%time,field.nodes0.id,field.nodes0.dis,field.nodes1.id,field.nodes1.dis", "1000000000,8,3,5,4", (8, 5)),
        ("time,anchor1,range1,anchor2,range2", "1,8,3,5,4", (8, 5)),
    ],
)
def test_one_column_for_each_anchor(load, header, row, listed):
    log = load(f"{header}\n{row}\n", anchor_table(*listed), tracking=True)
    assert (log.times, log.distances, places(log)) == ([1, 1], [3, 4], [0, 1])


def test_a_matrix_of_every_pair(load):
    rows = load("from,1,2,3\n1,0,3,4\n2,3,0,5\n").rows
    assert [(*row[1:3], row.distance_m) for row in rows] == [(1, 2, 3), (1, 3, 4), (2, 1, 3), (2, 3, 5)]
    assert load("from,A1,A2,door\ndoor,3,4,0\nA1,0,5,3\n").responders == ["A1", "A2", "A2", "door"]
    rows = load("tag,1,2\n2,3,4\n").rows
    assert rows[0].initiator == rows[1].initiator != rows[1].responder


def test_a_wide_tables_tags_and_gaps(load):
    log = load("time,id,A1,A2\n0,1,3,\n0,2,0,4\n1,1,x,5\n", anchor_table(1, 2), tracking=True)
    assert [(str(row.initiator), row.distance_m) for row in log.rows] == [("1", 3), ("2", 4), ("1", None), ("1", 5)]
    assert log.rows[0].initiator not in log.anchors
    assert log.reader.left_out.summary() == "Left out 2 rows: 2 for an anchor that did not answer."


@pytest.mark.parametrize(
    ("table", "unit", "has_z"),
    [
        ("id,x,y\n1,0,0\n2,4,3\n", None, False),
        ("Anchor;X (mm);Y (mm);Z (mm)\n1;0;0;0\n2;4000;3000;0\n", None, True),
        ("name,posX,posY,height\n1,0,0,0\n2,400,300,0\n", "cm", True),
        ("id,x,y,z\n1,0,0,\n2,4,3,\n", "mm", False),
    ],
)
def test_anchor_tables(load, table, unit, has_z):
    anchors = load(ranges_to(1), table, distance_unit=unit).anchors
    assert (anchors, anchors.has_z) == ({1: (0, 0, 0), 2: (4, 3, 0)}, has_z)


@pytest.mark.parametrize("columns", [{}, {"x_m": "lon", "y_m": "lat"}])
def test_anchors_in_degrees(load, columns):
    anchors = load(
        ranges_to(1), "id,lat,lon\n1,60,179.9995\n2,60.001,179.9995\n3,60,-179.9995\n", columns=columns
    ).anchors
    # At 60 degrees, a degree of latitude is 111,412 m and a degree of longitude 55,800 m.
    assert math.dist(anchors[2], (0, 111.412, 0)) < 0.002
    assert math.dist(anchors[3], (55.8, 0, 0)) < 0.002
    assert anchors.origin == (60, 179.9995)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("id,x,y\n1,0,0\n2,4000,3000\n", "`distance_unit`"),
        ("id,x,y\n1,8.6544,49.8773\n2,8.6547,49.8771\n", "look like degrees"),
        ("id,lat,lon\n1,4952.63,839.26\n", "decimal degrees"),
        ("id,x,y,z\n1,0,0,1\n2,4,3,\n", "line 3: z_m is empty"),
        ("id,x,y\n1,0,0\n2,4,3\nTotal,4,3\n", "line 4: the row sums up"),
        ("id,x\n1,0\n", "no column y_m"),
    ],
)
def test_anchor_tables_that_would_be_misread(load, table, words):
    with pytest.raises(PsdsError, match=words):
        load(ranges_to(1), table)
