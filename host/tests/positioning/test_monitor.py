"""The anchors' health over time."""

import math
import random
import time
from datetime import datetime

import pytest

from host.tests.positioning.walks import BOX, CEILING, TAG, circle, walk
from psds.core.anchors import Anchors
from psds.core.left_out import LeftOut
from psds.positioning import monitor
from psds.positioning.locator import Locator, Request
from psds.positioning.monitor import clock_text

FIVE = {**CEILING, 5: (4, 7, 2.5)}
ROWS = walk(FIVE, seconds=20, rate_hz=25)


def failed(row):
    return row._replace(status="no_reply", distance_m=None)


def followed(rows, anchors=FIVE, method="track"):
    locator = Locator(Anchors(anchors), Request(method, height_m=1), LeftOut(), print)
    list(locator.states(rows))
    return locator, [(each.kind, each.node, each.since_s) for each in locator.events()]


@pytest.mark.parametrize(("method", "logs_failures"), [("track", True), ("track", False), ("smooth", False)])
def test_an_anchor_that_dies_is_silent_since_its_last_range(method, logs_failures):
    rows = [failed(row) if row.initiator == 3 and row.time_s > 5 else row for row in ROWS]
    locator, events = followed([row for row in rows if logs_failures or row.status == "ok"], method=method)
    assert events == [("anchor_silent", 3, 4.88)]
    assert locator.events() == []
    assert 0.6 < locator.monitor.statuses()[3].loss_share <= 0.75  # it does not count while the tag is further away
    assert "Anchor 3: silent since 4.9 s; 25 ranges" in "\n".join(locator.summary())


def test_an_anchor_that_comes_back_keeps_its_history():
    locator, events = followed([row for row in ROWS if row.initiator != 3 or not 5 < row.time_s < 12])
    assert events == [("anchor_silent", 3, 4.88), ("anchor_ok", 3, 12.08)]
    assert locator.monitor.statuses()[3].text == "ok again since 12.1 s (before: silent since 4.9 s)"


@pytest.mark.parametrize(("loss", "kinds"), [(0.2, []), (0.7, ["anchor_lossy"])])
def test_losses_are_put_down_to_their_anchor_without_chatter(loss, kinds):
    dice = random.Random(1)
    locator, events = followed([row for row in ROWS if row.initiator != 3 or dice.random() > loss])
    assert [kind for kind, _, _ in events] == kinds
    shares = {at: each.loss_share for at, each in locator.monitor.statuses().items()}
    assert shares == pytest.approx({1: 0, 2: 0, 3: loss, 4: 0, 5: 0}, abs=0.07)
    assert {each.address: each.loss_share for each in locator.health.anchors()} == shares  # for the page


def test_an_anchor_that_is_knocked_disagrees_since_then():
    _, events = followed(walk(FIVE, seconds=20, rate_hz=25, error=lambda at_s, at: 1.0 * (at == 3 and at_s > 15)))
    assert events == [("anchor_disagrees", 3, 15.08)]


def test_a_tag_that_is_off_counts_against_no_anchor():
    locator, events = followed([failed(row) if 5 < row.time_s < 15 else row for row in ROWS])
    assert events == []
    assert max(each.loss_share for each in locator.monitor.statuses().values()) < 0.03


def test_a_lost_gateway_counts_against_none_of_its_anchors():
    locator = Locator(Anchors(FIVE), Request(height_m=1), LeftOut(), print)
    for at, row in enumerate(ROWS):
        lost = 5 <= row.time_s < 15
        if lost and at % 25 == 0:
            assert locator.outage(row.time_s, [4, 5], "disconnected") == []
        if not lost or row.initiator < 4:
            locator.update(row)
    assert locator.events() == []
    assert locator.monitor.statuses()[5].loss_share == 0


def test_anchors_that_a_tag_walks_away_from_are_not_silent():
    corridor = {at: (4 * at, 5 * (at % 2), 2.5) for at in range(10)}
    rows = walk(corridor, lambda time_s: (4 + 1.4 * time_s, circle(time_s)[1] / 2, 1), seconds=20)
    locator, events = followed([row for row in rows if row.distance_m < 11], corridor)
    assert locator.history.tags[TAG].trouble is None
    assert events == []


def test_an_anchor_that_is_dead_from_the_start_is_silent_and_one_out_of_reach_is_not():
    locator, events = followed([row for row in ROWS if row.initiator != 5], {**FIVE, 6: (40, 3, 2.5)})
    assert events == [("anchor_silent", 5, 0)]
    assert locator.monitor.statuses()[5] == ("silent", 0, 1, "silent since the start at 0.0 s")
    assert 6 not in locator.monitor.statuses()


def test_an_anchor_that_is_absent_after_the_clock_restarts_is_silent():
    first = [row._replace(time_s=row.time_s + 100) for row in ROWS[:100]]
    _, events = followed(first + [row for row in ROWS if row.initiator != 3])
    assert events == [("anchor_silent", 3, pytest.approx(0, abs=0.5))]


def test_a_time_gets_its_date_once_the_day_is_over(monkeypatch):
    class Clock(datetime):
        now = staticmethod(lambda: today)

    today = datetime(2030, 5, 6, 14)
    monkeypatch.setattr(monitor, "datetime", Clock)
    rows = [row for row in ROWS[:300] if row.initiator != 3 or row.time_s < 5]
    locator, _ = followed([row._replace(time_s=row.time_s + today.timestamp()) for row in rows])
    assert locator.monitor.statuses()[3].text == "silent since 14:00:04"
    today = datetime(2030, 5, 13)
    assert locator.monitor.statuses()[3].text == "silent since 2030-05-06 14:00:04"


def rearranged(*parts):
    """Each part is the anchors' true places, and the time until which they hold."""
    rows = []
    for anchors, until_s in parts:
        rows += walk(anchors, seconds=until_s, rate_hz=40)[len(rows) :]
    locator = Locator(Anchors(BOX), Request(), LeftOut(), print)
    list(locator.states(rows))
    return locator, {at: each.status for at, each in locator.monitor.statuses().items() if each.status != "ok"}


SWAPPED = {**BOX, 2: BOX[5], 5: BOX[2]}


def test_a_swap_late_in_a_run_is_named_with_its_time():
    locator, troubles = rearranged((BOX, 105), (SWAPPED, 125))
    assert troubles == {2: "swapped", 5: "swapped"}
    assert locator.monitor.statuses()[2].since_s == pytest.approx(105, abs=3)
    assert "anchors 2 and 5 seem to be swapped" in "\n".join(locator.summary())


def test_a_swap_lasts_until_it_is_put_right_and_then_hides_no_other_trouble():
    locator, troubles = rearranged((SWAPPED, 30), (BOX, 45), ({**BOX, 3: (-1.5, 7, 0.3)}, 53))
    assert troubles == {3: "disagrees"}
    told = [each for each in locator.events() if each.node == 2 and each.kind != "anchor_disagrees"]
    assert [each.kind for each in told] == ["anchor_swapped", "anchor_ok"]
    assert 30 < told[1].time_s < 45
    assert "swapped in the anchor table" not in "\n".join(locator.summary())


def test_times_are_told_by_the_clock_that_they_are_on():
    now_s = time.time()
    assert clock_text(now_s).endswith(time.strftime("%H:%M:%S", time.localtime(now_s)))
    assert clock_text(1_700_000_000).startswith("2023-11-1")
    assert [clock_text(each) for each in (12.34, -5, math.inf)] == ["12.3 s", "-5.0 s", "inf s"]
