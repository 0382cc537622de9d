import io
import re

import pytest
from rich.console import Console

from psds.cli.range_view import RangeView
from psds.core.events import Outage
from psds.core.ranges import RangeRecord
from psds.outputs.base import Setup
from psds.outputs.fan_out import fan_out


def good(at, distance_m=7.5, responder=2, initiator=1):
    return RangeRecord(at / 10, initiator, responder, "ok", "psds", 4, distance_m, 0.01, 0.0, -80.0)


def failed(at, status, responder=2):
    return RangeRecord(at / 10, 1, responder, status, "psds", 4)


def screens(rows, width=80, height=24, encoding="utf-8"):
    """The live view after the last row, and the summary, as lines."""
    console = Console(file=io.TextIOWrapper(io.BytesIO(), encoding), width=width, height=height, record=True)
    view = RangeView(console, Setup("ranges", title="[b]title"))
    with fan_out([view], can_wait=True) as write:
        for row in rows:
            write(row)
        console.print(view._now(console))
        live = console.export_text()
    return live.splitlines(), console.export_text().strip().splitlines()


def test_a_link_shows_distance_spread_history_signal_rate_and_loss():
    live, summary = screens([good(0, 7.0), good(1, 7.9), failed(2, "no_reply"), good(3, 7.9)])
    assert live[0].strip() == "[b]title"
    assert live[3].split() == ["1-2", "7.900", "m", "52.0", "cm", "▁█x█", "-80", "dBm", "7.5", "Hz", "25%"]
    assert " ".join(summary[-1].split()) == "1-2 7.600 m 52.0 cm 3/4 7.5 Hz 25.0% 1 no_reply"


def test_a_failure_never_shows_an_old_distance_and_moves_no_column():
    before, _ = screens([good(0)])
    after, _ = screens([good(0), failed(1, "inconsistent")])
    assert "inconsistent" in after[3]
    assert "7.500" not in after[3]
    assert before[1] == after[1]


def test_an_outage_shows_on_its_own_links_while_others_go_on():
    outage = Outage(0.1, "disconnected", frozenset(), frozenset({(1, 2), (1, 3)}))
    rows = [good(0), good(0, responder=3), outage, failed(1, "disconnected", None), good(2, initiator=5)]
    live, summary = screens(rows)
    assert ["disconnected" in line for line in live[3:6]] == [True, True, False]
    assert "7.500" in screens([*rows, good(3)])[0][3]
    assert summary[-1] == "Gaps on all links: 1 disconnected."


@pytest.mark.parametrize("width", [80, 120])
@pytest.mark.parametrize("links", [1, 19, 20, 32, 64])
def test_every_link_fits_the_screen(width, links):
    rows = [good(at, 123.456, responder) for at in range(2) for responder in range(2, 2 + links)]
    live, summary = screens(rows, width)
    assert len(live) < 24
    assert "".join(live).count("123.456 m") == "".join(summary).count("123.456 m") == links


def test_long_addresses_and_statuses_are_not_cut():
    rows = [good(at, 123.456, 65000, 64000) for at in range(50)]
    rows += [rows[0]._replace(status=status, distance_m=None) for status in ("no_report", "duplicate_address") * 12]
    live, summary = screens(rows)
    assert re.search(r"64000-65000 +duplicate_address .* dBm .* 60%", live[3])
    assert "…" not in "".join(live)
    assert any("12 no_report" in line for line in summary)


def test_links_beyond_the_screen_are_counted():
    live, _ = screens([good(0, responder=responder) for responder in range(2, 258)])
    assert len(live) < 24
    assert "".join(live).count("7.500 m") + int(live[-2].split()[1]) == 256


def test_a_terminal_without_unicode():
    live, _ = screens([good(0), good(1)], encoding="ascii")
    assert "".join(live).isascii()
