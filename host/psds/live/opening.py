"""The search for the nodes before a run, and what the user is told of those that are missing."""

from collections.abc import Callable
from dataclasses import replace

from psds.connection.plan import check_size
from psds.core.errors import PsdsError
from psds.live.lookout import Lookout
from psds.live.reach import named, why_unheard
from psds.live.request import Request, tags_of
from psds.live.roster import Roster


def open_run(request: Request, roster: Roster, warn: Callable[[str], None], note: Callable[[str], None]) -> Lookout:
    """Find the nodes and make the first plans. Raises PsdsError if there is nothing to range."""
    own = [gateway.info.address for gateway in roster.gateways]
    if len(own) == 1:
        _check_one_gateway(request, own[0])
    if request.is_open:
        roster.scan()
    else:
        roster.look_for(request.named)
    if request.n_for_pairs and not all(map(roster.takes_rounds, (*request.anchors, *tags_of(request, roster), *own))):
        request = replace(request, n=request.n_for_pairs)
    lookout = Lookout(request, roster, warn)
    if request.anchors:
        _report_site(request, roster, warn, note)
    else:
        _report_links(request, roster, lookout, warn)
    return lookout


def _check_one_gateway(request: Request, own: int) -> None:
    if own in request.peers:
        raise PsdsError(f"{own} is the gateway's own address", "Name another node; 'psds scan' lists them")
    # Too many are refused before a long search for them.
    to_anchors = ((tag, anchor) for tag in request.tags for anchor in request.anchors)
    check_size(own, [*((own, peer) for peer in request.peers), *request.links, *to_anchors])


def _advice(roster: Roster) -> str:
    return why_unheard(roster.levels_dbm(), roster.gateways[0].info.radio)


def _nobody_answers(roster: Roster, missing: list[int]) -> PsdsError:
    who = f"{named('Node', missing)} {'does' if len(missing) == 1 else 'do'} not answer"
    return PsdsError(
        f"{who if missing else 'No other node answers'} ({roster.gateways[0].info.radio})", _advice(roster)
    )


def _report_links(request: Request, roster: Roster, lookout: Lookout, warn: Callable[[str], None]) -> None:
    missing = [address for address in request.named if not roster.is_heard(address)]
    hopeful = pairs = False
    for plan in lookout.plans.values():
        pairs |= len(plan.links) > plan.in_rounds
        for at, (a, b) in enumerate(plan.links):
            # Only its initiator can tell whether the responder of a relayed round is there.
            hopeful |= a not in missing and (b not in missing or (at < plan.in_rounds and a != plan.gateway))
    if not hopeful:
        raise _nobody_answers(roster, missing)
    if missing:
        warn(f"No answer yet from {named('node', missing)}; still trying. {_advice(roster)}.")
    if request.broadcast and pairs:
        nodes = {node for plan in lookout.plans.values() if plan.links for node in plan.nodes}
        old = [node for node in nodes if not roster.takes_rounds(node)]
        warn(
            f"The firmware of {named('node', old)} has no broadcast rounds, so some links are ranged one at a time. "
            "'psds flash' updates it."
        )


def _report_site(request: Request, roster: Roster, warn: Callable[[str], None], note: Callable[[str], None]) -> None:
    if not roster.present():
        raise _nobody_answers(roster, [])
    if anchors := [address for address in request.anchors if not roster.is_heard(address)]:
        warn(
            f"The gateway does not hear {named('anchor', anchors)}. If the cause is distance, it will not find the "
            f"tags there either. {_advice(roster)}."
        )
    if tags := [address for address in request.tags if not roster.is_heard(address)]:
        warn(f"No answer yet from {named('tag', tags)}; still trying.{'' if anchors else f' {_advice(roster)}.'}")
    if not tags_of(request, roster):
        note("Every node in reach is an anchor. Waiting for a tag to be switched on.")
