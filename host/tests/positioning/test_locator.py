import math

import pytest

from host.tests.positioning.walks import BOX, CEILING, TAG, ranged, walk
from psds.core.anchors import Anchors
from psds.core.left_out import LeftOut
from psds.core.ranges import Range
from psds.positioning import locator, summary, tracker
from psds.positioning.locator import Locator, Request

TOUR = walk(seconds=12, rate_hz=20)


def told(rows, anchors=BOX, **options):
    """All that the user reads, and the positions."""
    notes = []
    run = Locator(Anchors(anchors), Request(**options), LeftOut(), notes.append)
    positions = list(run.positions(rows))
    return "\n".join(notes + run.summary()), positions


def test_a_sound_site_gets_figures_and_no_warning():
    text, _ = told(TOUR)
    assert "Anchor 8: 30 ranges, median residual +0.0" in text.replace("-0.0", "+0.0")
    assert "Warning" not in text
    assert "calibrate" not in text
    assert text.endswith("No rows were left out.")


@pytest.mark.parametrize("method", ["track", "smooth"])
def test_names_two_swapped_anchors_and_no_others(method):
    run = Locator(Anchors({**BOX, 2: BOX[5], 5: BOX[2]}), Request(method), LeftOut(), print)
    for row in walk(seconds=8):
        run.update(row)
    assert run.monitor.swapped == ({2: 5, 5: 2} if method == "track" else {})  # while it runs
    list(run.finish())
    assert [anchor.address for anchor in run.health.anchors() if anchor.suspected] == [2, 5]
    assert {at: each.status for at, each in run.monitor.statuses().items() if each.status != "ok"} == dict.fromkeys(
        (2, 5), "swapped"
    )
    assert "Warning: anchors 2 and 5 seem to be swapped in the anchor table. " in "\n".join(run.summary())


@pytest.mark.parametrize(("anchors", "options"), [(BOX, {}), (CEILING, {"height_m": 1})])
def test_names_a_misplaced_anchor(anchors, options):
    x_m, y_m, z_m = anchors[3]
    text, _ = told(walk(anchors, seconds=12, rate_hz=20), {**anchors, 3: (x_m - 1.5, y_m, z_m)}, **options)
    assert "Warning: anchor 3 seems to be misplaced by about 1." in text
    assert ", or " not in text


def test_blames_no_anchor_where_any_could_be_the_one():
    rows = walk(CEILING, lambda _: (4, 3, 1), seconds=6, rate_hz=20, error=lambda _, anchor: 0.4 * (-1) ** anchor)
    text, _ = told(rows, CEILING, height_m=1)
    assert "Warning" in text
    assert text.count("seems to be misplaced") != 1


def test_a_check_of_the_table_that_finds_nothing_says_so():
    rows = walk(CEILING, lambda _: (2, 2, 1), seconds=1, error=lambda _, anchor: 0.15 * (-1) ** anchor)
    assert "found no swapped or misplaced anchor" in told(rows, CEILING, method="static", height_m=1)[0]
    assert "found no swapped" not in told(walk(seconds=1))[0]


def test_the_summary_of_a_steady_rate_says_what_it_counts():
    assert "one position for each range" in told(walk(seconds=1), every_s=0.5)[0]


def test_says_when_the_ranges_contradict_the_side():
    text, _ = told(walk(path=lambda _: (3, 2, 4), seconds=1), method="static", side="below")
    assert "only keeps a tag below the highest anchor" in text
    assert "on the other side of the anchors than `below` says" in text
    assert "`side` has no effect" in told(TOUR[:8], side=(1, 1))[0]


@pytest.mark.parametrize("method", ["track", "smooth", "static"])
def test_says_that_ranges_read_long(method):
    rows = walk(CEILING, lambda _: (3, 2, 1), seconds=1, error=lambda *_: 0.605)
    text, _ = told(rows, CEILING, method=method, height_m=1)
    assert "All ranges seem to read about 0.6" in text
    assert "m too long" in text
    assert "psds calibrate" in text


def test_one_long_range_is_no_reason_to_calibrate():
    for spot in (1.5, 2, 1), (4, 3, 1), (6, 1, 1):
        rows = walk(CEILING, lambda _, spot=spot: spot, seconds=1, error=lambda _, anchor: anchor == 1)
        assert "too long" not in told(rows, CEILING, method="static", height_m=1)[0]


def test_says_why_a_fix_from_four_ranges_is_unsure():
    rows = walk(path=lambda _: (3, 2, 1), seconds=1)
    assert "cannot reveal" in told([row for row in rows if row.initiator in (2, 3, 5, 8)], method="static")[0]
    assert "cannot reveal" not in told(rows, method="static")[0]


def test_counts_every_row_that_it_does_not_use():
    others = [ranged(1.0, 9, TAG, 3.0)] * 3 + [ranged(1.0, 1, 2, 3.0)] * 2 + [Range(1.0, 1, TAG, "no_reply", "", 1)]
    text, _ = told(TOUR[:20] + others)
    assert text.endswith(
        "Left out 6 rows: 3 between 9 and 20, neither of which is in the anchor table; 2 between two anchors; "
        "1 with the status 'no_reply'."
    )


def test_a_failed_row_without_a_tag_is_no_tag_unless_none_is_named():
    stalled = Range(1.0, 1, None, "host_stalled", "", 1)
    assert {each.tag for each in told([*TOUR[:8], stalled])[1]} == {TAG}
    assert told([*(row._replace(responder=None) for row in TOUR[:8]), stalled])[1][-1][1:3] == (None, "no_range")


def test_anchors_out_of_reach_do_not_get_a_tag_blamed():
    far = {at: (at, 500, 2) for at in range(100, 220)}
    rows = []
    for at, row in enumerate(TOUR[:40]):
        rows += [row, *(Range(row.time_s, anchor, TAG, "no_reply", "", 1) for anchor in far if at % 8 == 7)]
    assert "is 'no_range'" not in told(rows, BOX | far)[0]
    assert "Tag 20 is 'no_range'" in told([row for row in rows if row.status != "ok"], BOX | far)[0]


def test_advises_no_option_that_was_given():
    text, _ = told([row for row in TOUR if row.initiator < 3], height_m=1)
    assert "It needs 3 anchors" in text
    assert "height" not in text


def test_tags_beyond_the_limit_are_told_so_and_cost_the_others_nothing(monkeypatch):
    for module in (tracker, summary, locator):
        monkeypatch.setattr(module, "MAX_TAGS", 2)

    def turn(time_s, tags):
        return [ranged(time_s, at, tag, math.dist(CEILING[at], (3, 2, 1))) for at in CEILING for tag in tags]

    text, positions = told(turn(0, (20, 21, 22)) + turn(9, (22,)), CEILING, height_m=1)
    assert [each.status for each in positions[9:12]] == ["ok", "ok", "tag_limit"]
    assert positions[-1][1:3] == (22, "ok")
    assert "at most 2 tags" in text
