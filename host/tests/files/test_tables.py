import gzip
import subprocess
import sys

import pytest

from psds.core.errors import PsdsError
from psds.files.reader import Reader

CLEAN = "responder,distance_m,true_m\n2,7.512,7.5\n3,1.25,1.125\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"Mesures à Orléans\n{CLEAN}".encode("cp1252"),
    "semicolons": f"sep=;\n{SEMICOLONS}".encode(),
    "title and gaps": f"Run 4 of distance_m checks;;\n;;\n{SEMICOLONS};;\n\n".encode(),
    "case and units": b" Responder , Distance (m),TRUE_M\r0x2, 7.512,7.5\r3.0,1.25,1.125",
    "quoted commas": b'responder,distance_m,true_m\n2,"7,512","7,5"\n3,"1,25","1,125"\n',
    "spaces": b"# responder distance_m true_m\n2  7.512 7.5\n3 1.25   1.125\n",
    "joined logs": CLEAN.replace("\n3", "\nresponder,distance_m,true_m\n# again\n3").encode(),
    "json lines": b'{"responder":2,"distance_m":7.512,"true_m":7.5}\n\n'
    b'{"true_m":1.125,"responder":3,"distance_m":1.25}',
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def read(tmp_path):
    def read(content, column_map=None, extra=(), warn=None):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with Reader(column_map, warn=warn).open(path, optional=extra) as source:
            return [(result, {name: row.number(name) for name in extra}) for result, row in source.rows]

    return read


@pytest.mark.parametrize("kind", SAVED)
def test_however_it_was_saved(read, kind):
    rows = [
        (row.responder, row.status, row.distance_m, more["true_m"]) for row, more in read(SAVED[kind], {}, ["true_m"])
    ]
    assert rows == [(2, "ok", 7.512, 7.5), (3, "ok", 1.25, 1.125)]


def test_one_column_with_decimal_commas(read):
    assert [row.distance_m for row, _ in read("distance_mm\n7,5\n1.234,5\n")] == [0.0075, 1.2345]


def test_mapped_columns_bring_their_units(read):
    column_map = {"time_s": "t_ms", "distance_m": "Range (mm)", "x_m": "for_another_table"}
    [(row, _)] = read("t_ms,Range (mm)\n1500,7512\n", column_map)
    assert (row.time_s, row.distance_m) == (1.5, 7.512)


def test_iso_times(read):
    assert read("time_s,distance_m\n1970-01-02T01:00:00.5+01:00,1\n")[0][0].time_s == 86400.5


def test_only_a_sound_ok_row_has_a_distance(read):
    warnings = []
    rows = read("status,distance_m,n\nOK,1,4\nno_reply,2,4\nok,nan,4\nok,x,4\nok,1,5,4\nok,7.", warn=warnings.append)
    assert [row.status for row, _ in rows] == ["ok", "no_reply", "no_distance", "damaged", "damaged", "damaged"]
    assert [row.distance_m for row, _ in rows] == [1, *[None] * 5]
    assert "line 5: distance_m 'x'" in warnings[0]


def test_a_number_that_could_be_read_two_ways_is_not_guessed(read):
    warnings = []
    assert read("n;distance_m\n1;7,5\n1;1.234\n", warn=warnings.append)[1][0].status == "damaged"
    assert "thousands" in warnings[0]


@pytest.mark.parametrize(
    ("content", "column_map", "message"),
    [
        ("", {}, "nothing in"),
        (b"PK\x03\x04", {}, "Save the sheet as CSV"),
        (b"\x89PNG\0\0\0\0\0\0\0\0\n", {}, "not a text file"),
        (gzip.compress(CLEAN.encode())[:-8] + bytes(8), {}, "damaged gzip"),
        ("id,length\n1,2\n", {}, "'id', 'length'.*`columns` distance_m="),
        ("id,range\n1,2\n", {"distance_m": "rnage"}, "no column 'rnage'"),
        ("distance_m,Distance_M\n1,2\n", {}, "two columns"),
        ('note,distance_m\na,1\n"b,2\nc,3\n', {}, "line 3: a quotation mark"),
        ("responder,distance_m\n1,far\n", {}, "line 2: distance_m 'far' is not a number"),
        ('[\n{"distance_m": 1}\n{', {}, "not valid JSON.*line 3"),
        ("x" * 2**21, {}, "million characters"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(read, content, column_map, message):
    with pytest.raises(PsdsError, match=message):
        read(content, column_map)


def test_a_gzip_that_is_cut_anywhere_gives_its_whole_lines(read):
    packed = gzip.compress(b"distance_m\n" + b"".join(b"%d.125\n" % at for at in range(20)), compresslevel=0)
    for cut in range(1, 30):
        warnings = []
        distances = [row.distance_m for row, _ in read(packed[:-cut], warn=warnings.append)]
        assert distances == [at + 0.125 for at in range(20 - max(cut - 2, 0) // 7)]
        assert ["cut short" in warning for warning in warnings] == [True]


def test_a_missing_file(tmp_path):
    with pytest.raises(PsdsError, match="No such file"), Reader().table(tmp_path / "none.csv", ["address"]):
        pass


def test_a_pipe_is_answered_row_by_row():
    command = [sys.executable, "-m", "psds", "compute", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        print("distance_m\n7.5", file=process.stdin, flush=True)
        assert process.stdout.readline().startswith("time_s")
        assert "7.5000" in process.stdout.readline()
