"""The host follows tags that run their own programs."""

import math

import pytest

import psds
from hil_tests.commands import refusal, run, table
from hil_tests.test_changing_site import CORNERS, error_m, placed

PLACE = (2.0, 4.5, 1.0)
PROGRAM = """
import time
from psds_node import Node

node = Node()
while True:
    node.range_all((1, 2, 3, 4), report=True)
    node.send(1, b"battery low")
    time.sleep_ms(500)
"""


@pytest.fixture
def url(sim_url, tmp_path):
    (tmp_path / "tag.py").write_text(PROGRAM)
    return sim_url(*placed(CORNERS), {"address": 30, "position": list(PLACE), "main": str(tmp_path / "tag.py")})


@pytest.mark.parametrize("options", [(), ("--listen",), ("--tag", 30)])
def test_locate_tracks_a_tag_that_only_reports_and_shows_its_messages(url, tmp_path, options):
    anchors = tmp_path / "anchors.csv"
    anchors.write_text("address,x_m,y_m,z_m\n" + "".join(f"{at},{x},{y},{z}\n" for at, (x, y, z) in CORNERS.items()))
    command = ("locate", "--port", url, "--anchors", anchors, "--height", 1, "--duration", 3, *options)
    result = run(*command)
    rows = table(result.stdout)[-12:]
    assert [(row["tag"], row["status"]) for row in rows] == [("30", "ok")] * 12
    assert error_m(rows[-1], PLACE) < 0.15
    assert "Node 30 says 'battery low'." in result.stderr
    assert "--listen" in refusal(*command, "--listen", "--rate", 5)


def test_a_report_that_two_gateways_hear_counts_once(url):
    events = []
    with psds.connect([url, f"{url}&node=2"], on_event=events.append) as network:
        states = list(network.positions(CORNERS, height_m=1.0, listen=True, duration_s=3))
    messages = [event.data for event in events if event.kind == "message"]
    assert set(messages) == {b"battery low"}
    assert len(states) == pytest.approx(4 * len(messages), abs=4)
    assert math.dist((states[-1].x_m, states[-1].y_m), PLACE[:2]) < 0.15
