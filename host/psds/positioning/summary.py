"""What a run has shown about the tags and the anchors, in words."""

import statistics
from collections.abc import Iterable, Mapping, Sequence

from psds.core.exchange import OK
from psds.positioning.health import AnchorHealth, Health
from psds.positioning.history import History, TagHistory
from psds.positioning.monitor import AnchorStatus
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LATE, LOST, NO_RANGE, TOO_MANY_TAGS, tag_name
from psds.positioning.site import MAX_TAGS, Site
from psds.positioning.table_check import Mistake
from psds.positioning.tracker import MAX_LATENESS_S, MAX_SILENCE_S

_MAX_LINES = 32
_MAX_NAMED = 8
_MAX_MISTAKES = 3


def explanation(site: Site, tag: int | None, status: str) -> str:
    """Why a tag has no position, and what to do. It advises no option that was given already."""
    options = "" if site.height_m is not None or site.side is not None else ", or give `height_m`, `below` or `above`"
    unsure = "in a line" if site.dimensions == 2 else "in a line or a plane"
    side = (
        " If the tags stay on one side of the anchors, give a point on that `side`."
        if site.along_a_wall and not site.side
        else ""
    )
    reason = {
        FEW_ANCHORS: f"too few anchors answer it, or its ranges are over {MAX_SILENCE_S:g} s apart. It needs "
        f"{site.fewest} anchors in reach. Add anchors near it{options}.",
        AMBIGUOUS: "its ranges fit more than one place. Either the anchors that it hears are nearly "
        f"{unsure}, or one of them is blocked or misplaced. Add an anchor away from the others{options}.{side}",
        LOST: "its ranges do not agree on any position. Check the anchor table and its units, check any `height_m`, "
        "and calibrate the boards with 'psds calibrate'.",
        LATE: f"its ranges arrive over {MAX_LATENESS_S:g} s out of order. Send them in order of time, and keep the "
        "clocks of the gateways' computers in step (NTP).",
        NO_RANGE: "all of its attempts to range fail. Check that it has power and is in reach, with 'psds range'.",
        TOO_MANY_TAGS: f"at most {MAX_TAGS} tags can be tracked at once. Share them between several runs with `tags`.",
    }.get(status, "the gateway that it needs was not ranging. Check that gateway's cable and power.")
    return f"{tag_name(tag, 'Tag')} is '{status}': {reason}"


def tag_lines(history: History) -> list[str]:
    """One line for each tag. Of very many, those that lack positions come first."""
    tags = history.in_order()
    if len(tags) > _MAX_LINES:
        tags.sort(key=lambda item: item[1].trouble is None)
    lines = [f"{tag_name(address, 'Tag')}: {_tag_figures(tag)}." for address, tag in tags[:_MAX_LINES]]
    if rest := tags[_MAX_LINES:]:
        good, total = sum(tag.statuses[OK] for _, tag in rest), sum(tag.statuses.total() for _, tag in rest)
        lines.append(f"{len(rest)} more tags: {good} of {total} positions ok.")
    if history.unlisted:
        lines.append(f"This summary covers {MAX_TAGS} tags. The output has {history.unlisted} more rows of others.")
    return lines


def anchor_lines(site: Site, anchors: Sequence[AnchorHealth], statuses: Mapping[int, AnchorStatus]) -> list[str]:
    """One line for each anchor whose ranges were compared with a position. Of very many, the worst come first."""
    troubled = {address for address, status in statuses.items() if status.since_s is not None}
    judged = [anchor for anchor in anchors if anchor.residual_m is not None or anchor.address in troubled]
    if len(judged) > _MAX_LINES:
        judged.sort(key=lambda anchor: (anchor.address not in troubled, not anchor.suspected, -anchor.rejected_share))
    lines = [_anchor_line(anchor, statuses.get(anchor.address)) for anchor in judged[:_MAX_LINES]]
    if len(judged) > _MAX_LINES:
        lines.append(f"{len(judged) - _MAX_LINES} more anchors fit at least as well.")
    if anchors and (silent := site.anchors.keys() - {anchor.address for anchor in anchors}):
        lines.append(f"No range came from {_named('anchor', sorted(silent))}.")
    return lines


def mistake_warning(site: Site, mistakes: Sequence[Mistake]) -> str:
    if len(mistakes) > _MAX_MISTAKES:
        return (
            "Warning: the ranges do not fit the anchor table, so the positions may be wrong. An anchor is misplaced "
            "or blocked, or two are swapped. To find out which, move a tag around the site or add an anchor."
        )
    findings = ", or ".join(_finding(site, mistake) for mistake in mistakes)
    return f"Warning: {findings}. The positions may be wrong until that is corrected."


def suspect_warning(anchors: Iterable[AnchorHealth]) -> str | None:
    if not (suspects := [anchor.address for anchor in anchors if anchor.suspected]):
        return None
    return (
        f"Warning: many ranges to {_named('anchor', suspects)} do not fit the positions. Look for an obstacle in the "
        "way, and check the anchor table and the calibration."
    )


def offset_warning(health: Health, calibrated: bool) -> str | None:
    offsets_m = health.offsets_m
    notable = {tag: offset_m for tag, offset_m in offsets_m.items() if health.clear_offsets[tag]}
    if not notable:
        return None
    offset_m = statistics.median_high(notable.values())
    whose = "" if len(notable) == len(offsets_m) else f" of {_named('tag', list(notable))}"
    cure = "calibrate again" if calibrated else "calibrate the boards with 'psds calibrate' and use `calibration`"
    return (
        f"All ranges{whose} seem to read about {abs(offset_m):.2f} m too {'long' if offset_m > 0 else 'short'}, and "
        f"the positions allow for that. If the anchor table and any `height_m` are right, {cure}."
    )


def unchecked_warning(site: Site) -> str:
    return (
        f"Ranges to {site.dimensions + 1} anchors or fewer cannot reveal one that is blocked, so std_m allows for "
        f"that. Add an anchor{'' if site.dimensions == 2 else ', or give `height_m`'}."
    )


def _anchor_line(anchor: AnchorHealth, status: AnchorStatus | None) -> str:
    parts = [f"{anchor.ranges} range{'s' * (anchor.ranges > 1)}"]
    if anchor.residual_m is not None:
        parts += [f"median residual {anchor.residual_m:+z.2f} m", f"{anchor.rejected_share:.0%} rejected"]
    parts += [f"{status.loss_share:.0%} lost"] if status else []
    trouble = f"{status.text}; " if status and status.text else ""
    return f"Anchor {anchor.address}: {trouble}{', '.join(parts)}."


def _tag_figures(tag: TagHistory) -> str:
    good = tag.statuses[OK]
    parts = [f"{good} of {tag.statuses.total()} positions ok"]
    if rate_hz := tag.rate_hz:
        parts.append(f"{rate_hz:.1f} a second" if rate_hz >= 0.1 else f"one every {1 / rate_hz:.0f} s")
    parts += [f"mean std {tag.mean_std_m:.2f} m"] if good else []
    return ", ".join(parts + [f"{count} {status}" for status, count in tag.statuses.most_common() if status != OK])


def _finding(site: Site, mistake: Mistake) -> str:
    match mistake.anchors:
        case (first, second):
            return f"anchors {first} and {second} seem to be swapped in the anchor table"
        case (anchor,):
            return f"anchor {anchor} seems to be misplaced by about {mistake.moved_m:.1f} m (or behind an obstacle)"
    return (
        f"the ranges put the tags on the other side of the anchors than `{site.side if site.upward else 'side'}` says"
    )


def _named(kind: str, addresses: Sequence[int | None]) -> str:
    more = f" and {len(addresses) - _MAX_NAMED} more" if len(addresses) > _MAX_NAMED else ""
    return f"{kind}{'s' * (len(addresses) > 1)} {', '.join(map(str, addresses[:_MAX_NAMED]))}{more}"
