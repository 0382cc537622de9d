import pickle

import numpy as np
import pytest

from psds import TagState
from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.core.ranges import Range
from psds.files.anchors import read_anchors
from psds.files.api import from_records, read_ranges, to_records

LOG = (
    "time_s,tag,anchor,range_mm,status,calibrated\n1.5,T1,0E15,5100,ok,1\n0.5,T1,1516,,no_reply,0\n2.5,,1516,4200,ok,\n"
)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path / "log.csv"


def test_read_ranges(path):
    rows = read_ranges(path, by_time=True)
    assert [(row.time_s, row.responder, row.distance_m) for row in rows] == [
        (0.5, 0x1516, None),
        (1.5, 0xE15, 5.1),
        (2.5, 0x1516, 4.2),
    ]
    with pytest.raises(PsdsError, match="not a unit of distance"):
        read_ranges(str(path), distance_unit="furlong")


def test_anchors_that_were_read_first_keep_their_naming(path, tmp_path):
    (tmp_path / "anchors.csv").write_text("id,x,y\n1516,0,0\n")
    anchors = read_anchors(tmp_path / "anchors.csv")
    assert read_ranges(path, anchors=anchors)[1].responder in anchors


def test_lines_that_are_left_out_give_a_warning(path):
    path.write_text("booting\nfrom: 1\t Range: 2.00 m\n")
    with pytest.warns(UserWarning, match="Left out 1 row"):
        assert len(read_ranges(path)) == 1


def test_a_marked_range_is_still_twelve_values(path):
    row = read_ranges(path)[0]
    time_s, _, _, _, _, _, distance_m, _, _, _, _, nlos = row
    assert (time_s, distance_m, nlos, row) == (1.5, 5.1, None, Range._make(row))
    assert [each.calibrated for each in (row, row._replace(n=2), pickle.loads(pickle.dumps(row)))] == [True] * 3
    assert [each.calibrated for each in from_records(to_records(read_ranges(path)))] == [True, False, None]


def test_records_of_numpy_values():
    [row] = from_records([{"tag": np.int64(7), "anchor": np.float64(2), "range": np.float32(2.5), "rx_dbm": np.nan}])
    assert row == Range(None, 7, 2, "ok", "", 1, 2.5)


def test_to_pandas_and_back(path):
    pandas = pytest.importorskip("pandas")
    rows = read_ranges(path)
    frame = pandas.DataFrame(to_records(rows))
    assert list(frame.responder) == ["0E15", "1516", "1516"]
    assert from_records(frame) == rows
    assert [row.calibrated for row in from_records(frame)] == [True, False, None]
    assert from_records(frame.convert_dtypes()) == rows
    assert from_records(frame.assign(time_s=pandas.to_datetime(frame.time_s, unit="s"))) == rows


def test_the_tally_stays_one_line():
    left_out = LeftOut()
    assert left_out.summary() == "No rows were left out."
    left_out.add_failed(Range(0, 1, 2, "no_reply", "", 1))
    left_out.add("to anchor 5", 200)
    assert left_out.summary() == "Left out 201 rows: 200 to anchor 5; 1 with the status 'no_reply'."
    for at in range(5000):
        left_out.add(f"to anchor {at + 6}")
    assert left_out.summary().endswith("; 4994 for other reasons.")


def test_a_tags_state_becomes_a_record():
    (record,) = to_records([TagState(1.0, 9, "ok", vx_m_s=0.5)])
    assert (record["tag"], record["vx_m_s"], record["resets"]) == (9, 0.5, 0)
