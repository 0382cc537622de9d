"""Finding the nodes that can be examined and changed over the air, by address or by name."""

import contextlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from psds.connection.management import PATIENCE_S, ManagedNode, SilenceError, can_manage
from psds.core.addresses import Name
from psds.core.errors import PsdsError
from psds.live.network import Network

Wanted = Sequence[int] | None  # addresses and Names; None stands for every node


def find_nodes(network: Network) -> dict[int, ManagedNode]:
    """The gateways and all that they hear. A node that does not answer management has no status."""
    found = network.scan()
    if twins := [address for address, count in Counter(each.address for each in found).items() if count > 1]:
        raise PsdsError(f"Two nodes have address {twins[0]}", "Give each its own with 'psds flash --address'")
    nodes = _by_best_gateway(network)
    for gateway in network.nodes.gateways:
        if not can_manage(network.loop, gateway):
            cause = f"The firmware on {gateway.name} cannot manage nodes"
            raise PsdsError(cause, "Give it this version's with 'psds flash'")
        nodes[gateway.info.address] = ManagedNode(network.loop, gateway, gateway.info.address)
    read_statuses(nodes.values())
    return dict(sorted(nodes.items()))


def names_of(network: Network) -> dict[int, str]:
    """By address, for the nodes of the last scan that have a name."""
    able = [each for each in network.nodes.gateways if each.online and can_manage(network.loop, each)]
    nodes = [
        node
        for node in _by_best_gateway(network).values()
        if node.gateway in able and (network.nodes[node.address].profile or not node.gateway.info.rounds)
    ]
    read_statuses(nodes)
    return {node.address: node.name for node in nodes if node.name}


def _by_best_gateway(network: Network) -> dict[int, ManagedNode]:
    heard = [
        (chips[-1].rx_dbm or -200, address, gateway)
        for gateway in network.nodes.gateways
        for address, chips in network.nodes.heard_by(gateway).items()
    ]
    heard.sort(key=lambda each: each[0])
    return {address: ManagedNode(network.loop, gateway, address) for _, address, gateway in heard}


def read_statuses(nodes: Collection[ManagedNode]) -> None:
    """They are asked in turn, so that they load their code at the same time, and silent ones share one wait."""
    start_s = {node.gateway: node.gateway.link.now_s for node in nodes}
    passes = 0
    while silent := [node for node in nodes if node.status is None]:
        if passes > 3 and all(node.gateway.link.now_s > start_s[node.gateway] + PATIENCE_S for node in silent):
            return
        passes += 1
        for node in silent:
            with contextlib.suppress(SilenceError):
                node.read_status(patience_s=0)


def choose(nodes: Mapping[int, ManagedNode], wanted: Wanted) -> tuple[dict[ManagedNode, int], list[int]]:
    """The nodes that are wanted, each with what it was called, and what was called but not found."""
    if wanted is None:
        return {node: address for address, node in nodes.items()}, []
    chosen, absent = {}, []
    for each in wanted:
        matches = [node for node in nodes.values() if each == node.address or (node.name and each == Name(node.name))]
        if len(matches) > 1:
            raise PsdsError(f"Nodes {listed(matches)} have the same name", "Call them by their addresses")
        if matches:
            chosen[matches[0]] = each
        else:
            absent.append(each)
    return chosen, absent


def unheard(absent: Iterable[object]) -> PsdsError:
    return PsdsError(f"No gateway hears node {listed(absent)}", "Check its power, and see what 'psds scan' lists")


def listed(nodes: Iterable[object]) -> str:
    return ", ".join(map(str, nodes))
