"""Saved serial traffic gives the same results whenever it is replayed."""

import json
from pathlib import Path

import pytest

import psds
from hil_tests import traffic_log

SAVED = sorted((Path(__file__).parent / "traffic").glob("*.jsonl"))


@pytest.mark.parametrize("path", SAVED, ids=[path.stem for path in SAVED])
def test_saved_traffic(path):
    header, events = traffic_log.load(path)
    found = traffic_log.summary(traffic_log.replay(events))
    assert found == pytest.approx(header["summary"], abs=0.001)
    if found["ok"]:
        assert found["mean_m"] == pytest.approx(header["distance_m"], abs=header["tolerance_m"])


def test_a_replay_gives_the_stamps_of_the_live_run(bench):
    with psds.connect(bench.ports[0]) as network:
        live = list(network.exchanges(n=2, count=8))
    (path,) = bench.logs.glob("test_a_replay_gives*")
    replayed = traffic_log.replay(traffic_log.load(path)[1])
    assert [each[1:] for each in replayed[:8]] == [each[1:] for each in live]


def test_a_newer_version_is_refused(tmp_path):
    path = tmp_path / "new.jsonl"
    path.write_text(json.dumps({"format": traffic_log.FORMAT, "version": traffic_log.VERSION + 1}))
    with pytest.raises(psds.PsdsError, match="version 1"):
        traffic_log.load(path)
