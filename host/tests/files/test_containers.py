"""Several files at once, JSON of any shape, workbooks and ROS bags."""

import datetime
import importlib.util
import json
import random
import sqlite3
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.core.errors import PsdsError
from psds.files.anchors import read_anchors
from psds.files.api import read_ranges
from psds.files.compute import write_ranges
from psds.files.containers import json_document
from psds.files.reader import Reader


def links(log):
    return [(str(row.initiator), str(row.responder), row.distance_m) for row in log.rows]


def test_files_are_merged_by_time_and_name_their_nodes_alike(load):
    log = load(["time,id,range\n2,1516,3\n0,1516,1\n", "t_ms;anchor;range_cm\n1000;0E15;200\n"], tracking=True)
    assert [(row.time_s, row.responder, row.distance_m) for row in log.rows] == [
        (0, 0x1516, 1),
        (1, 0xE15, 2),
        (2, 0x1516, 3),
    ]


def test_a_file_for_each_tag_is_not_read_as_one_tag(load):
    first, second, later = (f"time,anchor,range\n{start},1,5\n{start + 2},1,5\n" for start in (0, 1, 3))
    assert len({row.initiator for row in load([first, second]).rows}) == 2
    assert {row.initiator for row in load([first, later]).rows} == {None}
    assert {row.initiator for row in load([first, second], columns={"initiator": ""}).rows} == {None}


def test_each_files_own_columns_pass_through(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    paths[0].write_text("time_s,distance_m,a,both\n1,5,x,p\n")
    paths[1].write_text("time_s,both,distance_m,b\n0,q,6,y\n")
    with Reader().open(paths) as source:
        write_ranges(source, lambda row: row, tmp_path / "out.csv", "csv", overwrite=False)
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert [line.split(",")[12:15] for line in lines] == [["a", "both", "b"], ["", "q", "y"], ["x", "p", ""]]
    with pytest.raises(PsdsError, match="given twice"):
        read_ranges([paths[0], paths[0]])


ROWS = [{"tag": 7, "anchor": 1, "range": 3.5}, {"tag": 7, "anchor": 2, "range": 4.5}]
NODES = [{"id": 1, "dis": 3.5}, {"id": 2, "dis": 4.5}]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "value",
    [
        ROWS,
        {"version": 2, "data": ROWS},
        {"tag": [7, 7], "anchor": [1, 2], "range": [3.5, 4.5]},
        {"tag": {"0": 7, "1": 7}, "anchor": {"0": 1, "1": 2}, "range": {"0": 3.5, "1": 4.5}},
        {"id": 7, "nodes": NODES, "notes": [{"text": "a"}, {"text": "b"}]},
        {"id": 0, "tags": [{"id": 7, "anchors": NODES}]},
        {"id": 0, "nodes": [{"id": 7, "dis_arr": [0, 3.5, 4.5]}]},
        {"tag": 7, "anchor_ids": [1, 2], "ranges": [3.5, 4.5]},
        {"tag": 7, "ids": [1, 2], "ranges": [3.5, 4.5]},
        {"tag": 7, "UWB": {"Anchor1": 3.5, "Anchor2": 4.5}},
        [{"tag": {"id": 7}, "anchor": {"id": row["anchor"]}, "result": {"range": row["range"]}} for row in ROWS],
    ],
)
def test_json_of_any_shape(load, value, indent):
    assert links(load(json.dumps(value, indent=indent))) == [("7", "1", 3.5), ("7", "2", 4.5)]


def test_keys_and_items_that_come_late_are_read(load):
    assert load('{"A1":3,"A2":4}\n' * 5000 + '{"A3":5}\n').responders[-1] == "A3"
    assert load('{"nodes":[]}\n' + json.dumps({"nodes": NODES}) + "\n").distances == [None, 3.5, 4.5]


def test_a_nested_key_can_be_named_and_two_that_could_be_meant_are_not_guessed(load):
    content = '{"laser":{"range":3},"radio":{"range":4}}\n'
    with pytest.raises(PsdsError, match=r"'radio\.range'"):
        load(content)
    assert load(content, columns={"distance_m": "radio.range"}).distances == [4]


def test_json_has_limits(load, monkeypatch):
    assert len(load(json.dumps([ROWS[0] | {"note": "x" * 1000}] * 1100)).rows) == 1100
    with pytest.raises(PsdsError, match="nested too deeply"):
        load('{"a":' * 50_000 + "1" + "}" * 50_000)
    with pytest.raises(PsdsError, match="4096 different keys"):
        load(json.dumps({"a": list(range(5000))}))
    with pytest.raises(PsdsError, match="no column distance_m"):
        load(json.dumps({"k" * 2000: [0] * 5000}))
    monkeypatch.setattr(json_document, "MAX_JSON_CHARS", 100)
    with pytest.raises(PsdsError, match="as JSON Lines"):
        load(json.dumps(ROWS * 2, indent=1))


@pytest.mark.parametrize(
    "value",
    [
        {"1": {"position": [0, 0, 2]}, "2": {"position": [4, 3, 1]}},
        {"1": [0, 0, 2], "2": [4, 3, 1]},
        {"name": "hall", "anchors": {"1": {"x": 0, "y": 0, "z": 2}, "2": {"x": 4, "y": 3, "z": 1}}},
        {"anchors": [{"id": 1, "pos": {"x": 0, "y": 0, "z": 2}}, {"id": 2, "pos": {"x": 4, "y": 3, "z": 1}}]},
        [{"id": 1, "x_cm": 0, "y_cm": 0, "z_cm": 200}, {"id": 2, "x_cm": 400, "y_cm": 300, "z_cm": 100}],
        {"id": [1, 2], "x": [0, 4], "y": [0, 3], "z": [2, 1]},
        {"units": "km", "anchors": {"1": [0, 0, 0.002], "2": [0.004, 0.003, 0.001]}},
        {"unit": "cm", "1": [0, 0, 200], "2": [400, 300, 100]},
    ],
)
def test_anchors_as_json(tmp_path, value):
    (tmp_path / "anchors.json").write_text(json.dumps(value))
    assert read_anchors(tmp_path / "anchors.json") == {1: (0, 0, 2), 2: (4, 3, 1)}


KEYS = st.sampled_from(["id", "range", "x", "y", "anchors", "time", "0", "A1", "A2", "position", "a.id", ""])
LEAVES = st.none() | st.booleans() | st.integers(-1, 9) | st.floats() | st.text("1a,", max_size=2)


@settings(derandomize=True, max_examples=120, deadline=None)
@given(st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=12))
def test_any_json_gives_rows_or_a_clear_error(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(json.dumps({"anchors": value, "range": value}, indent=1))
    for read in (read_anchors, lambda path: read_ranges(path, warn=str)):
        try:
            found = read(path)
        except PsdsError as error:
            assert str(path) in error.cause  # noqa: PT017
        else:
            assert isinstance(found, dict) or all((row.status == "ok") == (row.distance_m is not None) for row in found)


@pytest.fixture
def workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the run"])
    sheets = {
        "Run 1": [
            ["Hall, Monday"],
            [],
            ["Time", "Anchor", "Range (cm)"],
            [datetime.datetime(1970, 1, 2), "0E15", 350.5],
        ],
        "Places": [["id", "x", "y"], ["0E15", 1.5, 2]],
        "Run 2": [["time", "anchor", "range", "note"], [datetime.time(0, 0, 1, 500_000), 1516, 4.5, 'a "b"\nc']],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_workbooks_sheets(load, workbook):
    assert read_anchors(workbook) == {0xE15: (1.5, 2, 0)}
    with pytest.raises(PsdsError, match=r"'Run 1', 'Run 2'.*`sheets`"):
        load(workbook)
    with pytest.raises(PsdsError, match="no sheet 'Run 3'"):
        load(workbook, sheets=["Run 3"])
    with pytest.raises(PsdsError, match=r"None of the sheets.*'Places'.*`sheets`"):
        load(workbook, pattern="D={distance}")
    assert "`sheets` does not apply" in load("range\n5\n", sheets=["Run 1"]).said
    log = load(workbook, sheets=["Run 1", "Run 2"])
    assert (log.times, log.responders, log.distances) == ([1.5, 86400], ["1516", "0E15"], [4.5, 3.505])


def test_a_workbook_that_unpacks_too_far_is_refused_unread(load, workbook, monkeypatch):
    monkeypatch.setattr("psds.files.containers.workbook.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(PsdsError, match="more than a workbook may"):
        load(workbook)
    with zipfile.ZipFile(workbook, "w") as archive:
        archive.writestr("log.csv", "range\n5\n")
    with pytest.raises(PsdsError, match="Unpack it"):
        load(workbook)


@pytest.mark.parametrize(("head", "library"), [(b"PK\x03\x04", "openpyxl"), (b"#ROSBAG V2.0\n", "rosbags")])
def test_a_missing_extra_is_named(load, monkeypatch, head, library):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(PsdsError, match=f"pip install {library},"):
        load(head)


TYPES = {
    "uwb/msg/Node": "uint8 role\nuint8 id\nfloat32 dis",
    "uwb/msg/Round": "uint8 TAG=2\nuint8 id\nuint32 local_time\nfloat32[3] pos_3d\nNode[] nodes",
    "uwb/msg/Slots": "uint8 id\nfloat32[4] dis_arr\nfloat32[] cir",
}


def write_bag(path, topics=("/round",), compression=None):
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2, typesys

    is_ros1 = path.suffix == ".bag"
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if is_ros1 else typesys.Stores.LATEST)
    for name, definition in TYPES.items():
        store.register(typesys.get_types_from_msg(definition, name))
    node, whole, slots = map(store.types.get, TYPES)
    messages = {
        "/round": whole(7, 900, np.zeros(3, "f4"), [node(1, 1, 3.5), node(1, 2, 4.5)]),
        "/slots": slots(7, np.array([0, 3.5, 4.5, 0], "f4"), np.zeros(5000, "f4")),
        "/chat": store.types["std_msgs/msg/String"]("hello"),
    }
    plugin = rosbag2.StoragePlugin.MCAP if path.name == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer = rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin)
    if compression and is_ros1:
        writer.set_compression(writer.CompressionFormat[compression])
    elif compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic in (*topics, "/chat"):
            message, serialize = messages[topic], store.serialize_ros1 if is_ros1 else store.serialize_cdr
            connection = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connection, 1_700_000_000_500_000_000, serialize(message, message.__msgtype__))
    return path


@pytest.mark.parametrize("name", ["run.bag", "sqlite", "mcap"])
def test_a_bag_brings_its_own_types(load, tmp_path, name):
    path = write_bag(tmp_path / name)
    for each in (path, *path.glob(f"{name}*")):
        log = load(each, tracking=True)
        assert (links(log), log.times) == ([("7", "1", 3.5), ("7", "2", 4.5)], [1_700_000_000.5] * 2)


@pytest.mark.parametrize(
    ("name", "compression"),
    [("run.bag", "BZ2"), ("run.bag", "LZ4"), ("mcap", "STORAGE"), ("sqlite", "MESSAGE"), ("sqlite", "FILE")],
)
def test_a_compressed_bag_is_read_up_to_a_limit(load, tmp_path, monkeypatch, name, compression):
    path = write_bag(tmp_path / name, ("/slots",), compression)
    assert load(path).distances == [3.5, 4.5]
    for limit in ("MAX_CHUNK_BYTES", "MAX_FILE_BYTES"):
        monkeypatch.setattr(f"psds.files.containers.unpacking.{limit}", 10_000)
    with pytest.raises(PsdsError, match=r"unpacks to more than.*without compression"):
        load(path)


def test_a_topic_is_chosen_where_several_hold_ranges(load, tmp_path):
    path = write_bag(tmp_path / "run.bag", ("/round", "/slots"))
    with pytest.raises(PsdsError, match=r"'/round', '/slots'.*`topics`"):
        load(path)
    assert links(load(path, topics=["/slots"])) == [("7", "1", 3.5), ("7", "2", 4.5)]


def test_a_bag_without_its_types_says_how_to_get_them(load, tmp_path):
    path = write_bag(tmp_path / "old")
    database = sqlite3.connect(next(path.glob("*.db3")), isolation_level=None)
    database.execute("DELETE FROM message_definitions")
    database.close()
    with pytest.raises(PsdsError, match="ros2 bag convert"):
        load(path)


def test_damaged_containers_give_rows_or_a_clear_error(load, tmp_path, workbook):
    rng, refused = random.Random(3), 0
    for path in (workbook, write_bag(tmp_path / "run.bag"), next(write_bag(tmp_path / "mcap").glob("*.mcap"))):
        whole = path.read_bytes()
        for _ in range(10):
            at = rng.randrange(16, len(whole))
            path.write_bytes(whole[:at] + rng.choice([b"", b"\xff" + whole[at + 1 :]]))
            try:
                assert load(path, sheets=["Run 2"]).rows
            except PsdsError:
                refused += 1
    assert refused > 10
