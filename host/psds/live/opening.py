"""The search for the nodes before a run, and what the user is told of those that are missing."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace

from psds.connection.loop import Loop
from psds.connection.plan import check_size
from psds.core.errors import PsdsError
from psds.live.discovery import search
from psds.live.nodes import NodeTable
from psds.live.reach import named, why_unheard
from psds.live.request import Request, tags_of
from psds.live.run import Run


def open_run(
    loop: Loop, nodes: NodeTable, request: Request, warn: Callable[[str], None], note: Callable[[str], None]
) -> Run:
    """Find the nodes and make the first plans. Raises PsdsError if no node is named and none answers."""
    own = [gateway.info.address for gateway in nodes.gateways]
    if len(loop.connections) == 1 and not request.listen:
        _check_one_gateway(request, own[0])
    for gateway in loop.connections:
        if not (gateway.has_answered or gateway.error):
            warn(f"No answer yet from {gateway.name}. Going on without it until it answers.")
    if request.listen:
        for gateway in nodes.gateways:
            if not gateway.info.extended_rounds:
                raise PsdsError(
                    f"The firmware on {gateway.name} cannot pass on tags' reports", "Update it with 'psds flash'"
                )
        note("Listening for tags that report their ranges.")
        return Run(loop, nodes, request, warn)
    for gateway in nodes.gateways:  # one at a time, since their calls would collide
        if gateway.online:
            with contextlib.suppress(PsdsError):  # the run reports a gateway that is lost
                loop.run(gateway, functools.partial(search, nodes, None if request.is_open else request.named))
    if request.n_for_pairs and not all(
        nodes[each].takes_rounds for each in (*request.anchors, *tags_of(request, nodes), *own)
    ):
        request = replace(request, n=request.n_for_pairs)
    run = Run(loop, nodes, request, warn)
    if request.anchors:
        _report_site(request, nodes, warn, note)
    elif request.is_open and not nodes.present():
        nobody = PsdsError(f"No other node answers ({nodes.gateways[0].info.radio})", _advice(nodes))
        if len(own) == len(loop.connections) and not any(plan.links for plan in run.plans.values()):
            raise nobody
        warn(str(nobody))
    else:
        _report_links(request, nodes, run, warn)
    return run


def _check_one_gateway(request: Request, own: int) -> None:
    if own in request.peers:
        raise PsdsError(f"{own} is the gateway's own address", "Name another node; 'psds scan' lists them")
    # Too many are refused before a long search for them.
    to_anchors = ((tag, anchor) for tag in request.tags for anchor in request.anchors)
    check_size(own, [*((own, peer) for peer in request.peers), *request.links, *to_anchors])


def _advice(nodes: NodeTable) -> str:
    return why_unheard(nodes.column(lambda node: node.gateway_level_dbm), nodes.gateways[0].info.radio)


def _report_links(request: Request, nodes: NodeTable, run: Run, warn: Callable[[str], None]) -> None:
    if missing := [address for address in request.named if not nodes.is_heard(address)]:
        warn(f"No answer yet from {named('node', missing)}; still trying. {_advice(nodes)}.")
    if request.broadcast and any(len(plan.links) > plan.in_rounds for plan in run.plans.values()):
        planned = {address for plan in run.plans.values() if plan.links for address in plan.nodes}
        old = [address for address in planned if not nodes[address].takes_rounds]
        warn(
            f"The firmware of {named('node', old)} has no broadcast rounds, so some links are ranged one at a time. "
            "'psds flash' updates it."
        )


def _report_site(request: Request, nodes: NodeTable, warn: Callable[[str], None], note: Callable[[str], None]) -> None:
    if anchors := [address for address in request.anchors if not nodes.is_heard(address)]:
        warn(
            f"The gateway does not hear {named('anchor', anchors)}. If the cause is distance, tags can still range "
            f"with such anchors, but a tag that is as far away will not be found. {_advice(nodes)}."
        )
    if tags := [address for address in request.tags if not nodes.is_heard(address)]:
        warn(f"No answer yet from {named('tag', tags)}; still trying.{'' if anchors else f' {_advice(nodes)}.'}")
    if not tags_of(request, nodes):
        note("Every node in reach is an anchor. Waiting for a tag to be switched on.")
