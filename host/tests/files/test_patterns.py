"""The user's patterns, and the built-in formats that are made of them."""

import random
import re
import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.core.errors import PsdsError
from psds.files.sheets.formats import built_in, chosen_formats, known

each_format = pytest.mark.parametrize("kind", built_in(), ids=lambda kind: kind.title)


def links(log):
    return [(str(row.initiator), str(row.responder), row.distance_m) for row in log.rows]


@each_format
def test_each_format_reads_its_sample_among_other_text(load, kind):
    log = load(f"boot: 2 cores\r\nOK\r\n{kind.sample}\r\n")
    assert (log.distances[0], f"the lines of {kind.title} as" in log.said) == (3.25, True)
    assert load(kind.sample, pattern=kind.name).rows == log.rows
    stamped = load("".join(f"10:00:00.500 -> {line}\n" for line in kind.sample.splitlines()))
    assert links(stamped) == links(log)
    assert stamped.times[0] == (log.times[0] or 36000.5)


@pytest.mark.parametrize("entry", known()["tables"], ids=lambda entry: entry["title"])
def test_each_known_header_reads_its_sample(load, entry):
    assert load(entry["sample"], tracking=True).distances[0] == 3.25


@each_format
def test_a_cut_line_gives_no_wrong_range(load, kind):
    whole = set(links(load(kind.sample)))
    pieces = [piece for at in range(len(kind.sample)) for piece in (kind.sample[:at], kind.sample[at:])]
    assert set(links(load("\n".join([kind.sample, *pieces])))) == whole


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "AT+RANGE=tid:7,mask:0A,seq:1,range:(0,410,0,95,0,0,0,0),rssi:(0.0,-80.1),ancid:(-1,12,-1,3,-1,-1,-1,-1)",
            [("7", "12", 4.1), ("7", "3", 0.95)],
        ),
        ("AT+RANGE=tid:0,mask:05,seq:2,range:(410,77,95,0),ancid:(0,1,2,3)", [("0", "0", 4.1), ("0", "2", 0.95)]),
        ("T2,mask:4,seq:9,beacon:3,range:(-1,0,410,0,0,0,0,0),ancid:(-1,-1,2,-1,-1,-1,-1,-1)", [("2", "2", 4.1)]),
        (
            f"mr 01 {'00000fff ' * 4}0001 02 40424042 a5:0\n"
            f"mc 02 00000fff 00001004 {'ffffffff ' * 6}0001 02 00000064 a5:0 2b",
            [("5", "1", 4.1)],
        ),
        (
            'SESSION_INFO_NTF: {n_measurements=2 [mac_address=0x000a, status="RX_TIMEOUT"]; '
            '[mac_address=0x000b, status="SUCCESS", distance[cm]=410, loc_az_pdoa=6.5,\n loc_el=1.0]}',
            [("None", "10", None), ("None", "11", 4.1)],
        ),
        ("+ANCHOR_RCV= T1,5,a,9 b,040 cm\n+ANCHOR_RCV=T2,0,,410 cm", [("None", "T1", 0.4), ("None", "T2", 4.1)]),
        (
            "n,data\n1, 1200  ms,  4100  mm,  -80 dB\n2, 1300 ms, 0 mm, 0 dB",
            [("None", "None", 4.1), ("None", "None", None)],
        ),
        ("time,ranging.distance0,ranging.distance1,ranging.state\n0.5,3,4.1,2", [("None", "1", 4.1)]),
        ("Time,0x6a11 Range (mm),0x6a11 Smoothed Range\n0.5,4100,4000", [("None", "27153", 4.1)]),
    ],
)
def test_vendors_variants(load, content, expected):
    log = load(content + "\n")
    assert links(log) == expected
    assert all(row.initiator != row.responder or row.responder is None for row in log.rows)


def test_a_table_that_quotes_its_raw_lines_stays_a_table(load):
    assert load("time,range,raw\n1,2.5,DIST: 2.80 m\n").distances == [2.5]


def test_two_tags_share_a_round(load):
    line = '{{"id":{},"range":[300,400,0,0,0,0,0,0]}}\n'
    log = load((line.format(0) + line.format(1)) * 2, "id,x,y\nA0,0,0\nA1,5,0\n", tracking=True)
    assert (log.times[::2], log.responders[:2]) == ([0, 0, 0.1, 0.1], ["A0", "A1"])


@pytest.mark.parametrize(
    ("pattern", "line", "expected"),
    [
        ("T:{}:RR:{tag}:{anchor}:{distance_mm}:{}", "T:101530:RR:4:2:4100:4090:17:3", [("4", "2", 4.1)]),
        ("{range1}, {range2}, {range3}", "4.1,0,  2.5", [("None", "1", 4.1), ("None", "3", 2.5)]),
        ("{anchor:x},{distance}", "[12:00:01.5] 81,4.1", [("None", "81", 4.1)]),
        ("{anchor} {distance}", "door\t4,1", [("None", "door", 4.1)]),
        ("to {anchor}: {Range (cm)}cm", "I (17) to 3: 410 cm, to 4: 95 cm", [("None", "3", 4.1), ("None", "4", 0.95)]),
        ('{"a":{anchor},"mm":{distance_mm:x}}', '{"a": 3, "mm": 1004}', [("None", "3", 4.1)]),
        ("{time};{id};{d}", "2026-01-02 03:04:05;3;4,1;", [("None", "3", 4.1)]),
    ],
)
def test_a_pattern_reads_its_lines_and_counts_the_others(load, pattern, line, expected):
    log = load(f"anchor,distance\nStarting v1.2 now\n{line}\n\n1,2,3,4,5\n", pattern=pattern)
    assert (links(log), log.reader.left_out.counts["with other text than ranges"]) == (expected, 3)


def test_a_field_does_not_swallow_another_delimiter(load):
    assert load("81;3,00\n82,4.1\n", pattern="{anchor},{distance}").responders == ["82"]


def test_a_unit_in_the_pattern_must_be_the_lines(load):
    assert load("D: 4100 mm\nD: 4.1 m or so\n", pattern="D: {distance} m").distances == [4.1]


@pytest.mark.parametrize("shape", ["{} ms, {} cm", "t[ms]={} d(cm): {}", '"t_ms":{},"d_cm":{}', "{}ms {}cm"])
def test_a_unit_beside_a_field_is_its_unit(load, shape):
    log = load(shape.format(1500, 120.5) + "\n", pattern=shape.format("{time}", "{distance}"))
    assert (log.times, log.distances) == ([1.5], [1.205])


def test_the_next_fields_label_is_no_unit(load):
    assert load("d=4.5 cm=450\n", pattern="d={distance} cm={}").distances == [4.5]


def test_a_patterns_fields_are_columns_like_any(load):
    log = load("@1500 81 4.1 bad\n@1600 81 4.2 ok\n", pattern="@{millis} {anchor:x} {range} {status}")
    assert (log.times, log.distances, log.rows[0].responder) == ([1.5, 1.6], [None, 4.2], 0x81)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("{anchor}{distance}", "two fields touch"),
        ("{d},{d}", "twice"),
        ("{d:q}", "unknown type"),
        ("{},{}", "names no field"),
        ("mauwbb", "one of arduino-dw1000"),
        ("{d}" + "x" * 1000, "1000 characters"),
        ("{anchor},{length}", "no column distance_m"),
        ("D={distance}", "One of its lines is '81,4.1'"),
    ],
)
def test_a_bad_pattern_is_explained(load, pattern, words):
    with pytest.raises(PsdsError, match=words):
        load("81,4.1\n", pattern=pattern)


@pytest.mark.parametrize(
    ("line", "distances"),
    [
        ("8{},4.10", [4.1]),
        ("it's A{} {{at}} 410cm (-80 dBm)", [4.1]),
        ("4.1\t2.5\t3.{}", [4.1, 2.5, 3.0]),
        ("anchor={} d=4.1", [4.1]),
        ("L 410 cm R 25{} cm", [4.1, 2.5]),
        ("A{} dist=2,24 m", [2.24]),
        ("A{}, dist=2,24m, q=3", [2.24]),
        ("A{};2,24", [2.24]),
        ("A{} dist=2,236 mm", [2.236]),
        ("A{} dist=2.24e+00 m", [2.24]),
        ("A{} d=2.24 m err=3 cm", [2.24]),
        ("A{0} dist=2.24\nA{0} temp=21.5", [2.24, 2.24]),
        ("8{},4", [4]),
        ("A{} 100 in", [2.54]),
        ("$RNG,7,A{},4,-81*4F", [4]),
        ("RANGE,7,A{},4,-81", [4]),
        ("RANGE,A1,4", [4]),
        ("A{},dist,4", [4]),
        ("distance_m,A{},4", [4]),
        ("POLL,A{},4", [4]),
    ],
)
def test_the_suggested_pattern_works(load, line, distances):
    content = "Ready\n" + "".join(line.format(at % 2) + "\n" for at in range(6))
    assert as_suggested(load, content).distances[: len(distances)] == distances


@pytest.mark.parametrize("line", ["A1 2 m 24 cm", "A1 d=2 236 mm", "81,410 cm"])
def test_no_distance_is_suggested_from_half_a_value(load, line):
    with pytest.raises(PsdsError, match="names no field"):
        as_suggested(load, f"{line}\n" * 6)


def as_suggested(load, content):
    with pytest.raises(PsdsError, match="One of its lines") as refusal:
        load(content)
    [pattern] = shlex.split(re.search("start from (.*), and name", refusal.value.cure)[1])
    return load(content, pattern=pattern)


@pytest.mark.parametrize(
    "line",
    ["<{ms}ms> {tag}=>{to} | q=8{q} | d=2236mm", "t={s} anchor={to} tag={tag} 2.236 m", "00:00:0{s} {tag} {to} 2.236"],
)
def test_the_suggested_pattern_keeps_tags_and_times(load, line):
    ends = [(tag, to) for tag in ("cart", "fork-lift") for to in ("A1", "A2", "door")] * 2
    lines = [line.format(ms=500 * at, s=at / 2, tag=tag, to=to, q=at % 2) for at, (tag, to) in enumerate(ends)]
    log = as_suggested(load, "\n".join(["boot v1.2", *lines, ""]))
    assert (links(log), log.times) == ([(*pair, 2.236) for pair in ends], [at / 2 for at in range(12)])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.lists(st.text(",;:=|/()[]*?^$\\ ", min_size=1, max_size=3), min_size=3, max_size=3),
    st.text("abXY019_", min_size=1, max_size=8),
    st.floats(-3, 1000),
)
def test_what_a_pattern_prints_it_reads(texts, anchor, distance):
    pattern = f"R{texts[0]}{{anchor}}{texts[1]}{{distance}}{texts[2]}"
    [kind] = chosen_formats(pattern)
    line = pattern.format(anchor=anchor, distance=distance)
    assert kind.parse(line)[1] == [{"anchor": anchor, "distance": str(distance)}]


def test_patterns_that_would_make_a_backtracking_matcher_run_for_ever():
    for pattern in ("a{}" * 300 + "a{d}b", "".join(f"{{f{at}}} " for at in range(100)) + "b", "{:d}" * 200 + "{d}b"):
        [kind] = chosen_formats(pattern)
        assert [kind.parse(unit * 1900)[1] for unit in ("a1", "1 ", "11")] == [[], [], []]


def test_any_pattern_and_line_give_rows_or_a_clear_error(load):
    rng, read = random.Random(5), 0
    pieces = ["{anchor}", "{distance}", "{time}", "{r1},{r2}", "{tag:x}", "{}", "{n:2d}", "{", "}}", *", :\\([é\n"]
    junk = [*",; :.-[]{}=²٣\0", "", "1e999", "nan", "9" * 40]
    for _ in range(300):
        if rng.random() < 0.5:
            pattern = rng.choice(",: ").join([*rng.sample(pieces, rng.randrange(3)), "{d}"])
            text = re.sub(r"\{[\w:]*\}", "12", pattern)
        else:
            pattern, text = None, rng.choice(built_in()).sample
        at = rng.randrange(len(text))
        try:
            content = f"{text}\n{text[:at]}{rng.choice(junk)}{text[at + 1 :]}\n"
            rows = load(content, tracking=rng.random() < 0.3, pattern=pattern).rows
        except PsdsError:
            continue
        read += 1
        assert all((row.status == "ok") == (row.distance_m is not None) for row in rows)
    assert read > 200
