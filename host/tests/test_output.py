"""Output files: what their names promise, what they must not replace, and cells that a spreadsheet would run."""

import gzip
import random
import subprocess
import sys
from pathlib import Path

import pytest

from psds.core.errors import PsdsError
from psds.files.output import RowWriter, csv_cells, csv_text
from psds.files.saving import check_outputs, save


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_gz_file_is_compressed_and_complete_after_every_row():
    path, expected = Path("out.csv.GZ"), "count,status\n"
    with RowWriter(path, "csv", ("count", "status"), {}) as writer:
        for count in range(300):
            writer.write((count, "the same long status in every row"))
            expected += f"{count},the same long status in every row\n"
            assert gzip.decompress(path.read_bytes()).decode() == expected
    assert path.stat().st_size < len(expected) / 2


def test_a_gz_file_ends_on_a_whole_row_when_the_disk_fills():
    pytest.importorskip("resource")
    program = (
        "import pathlib, resource; from psds.files.output import RowWriter\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))\n"
        "writer = RowWriter(pathlib.Path('out.csv.gz'), 'csv', ['count'], {})\n"
        "for count in range(1000): writer.write([count])"
    )
    assert "Free some space" in subprocess.run([sys.executable, "-Bc", program], capture_output=True, text=True).stderr
    _, *rows = gzip.decompress(Path("out.csv.gz").read_bytes()).decode().split("\n")
    assert len(rows) > 20
    assert rows == [*map(str, range(len(rows) - 1)), ""]


def test_a_saved_gz_file_is_compressed():
    save(Path("site.toml.gz"), b"version = 1\n")
    assert gzip.decompress(Path("site.toml.gz").read_bytes()) == b"version = 1\n"


@pytest.mark.parametrize("name", ["a.xlsx", "a.XLS", "a.ods", "a.xlsx.gz", "a.csv.zip", "a.parquet", "a.png"])
def test_a_name_that_promises_another_format_is_refused(name):
    with pytest.raises(PsdsError, match=r"does not write|like a picture"):
        check_outputs(Path(name), overwrite=True)


def test_no_output_replaces_an_input_under_any_of_its_names():
    Path("my lab.toml").write_text("version = 1\n")
    Path("link.toml").hardlink_to("my lab.toml")
    for reading in ({"inputs": [None, Path("my lab.toml")]}, {"ports": [None, "sim://?seed=2&scene=my%20lab.toml"]}):
        check_outputs(Path("new.csv"), None, **reading, overwrite=True)
        for name in ("./my lab.toml", "link.toml"):
            with pytest.raises(PsdsError, match="being read"):
                check_outputs(Path("new.csv"), Path(name), **reading, overwrite=True)


def test_two_outputs_cannot_share_a_file_even_before_it_exists():
    with pytest.raises(PsdsError, match="same file"):
        check_outputs(Path("new.csv"), Path("new.csv").absolute(), overwrite=True)


@pytest.mark.parametrize("cell", ["-1-2", "--1", "=1+1", " =1+1", "+A1", "@SUM(A1)", "-e1", "\uff1d1+1", "\t1"])
def test_a_formula_is_kept_as_text_whatever_its_neighbours(cell):
    assert csv_cells(["5", cell]) == f"5,'{cell}"
    assert csv_cells([cell, "word"]) == f"'{cell},word"


def test_numbers_and_dates_are_left_alone():
    cells = ["-1", "-80.5", "+3", "-1e-3", "-.5", "-", "2024-01-02 10:00", " -4"]
    assert csv_cells(cells) == ",".join(cells)


def test_the_quick_way_writes_what_the_careful_way_does():
    rng = random.Random(1)
    for _ in range(5000):
        cells = ["".join(rng.choices('--11.. e,a=+"\n', k=rng.randrange(5))) for _ in range(rng.randint(1, 3))]
        assert csv_cells(cells) == ",".join(map(csv_text, cells))


def test_a_gz_file_is_complete_between_any_two_calls_to_the_system():
    """So a kill, whenever it comes, loses at most the row that is being written."""
    path, seen = Path("rows.csv.gz"), []

    class Watched:
        def __getattr__(self, name):
            seen.append(gzip.decompress(path.read_bytes()).count(b"\n"))
            return getattr(raw, name)

    with RowWriter(path, "csv", ["count"], {}) as writer:
        raw, writer._out._raw = writer._out._raw, Watched()
        for count in range(5):
            writer.write([count])
    assert (seen[0], seen[-1], sorted(seen)) == (1, 6, seen)
