"""Ordinary files that a reader could get wrong without noticing."""

import datetime
import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.core.errors import PsdsError
from psds.files import order
from psds.files.reader import Reader
from psds.files.tables.times import Calendar, Clock
from psds.files.text_input import Text

CORNERS = [(0, 0), (7, 0), (7, 4), (0, 4)]
DAY_S = 86400


def corner_table(*names):
    return "id,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in zip(names, [*CORNERS, (3, 9)], strict=False))


def ranges_from(point):
    return [round(math.dist(point, corner), 3) for corner in CORNERS]


def dated(*dates):
    return "time,range\n" + "".join(f"{date} 00:00:01,5\n" for date in dates)


@pytest.mark.parametrize(
    ("dates", "options", "days", "warned"),
    [
        (("05/06/2026", "07/06/2026"), {}, 2, True),
        (("06/05/2026", "06/07/2026"), {}, 2, True),
        (("05/06/2026", "07/06/2026"), {"date_order": "mdy"}, 61, False),
        (("05/06/2026", "13/06/2026"), {}, 8, False),
        (("05.06.26", "05.07.26"), {}, 30, False),
        (("31 Dec 2025", "2-Jan-26"), {}, 2, False),
        (("26-06-05", "26-06-07"), {}, 2, True),
    ],
)
def test_dates_count_in_any_order(load, dates, options, days, warned):
    log = load(dated(*dates), **options)
    assert (log.times, "`date_order`" in log.said) == ([1, 1 + days * DAY_S], warned)


def test_a_late_date_or_another_file_settles_the_order(load):
    assert load(dated(*["01/02/2026", "02/02/2026"] * 150, "02/13/2026")).times[1] == 1 + 31 * DAY_S
    assert load([dated("05/06/2026"), dated("04/06/2026")]).times == [1 - DAY_S, 1]


def test_dates_that_cannot_be_read_are_named(load):
    assert "cannot be read" in load(dated("1 Okt 2026", "3 Okt 2026")).said
    assert load(dated("30/01/2026", "31/02/2026")).statuses == ["ok", "damaged"]


def test_a_column_of_dates_is_used_or_named(load):
    assert load("Date,Time,range\n2026-06-05,08:00:00,5\n2026-06-07,07:00:00,5\n").times == [28800, 2 * DAY_S + 25200]
    assert "'date' could change" in load("date,time,range\n2026-06-05,1.5,5\n").said


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    st.dates(datetime.date(2001, 1, 1), datetime.date(2098, 1, 1)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y"]),
)
def test_consecutive_days_are_a_day_apart(first, form):
    dates, calendar = [(first + datetime.timedelta(at)).strftime(form) for at in range(3)], Calendar()
    calendar.add(dates)
    assert [Clock(calendar).seconds(f"{date} 0:00:00") for date in dates] == [0, DAY_S, 2 * DAY_S]


def test_rows_that_share_a_whole_second_are_spread_over_it(load):
    true_s = [at / 8 for at in range(5, 29)]
    content = "time,anchor,range\n" + "".join(f"{int(time_s)},{at % 2},5\n" for at, time_s in enumerate(true_s))
    log = load(content, tracking=True)
    assert (log.times, "spread evenly" in log.said) == (true_s, True)
    assert load(content).times == list(map(int, true_s))
    assert load("time,anchor,range\n0,1,5\n0,2,5\n1,1,5\n1,2,5\n", tracking=True).times == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("header", "listed"),
    [
        ("B0,B1,B2,B3", ("B1", "B2", "B3", "B4")),
        ("d0,d1,d2,d3", (1, 2, 3, 4, 5)),
        ("d1,d2,d3,d4", (0, 1, 2, 3)),
    ],
)
def test_columns_that_count_from_another_number_than_the_anchors(load, header, listed):
    log = load(f"{header}\n{','.join(map(str, ranges_from((2, 3))))}\n", corner_table(*listed))
    assert [log.anchors[row.responder][:2] for row in log.rows] == CORNERS


def test_a_table_that_counts_from_another_number_may_be_in_any_order(load):
    assert load("d0,d1,d2\n3,4,5\n", corner_table(2, 3, 1)).responders == ["1", "2", "3"]


def test_minus_one_is_no_distance(load):
    assert load("range0_cm,range1_cm,range2_cm\n-1,410,-2\n").distances == [4.1, -0.02]
    assert load("range\n4.1\n-1.00\n").statuses == ["ok", "no_distance"]


def test_a_mask_counts_the_columns_if_they_have_addresses(load):
    assert load("fresh,0x1782,0x1783\n2,3,4\n", columns={"mask": "fresh"}).distances == [4]


def test_an_anchor_tables_column_of_units_is_used(load):
    assert load("id,range\n1,5\n", "id,x,y,unit\n1,0,0,ft\n2,10,0,ft\n").anchors[2] == pytest.approx((3.048, 0, 0))


def test_rows_that_count_from_zero_are_renumbered_only_if_the_distances_fit(load):
    def read(ranges_m):
        rows = "".join(f"{at},{range_m}\n" for at, range_m in enumerate(ranges_m))
        return load(f"anchor,range\n{rows}", corner_table(1, 2, 3, 4))

    assert read(ranges_from((2, 3))).responders == ["1", "2", "3", "4"]
    as_named = read([11.0, *ranges_from((2, 3))[:3]])
    assert (as_named.responders, "taken as they are" in as_named.said) == (["0", "1", "2", "3"], True)


def test_a_survey_with_some_fixed_anchors_is_not_renumbered(load):
    rows = "".join(f"{a},{b},{math.dist(CORNERS[a], CORNERS[b]):.3f}\n" for a, b in itertools.permutations(range(4), 2))
    assert load(f"from,to,range\n{rows}", corner_table(1, 2, 3, 4)).responders[:4] == ["1", "2", "3", "0"]


@pytest.mark.parametrize(
    ("content", "distances"),
    [
        ("n;range_mm\n1;4.120\n1;950\n", [4.12, 0.95]),
        ('n,range_mm\n1,"4,120"\n1,950\n', [4.12, 0.95]),
        ("t;range_cm\n0,5;1.412\n", [14.12]),
        ("range_mm\n" + "950\n" * 300 + "4.120\n", [0.95, 4.12]),
        ("range_mm\n412.125\n950.5\n", [0.412125, 0.9505]),
        ("range,Units\n412,cm\n4120,mm\n7,?\n", [4.12, 4.12, None]),
        ("range,unit\n4.5,7\n", [4.5]),
        ("distance_m,unit\n4.5,cm\n", [4.5]),
        ("range_cm_filtered,x\n412,1\n", [4.12]),
        ("range,isValid\n4.5,true\n65.5,false\n", [4.5, None]),
    ],
)
def test_marks_units_and_flags_beside_a_distance(load, content, distances):
    columns = {"distance_m": "range_cm_filtered"} if "filtered" in content else {}
    assert load(content, columns=columns).distances[-len(distances) :] == pytest.approx(distances)


@pytest.mark.parametrize("name", ["time_unit", "invalid", "Error Code", "scale", "outlier"])
def test_a_column_that_could_change_the_meaning_is_named(load, name):
    assert f"{name!r} could change" in load(f"range,{name}\n5,1\n", columns={"status": ""}).said


def test_qualifiers_of_single_anchors_and_within_objects_are_named(load):
    assert "'status1', 'valid2' could change" in load("range1,status1,range2,valid2\n3,fail,4,0\n").said
    content = '{"range":45.5,"meta":{"unit":"cm"}}\n' * 2
    assert "'meta.unit' could change" in load(content).said
    assert load(content, columns={"unit": "meta.unit"}).distances == [0.455] * 2


def test_a_unit_in_a_title_is_not_overlooked(load):
    with pytest.raises(PsdsError, match=r"'Unit: cm'.*`distance_unit`"):
        load("# Unit: cm\nanchor,range\n1,45.5\n")
    assert load("# Tripod: 150 cm\nanchor,range\n1,45.5\n").distances == [45.5]


def test_any_other_table_may_have_a_column_of_units(tmp_path):
    (tmp_path / "truth.csv").write_text("x,y,unit\n150,20,cm\n")
    with Reader().table(tmp_path / "truth.csv", ("x_m", "y_m")) as table:
        assert [row.number("x_m") for row in table] == [1.5]


def test_a_qualifier_that_is_named_for_the_ranges_need_not_be_in_the_anchor_table(load):
    log = load("id,range,u,flag\n1,450,cm,ok\n", corner_table(1, 2), columns={"unit": "u", "status": "flag"})
    assert (log.distances, log.anchors[2]) == ([4.5], (7, 0, 0))


def test_many_blank_lines_below_the_header(load):
    assert load("time_s,distance_m\n" + "\n" * 150_000 + "1,5\n").distances == [5]


def test_the_unit_is_checked_on_all_rows(load):
    with pytest.raises(PsdsError, match="`distance_unit`"):
        load("range\n" + "0\n" * 300 + "412\n")
    leap = "range\n" + "4.1\n" * 300 + "".join(f"{410 + at}\n" for at in range(20))
    with pytest.raises(PsdsError, match="unit had changed"):
        load(leap)
    assert load(leap, distance_unit="m").distances[-1] == 429
    assert load("range\n" + "".join(f"{at}.5\n" for at in range(500))).distances[-1] == 499.5


def test_the_usual_status_is_checked_on_all_rows(load):
    with pytest.raises(PsdsError, match="`ok_statuses`"):
        load("range,status\n" + "5,3\n" * 200 + "5,0\n" * 800)


def two_tags(names, late=0):
    rows = [(names[0], (1, 1))] * late + [(names[0], (1, 1)), (names[1], (5, 3))] * 10
    lines = (f"{name},{at},{range_m}\n" for name, point in rows for at, range_m in enumerate(ranges_from(point), 1))
    return "who,anchor,range\n" + "".join(lines)


@pytest.mark.parametrize("names", [("Ann", "Bob"), (7, 8)])
@pytest.mark.parametrize("late", [0, 100])
def test_two_tags_are_never_located_as_one(load, names, late):
    content, anchors = two_tags(names, late), corner_table(1, 2, 3, 4)
    with pytest.raises(PsdsError, match="`columns` initiator='who'"):
        load(content, anchors)
    assert len({row.initiator for row in load(content, anchors, columns={"initiator": "who"}).rows}) == 2
    assert {row.initiator for row in load(content, anchors, columns={"initiator": ""}).rows} == {None}


def test_a_label_that_does_not_move_the_distances_stops_nothing(load):
    rows = "".join(f"{'ab'[at // 4 % 2]},{at % 4 + 1},{5 + at % 4 + at % 3 / 50}\n" for at in range(80))
    assert "If it tells tags apart" in load(f"room,anchor,range\n{rows}", corner_table(1, 2, 3, 4)).said


def test_tags_that_cannot_be_read_are_not_merged(load):
    with pytest.raises(PsdsError, match="not a node's address"):
        load("tag,anchor,range\n1.5,1,5\n2.5,1,6\n", corner_table(1, 2))


@pytest.mark.parametrize(
    "content",
    [
        "t,anchor,range_m\n0,1,2\nt,anchor,range_cm\n1,1,200\n",
        "t,anchor,range\n0,1,2\nanchor,range\n1,2\n",
        "t,anchor,range\n0,1,2\nt;anchor;range\n1;1;2\n",
        "t anchor range\n0 1 2\nt range anchor\n1 2 1\n",
        "time,1,2\n0,3,4\ntime,2,1\n1,4,3\n",
        "t,range\ns,m\n0,2\nt,range\ns,cm\n1,200\n",
    ],
)
def test_joined_logs_with_other_columns_are_refused(load, content):
    with pytest.raises(PsdsError, match="other columns or units"):
        load(content)


def test_joined_logs_with_the_same_columns_are_read(load):
    assert load("t,range,a\ns,m,\n0,2,x\nT,Range,b\ns,m,\n1,3,y\n").distances == [2, 3]
    assert load("from,to,range\nA1,A2,5\nA1,A3,\n").statuses == ["ok", "no_distance"]
    assert load("t,range\n0,2\nRange test\n1,3\n").statuses == ["ok", "damaged", "ok"]


def test_hex_that_comes_too_late_in_a_pipe_is_named():
    lines, said = ["anchor,distance_m\n", *["12,2.5\n"] * 300, "0A,3\n"], []
    with Reader(warn=said.append).open(Text("the pipe", lines.__iter__, live=True, waiting=5)) as source:
        assert next(iter(list(source.ranges))).responder == 12
    assert ["from a file" in each for each in said] == [True]


def test_the_column_with_the_anchors_ids_is_found(load):
    assert load("heard,range\nd,5\nc,5\nb,5\n", corner_table(*"abcd")).responders == ["d", "c", "b"]


def test_a_tag_with_an_anchors_number_beside_unused_slots(load):
    log = load("id,dis_arr0,dis_arr1,dis_arr2\n0,3,4,0\n", corner_table(0, 1))
    assert (log.statuses, log.rows[0].initiator in log.anchors) == (["ok", "ok"], False)


@pytest.mark.parametrize(
    "content",
    [
        ",N,E,S w\nN,0,3,4\nE,3,0,5\nS w,4,5,0\n",
        ",n,e,s w\nN,0e+01,3,4\nE,3,0,5\nS w,4,5,0\nNote,,,\n",
        "N,E,S w\nN,-,3,4\nE,,-,5\n",
        "from/to (cm);N;E;S w\nN;;300;400\nE;300;;500\n",
    ],
)
def test_a_matrix_of_distances(load, content):
    found = {(*sorted(str(node).capitalize() for node in row[1:3]), row.distance_m) for row in load(content).rows}
    assert found == {("E", "N", 3), ("N", "S w", 4), ("E", "S w", 5)}


@pytest.mark.parametrize("ordered_rows", [0, 400])
def test_a_file_too_large_to_sort_is_refused_before_any_row(tmp_path, monkeypatch, ordered_rows):
    monkeypatch.setattr(order, "MAX_SORTED_ROWS", 1000)
    times = [*range(ordered_rows), *range(2000, 0, -1)]
    (tmp_path / "log.csv").write_text("time_s,anchor,range\n" + "".join(f"{time_s},1,5\n" for time_s in times))
    with pytest.raises(PsdsError, match="can be sorted"), Reader().open(tmp_path / "log.csv", tracking=True):
        pass
