"""Other people's column names, units, times and statuses."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.core.errors import PsdsError
from psds.files.compute import write_ranges
from psds.files.tables.times import Clock


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("timestamp,tag,anchor,distance", "1.5,7,2,3.048"),
        ("Time (µs);Tag ID;Anchor ID;Range [cm]", "1500000;7;2;304,8"),
        ("timeMs,tagId,anchorId,distanceMM", "1500,7,2,3048"),
        ("Time [msec],from,to,dist_ft", "1500,7,2,10"),
        ("millis,src,dst,Distance in inches", "1500,7,2,120"),
        ("t (mS)\ttag\tid\tdistancemm", "1500\t7\t2\t3048"),
        ("%time,field.tag_id,field.anchor_id,field.range", "1500000000,7,2,3.048"),
        ("time,tag,anchor,range\nms,,-,[cm]", "1500,7,2,304.8"),
        ("time,tag,anchor,range", "1500 ms,7,2,304.8cm"),
        ("time tag anchor range", "1.5 7 2 3.048"),
        ("Range\n\nelapsed_seconds,mobile,beacon,Distance (meters)", "1.5,7,2,3.048"),
    ],
)
def test_usual_names_and_units(load, header, row):
    log = load(f"{header}\n{row}\n")
    assert log.rows[0][:4] == (1.5, 7, 2, "ok")
    assert log.distances == pytest.approx([3.048])
    assert log.said.count("\n") == 0
    assert "as distance in" in log.said


def test_our_own_names_win_and_need_no_word(load):
    log = load("Range\ntime,time_s,range,distance_m\n9,1,9,2\n")
    assert (log.times, log.distances, log.said) == ([1], [2], "")


def test_a_tag_takes_whichever_end_is_free(load):
    assert load("initiator,tag,distance_m\n1,20,5\n").rows[0][1:3] == (1, 20)


@pytest.mark.parametrize(("cells", "unit", "distance_m"), [("3048\n3050", "mm", 3.048), ("120\n95", "cm", 1.2)])
def test_distances_that_are_no_metres_need_a_unit(load, cells, unit, distance_m):
    with pytest.raises(PsdsError, match="`distance_unit`"):
        load(f"range\n{cells}\n")
    assert load(f"range\n{cells}\n", distance_unit=unit).distances[0] == distance_m


def test_a_column_that_the_user_named_as_ours_has_our_unit(load):
    anchors, columns = "id,e,n\n1,0,0\n2,500,0\n", {"time_s": "t", "distance_m": "d", "x_m": "e", "y_m": "n"}
    log = load("t,anchor,d\n0,1,350.4\n60,1,350.5\n", anchors, tracking=True, columns=columns)
    assert (log.times, log.distances, log.anchors[2]) == ([0, 60], [350.4, 350.5], (500, 0, 0))
    assert "read as metres" in log.said
    assert "read as seconds" in log.said


def test_metres_with_an_unset_antenna_delay_are_plausible(load):
    assert load("range\n157.31\n").distances == [157.31]


def test_a_unit_in_the_name_outweighs_the_option(load):
    log = load("distance_cm\n250\n", distance_unit="mm")
    assert log.distances == [2.5]
    assert "mm does not apply" in log.said


@pytest.mark.parametrize("start", [5000, 1_700_000_000_000])
def test_times_that_are_no_seconds_need_a_unit(load, start):
    content = "time,anchor,range\n" + "".join(
        f"{start + 100 * at + end},{end},5\n" for at in range(4) for end in (1, 2)
    )
    with pytest.raises(PsdsError, match="`time_unit`"):
        load(content, tracking=True)
    untimed = load(content)
    assert (set(untimed.times), set(untimed.distances), "`time_unit`" in untimed.said) == ({None}, {5}, True)
    assert load(content, tracking=True, time_unit="ms").times[0] == (start + 1) / 1000


def test_a_spreadsheets_days_are_no_seconds(load):
    content = "time,anchor,range\n45000.5,1,5\n45000.50001,1,5\n"
    with pytest.raises(PsdsError, match="`time_unit` days"):
        load(content, tracking=True)
    first_s, second_s = load(content, time_unit="days").times
    assert second_s - first_s == pytest.approx(0.864, abs=1e-4)


def test_millimetres_that_look_like_metres_get_a_warning(load):
    assert "under 5 cm" in load("range_mm\n5.12\n14.23\n987\n").said


def test_slow_logs_in_seconds_are_plausible(load):
    assert load("time,range\n1700000000,5\n1700000060,5\n").times == [1700000000, 1700000060]
    assert load("time,anchor,range\n0.5,1,5\n1.5,2,5\n2.5,3,5\n30.5,1,5\n").times[-1] == 30.5


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (("09:30:00.25", "9:30:01"), [34200.25, 34201]),
        (("23:59:59.5", "00:00:00.5"), [86399.5, 86400.5]),
        (("00:00:00.5", "23:59:59.5"), [0.5, -0.5]),
        (("12:00:01 AM", "1:00:00 PM"), [1, 46800]),
        (("1970/01/02 00:00:01.5", "1970-01-02 00:00:02:250"), [86401.5, 86402.25]),
        (("17.05.2024 09:30:00", "17.05.2024 09:30:01"), [34200, 34201]),
        (("17 May 2024 09:30:00", '"May 17, 2024 09:30:01"'), [34200, 34201]),
        (("59:59.5", "00:00.5"), [3599.5, 3600.5]),
    ],
)
def test_times_of_day(load, cells, times):
    assert load("time,range\n" + "".join(f"{cell},5\n" for cell in cells)).times == times


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(0, 86_399_999), st.lists(st.integers(0, 3_600_000), max_size=40))
def test_times_of_day_count_on_through_midnight(now_ms, steps_ms):
    clock = Clock()
    for step_ms in [0, *steps_ms]:
        now_ms += step_ms
        text = f"{now_ms // 3_600_000 % 24}:{now_ms // 60_000 % 60:02}:{now_ms % 60_000 / 1000:06.3f}"
        assert clock.seconds(text) == pytest.approx(now_ms / 1000, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "cell"),
    [("nlos", "maybe"), ("n", "four"), ("rx_dbm", "187"), ("time_s", "noon"), ("calibrated", "5.02"), ("tag", "1.5")],
)
def test_an_optional_column_never_gets_a_file_refused(load, name, cell):
    log = load(f"{name},distance_m\n{cell},5\n{cell},6\n")
    assert log.distances == [5, 6]
    assert f"{name!r} is not used" in log.said


def test_optional_columns_may_repeat_or_be_words(load):
    log = load("rx_dbm,rx_dbm,NLOS,distance_m\n-80,-90,False,5\n-81,-90,NLOS,5\n")
    assert [(row.rx_dbm, row.nlos) for row in log.rows] == [(-80, 0), (-81, 1)]


def test_nothing_impossible_is_ok(load):
    log = load("distance_m,rx_dbm,method\n5,-80,\n5,0,\n65535,-80,\n-40,-80,ads\n5,12,\n5,-3000,\n")
    assert log.statuses == ["ok", "ok", *["implausible"] * 4]
    assert log.distances == [5, 5, *[None] * 4]
    assert log.rows[1].rx_dbm is None


@pytest.mark.parametrize(
    ("statuses", "options", "good", "words"),
    [
        ("valid Success TRUE LOS timeout", {}, [1, 1, 1, 1, 0], ""),
        ("0 0 0 3", {}, [1, 1, 1, 0], "'0' are taken as good"),
        ("0 1", {}, [0, 0], "`ok_statuses`"),
        ("0 1", {"ok_statuses": ["1"]}, [0, 1], ""),
        ("0 error", {"columns": {"status": ""}}, [1, 1], ""),
        ("no_reply no_reply", {}, [0, 0], "`ok_statuses`"),
        ("ok no_reply late_send RX_TIMEOUT", {}, [1, 0, 0, 0], ""),
        ("calculated calculated", {}, [1, 1], "'calculated' are taken as good"),
        ("ok default", {}, [1, 0], "'default' is not known"),
        ("ok odd odd odd odd", {}, [1, 0, 0, 0, 0], "'odd' is not known"),
    ],
)
def test_someone_elses_status(load, statuses, options, good, words):
    log = load("distance_m,status\n" + "".join(f"5,{status}\n" for status in statuses.split()), **options)
    assert log.distances == [5 if each else None for each in good]
    assert words in log.said if words else not log.said


def test_a_method_column_does_not_make_a_status_ours(load, tmp_path):
    log = load("distance_m,status,method\n5,valid,ds-twr\n6,7,ds-twr\n")
    assert "'7' is not known" in log.said
    with log.reader.open(tmp_path / "log.csv") as source:
        write_ranges(source, lambda row: row, tmp_path / "out.csv", "csv", overwrite=False)
    header, _, last = (tmp_path / "out.csv").read_text().splitlines()
    assert header.endswith(",input_distance_m,input_status,calibrated")
    assert last.endswith(",6,7,0")


def test_the_mark_of_a_calibrated_row(load):
    rows = load("distance_m,calibrated\n5,1\n5,0\n5,True\n5,\n").rows
    assert [row.calibrated for row in rows] == [True, False, True, None]
    assert load("distance_m\n5\n").rows[0].calibrated is False
    assert load("method,n,distance_m,std_m,clock_offset_ppm,nlos\npsds,4,5,,,\n").rows[0].calibrated is None


@pytest.mark.parametrize(
    ("names", "columns", "read"),
    [
        ("distance_m,raw", {}, (4.5, True)),
        ("distance_m,raw", {"distance_m": "raw"}, (5, False)),
        ("distance_m,raw", {"distance_m": "raw", "calibrated": "calibrated"}, (5, True)),
        ("distance_m,raw", {"calibrated": ""}, (4.5, False)),
        ("renamed,raw", {"distance_m": "renamed"}, (4.5, True)),
    ],
)
def test_the_mark_belongs_to_the_distance_that_it_was_written_with(load, names, columns, read):
    log = load(f"method,n,std_m,clock_offset_ppm,nlos,calibrated,{names}\n,1,,,,1,4.5,5\n", columns=columns)
    assert (log.rows[0].distance_m, log.rows[0].calibrated) == read


@pytest.mark.parametrize("header", ["anchor,robot_id", "anchor,device", "responder,uwb_tag"])
def test_a_column_like_a_tags_id_is_never_ignored(load, header):
    assert "`columns` initiator=" in load(f"{header},range\n1,7,5\n1,8,5\n2,7,5\n").said


def test_a_row_counter_is_no_node(load):
    rows = "".join(f"{at},2,5\n" for at in range(30))
    assert "looks like" not in load(f"id,anchor,range\n{rows}").said
    assert {row.responder for row in load(f"id,floor,range\n{rows}").rows} == {None}


def timed(*pairs):
    return "time_s,responder,distance_m\n" + "".join(f"{time_s},{node},5\n" for time_s, node in pairs)


IN_ORDER = [(at / 4, at % 3) for at in range(12)]


def test_rows_are_sorted_for_tracking_only(load):
    assert load(timed(*IN_ORDER[::-1])).times == [time_s for time_s, _ in IN_ORDER[::-1]]


@pytest.mark.parametrize("key", [lambda pair: -pair[0], lambda pair: pair[1], lambda pair: pair[0] * 28 % 12])
def test_rows_in_another_order_are_sorted(load, key):
    log = load(timed(*sorted(IN_ORDER, key=key)), tracking=True)
    assert [(row.time_s, row.responder) for row in log.rows] == IN_ORDER
    assert "sorted" in log.said


def test_two_runs_are_not_mixed(load):
    log = load(timed(*IN_ORDER, *IN_ORDER), tracking=True)
    assert log.times == [time_s for time_s, _ in IN_ORDER] * 2
    assert "restart" in log.said
