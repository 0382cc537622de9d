"""What to tell a user about nodes that are weak or out of reach."""

from collections.abc import Collection, Mapping

from psds.core.radio import RadioSettings

CHECK_NODES = "Check the power, and that all nodes were flashed with the same radio settings and PAN"
# A few dB above the receiver's sensitivity at each data rate, where frames begin to be lost.
_WEAK_DBM = {6800: -90.0, 850: -96.0, 110: -101.0}
_MOST_LISTED = 12


def is_weak(level_dbm: float | None, radio: RadioSettings) -> bool:
    return level_dbm is not None and level_dbm < _WEAK_DBM[radio.data_rate_kbps]


def named(noun: str, addresses: Collection[int]) -> str:
    """Such as "node 3" or "anchors 3, 4"."""
    listed = sorted(addresses)
    rest = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    return f"{noun}{'s' * (len(listed) > 1)} {', '.join(map(str, listed[:_MOST_LISTED]))}{rest}"


def more_reach(radio: RadioSettings) -> str:
    """A sentence without its full stop."""
    slower = {6800: "850 (or 110 on DW1000s)", 850: "110 (DW1000s only)"}.get(radio.data_rate_kbps)
    if slower is None:
        return "The data rate is already the lowest, so move the nodes closer together or raise their antennas"
    return f"A lower data rate reaches further: run 'psds flash' on every node with --data-rate {slower}"


def why_unheard(levels_dbm: Mapping[int, float], radio: RadioSettings) -> str:
    """Advice on nodes that do not answer, given the levels of those that do. It has no full stop."""
    cure = more_reach(radio)
    if_far = f"If the cause is distance, {cure[0].lower()}{cure[1:]}"
    if not levels_dbm:
        return f"{CHECK_NODES}. {if_far}"
    address = min(levels_dbm, key=levels_dbm.__getitem__)
    weakest = (
        f"The weakest node that does answer is {address}, at {levels_dbm[address]:.0f} dBm, and at "
        f"{radio.data_rate_kbps} kb/s frames get lost below about {_WEAK_DBM[radio.data_rate_kbps]:.0f} dBm"
    )
    if is_weak(levels_dbm[address], radio):
        return f"{weakest}. {more_reach(radio)}"
    return f"{CHECK_NODES}. {weakest}. {if_far}"
