from pathlib import Path
from types import SimpleNamespace

import pytest

from psds.files.reader import Reader


@pytest.fixture
def load(tmp_path):
    """Reads a log or a list of logs, and perhaps an anchor table, from their text."""

    def load(content, anchors=None, tracking=False, known=(), **options):
        contents, said = content if isinstance(content, list) else [content], []
        paths = [tmp_path / f"log{at or ''}.csv" for at in range(len(contents))]
        for at, each in enumerate(contents):
            if isinstance(each, Path):
                paths[at] = each
            else:
                paths[at].write_bytes(each.encode() if isinstance(each, str) else each)
        if anchors is not None:
            (tmp_path / "anchors.csv").write_text(anchors, encoding="utf-8")
            anchors = tmp_path / "anchors.csv"
        reader = Reader(note=said.append, **options)
        with reader.open(paths, anchors=anchors, tracking=tracking, known=known) as source:
            rows = list(source.ranges)
        return SimpleNamespace(
            rows=rows,
            anchors=source.anchors,
            reader=reader,
            said="\n".join(said),
            times=[row.time_s for row in rows],
            statuses=[row.status for row in rows],
            distances=[row.distance_m for row in rows],
            responders=[str(row.responder) for row in rows],
        )

    return load
