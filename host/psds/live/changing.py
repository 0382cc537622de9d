"""Changing nodes' settings over the air: each node by itself, or for new radio settings a whole site together."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from psds.connection.management import ManagedNode, SilenceError
from psds.connection.node_settings import NodeSettings
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings, require_support
from psds.live.managing import Wanted, choose, find_nodes, listed, unheard
from psds.live.network import Network
from psds_protocol.management import MAX_TRIAL_S

Edit = Callable[[ManagedNode, NodeSettings], NodeSettings]  # gives a node's new settings from those that it has

_TRIAL_S = 20
_TRIAL_PER_NODE_S = 4


class Change(NamedTuple):
    node: ManagedNode
    stored: bytes  # the node's file, which `old` was read from
    old: NodeSettings
    new: NodeSettings

    @property
    def text(self) -> bytes:
        return self.new.to_json().encode()

    @property
    def is_needed(self) -> bool:
        return self.new != self.old


def change_each(nodes: Mapping[int, ManagedNode], wanted: Wanted, edit: Edit) -> Iterator[Change | PsdsError]:
    """A node that fails does not hold up the others."""
    chosen, absent = choose(nodes, wanted)
    yield from (unheard([each]) for each in absent)
    for node in sorted(chosen, key=lambda each: each.is_gateway):
        try:
            if (change := _prepare(node, edit)).is_needed:
                node.begin_trial(change.stored, change.text, _TRIAL_S)
                if node.is_gateway and change.new.tx_power_db < change.old.tx_power_db:
                    _require_reach(node, nodes)
                node.keep(change.text)
            yield change
        except PsdsError as error:
            yield error


def change_radio(
    network: Network, nodes: Mapping[int, ManagedNode], wanted: Wanted, edit: Edit, radio: RadioSettings, force: bool
) -> Iterator[Change]:
    """Move these nodes and the gateways to `radio`. None stores it until all have been reached on it.

    The gateways store it last. Wherever this is cut short they can so reach both sides, and a second run completes it.
    """
    chosen, _ = choose(nodes, wanted)
    if not force and (others := [node for node in nodes.values() if not (node in chosen or node.is_gateway)]):
        cause = f"Node {listed(others)} would stay on the old radio settings, where no gateway hears it"
        raise PsdsError(cause, "Change the whole site with `node` all, or add `force`")
    addresses = {node.address for node in chosen}

    def moved(node: ManagedNode, old: NodeSettings) -> NodeSettings:
        return replace(edit(node, replace(old, radio=radio)) if node.address in addresses else old, radio=radio)

    remote = [_prepare(node, moved) for node in chosen if not node.is_gateway]
    gateways = [_prepare(node, moved) for node in nodes.values() if node.is_gateway]
    trial_s = min(_TRIAL_S + _TRIAL_PER_NODE_S * len(remote), MAX_TRIAL_S)
    reached: list[Change] = []
    try:
        _begin_trials(remote, trial_s)
        if not force and (
            stayed := {each.address for each in network.scan()} - {each.node.address for each in gateways}
        ):
            raise PsdsError(f"Node {listed(sorted(stayed))} is still on the old settings", "Run the command again")
        _begin_trials(gateways, trial_s)
        if refusing := [each.node for each in gateways if not _is_on_trial(each.node)]:
            raise PsdsError(f"The radio of gateway {listed(refusing)} does not start on {radio}", "Choose others")
        reached = [change for change in remote if _is_on_trial(change.node)]
        if missing := [change.node for change in remote if change not in reached]:
            cause = f"Node {listed(missing)} is not reached on {radio}"
            raise PsdsError(cause, "Check its power, or choose settings that reach further")
        for node in _already_moved(network, wanted, chosen, nodes):
            addresses.add(node.address)
            reached.append(change := _prepare(node, moved))
            if change.is_needed:
                node.begin_trial(change.stored, change.text, trial_s)
    except PsdsError as error:
        _revert(reached + gateways)
        cause = f"{error.cause}. Nothing was stored, and within {trial_s} s every node is back on its old settings"
        raise PsdsError(cause, error.cure) from None
    for change in reached + gateways:
        try:
            if change.is_needed:
                change.node.keep(change.text)
        except PsdsError as error:
            _revert([each for each in reached + gateways if each.node.is_gateway or each.node is not change.node])
            cause = f"{error.cause}. Only the nodes listed above are sure to have the new settings"
            done = [each.node.gateway.name for each in gateways[: gateways.index(change) if change in gateways else 0]]
            again = f"Run the command again without {listed(done)}" if done else "Run the same command again"
            raise PsdsError(cause, f"{again} to complete the change") from None
        yield change


def _begin_trials(changes: list[Change], duration_s: int) -> None:
    for change in changes:
        with contextlib.suppress(SilenceError):  # its answer may be all that was lost
            change.node.begin_trial(change.stored, change.text, duration_s)


def _require_reach(gateway: ManagedNode, nodes: Mapping[int, ManagedNode]) -> None:
    """Its own cable reaches a gateway at any power, so the test is whether its nodes still hear it."""
    for node in (each for each in nodes.values() if each.gateway is gateway.gateway and each.status):
        try:
            node.read_status()
        except SilenceError:
            gateway.revert()
            cause = f"Node {node} does not hear gateway {gateway} at that power, so the gateway keeps its own"
            raise PsdsError(cause, "Choose a higher one") from None


def _prepare(node: ManagedNode, edit: Edit) -> Change:
    chip = (node.status or node.read_status()).chip
    stored = node.read_stored()
    old = node.settings_in(stored)
    change = Change(node, stored, old, edit(node, old))
    if change.is_needed:
        try:
            require_support(change.new.radio, *([chip] if chip else []))
        except PsdsError as error:
            raise PsdsError(f"Node {node}: {error.cause}", error.cure) from None
        node.require_key()
    return change


def _is_on_trial(node: ManagedNode) -> bool:
    try:
        return node.read_status().on_trial
    except SilenceError:
        return False


def _already_moved(
    network: Network, wanted: Wanted, chosen: Mapping[ManagedNode, int], before: Mapping[int, ManagedNode]
) -> list[ManagedNode]:
    """The wanted nodes that only the new settings reach, as after a run that was cut short."""
    rest = wanted and [each for each in wanted if each not in chosen.values()]
    if rest == []:
        return []
    found, absent = choose(find_nodes(network), rest)
    if absent:
        raise unheard(absent)
    return [node for node in found if node.address not in before]


def _revert(changes: list[Change]) -> None:
    """It only saves waiting for the end of the trial. A node that has stored its settings keeps them."""
    for change in changes:
        with contextlib.suppress(PsdsError):
            change.node.revert()
