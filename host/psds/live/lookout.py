"""Finding the nodes that are switched on during a run, and changing the plans to take them in."""

from collections.abc import Callable

from psds.connection.gateway import Gateway
from psds.connection.plan import Plan
from psds.connection.session import Events, Session
from psds.core.errors import PsdsError
from psds.live.request import Request, make_plans
from psds.live.roster import Roster
from psds_protocol.fields import MAX_TURNAROUND_US

_TIME_SHARE = 0.03  # of a gateway's time that goes to calling for new nodes
_SHORTEST_PAUSE_S = 0.3
_SPARE_SLOTS = 4  # known nodes answer too, and a new one is heard only if it has its slot to itself
_PATIENT_EVERY = 16  # one call in so many waits for the slowest node that there can be
_RESTART_S = 0.04  # about what it costs to start a plan again, which the first firmware needs after each call


class Lookout:
    """The plans of one run. `gateways` are those that take part in it."""

    def __init__(self, request: Request, roster: Roster, warn: Callable[[str], None]) -> None:
        self.plans = make_plans(request, roster)
        self._request = request
        self._named = request.named
        self._roster = roster
        self._warn = warn
        self._due_s: dict[Gateway, float] = {}
        self._refused: set[int] = set()  # there was no room for them
        self._calls = dict.fromkeys(roster.gateways, 0)
        may_change = request.broadcast or any(map(self._wants_news, roster.gateways))
        self.gateways = [gateway for gateway, plan in self.plans.items() if plan.links or may_change]

    def _wants_news(self, gateway: Gateway) -> bool:
        """Whether a node that this gateway hears for the first time could matter."""
        request, roster = self._request, self._roster
        if request.is_open or (gateway.info.rounds and any(map(roster.is_unsure, self._named))):
            return True
        if not (gateway.info.rounds or request.anchors):  # its plan already probes the nodes that are missing
            return False
        return any(not roster.is_heard(each) or (request.broadcast and each in roster.lost) for each in self._named)

    def steer(self, gateway: Gateway, session: Session, plan: Plan) -> Events[Plan]:
        """Follow the session until the gateway has to start again, and return its next plan."""
        now_s = gateway.link.now_s
        self._due_s.setdefault(gateway, now_s() + (_SHORTEST_PAUSE_S if gateway.info.rounds else 1.0))
        while plan is self.plans[gateway]:
            message = yield from session.read()
            # Just after a result is the moment at which a call least delays the next attempt.
            if now_s() < self._due_s[gateway] + (0 if message and message.kind != "state" else _SHORTEST_PAUSE_S / 3):
                continue
            self._due_s[gateway] = now_s() + _SHORTEST_PAUSE_S
            if self._wants_news(gateway):
                yield from self._call(gateway, session)
                if plan.links and not session.working:
                    break
        return self.plans[gateway]

    def _call(self, gateway: Gateway, session: Session) -> Events[None]:
        roster, info = self._roster, gateway.info
        known = [node for chips in roster.heard[gateway].values() for node in chips]
        self._calls[gateway] += 1
        patient = not info.rounds or self._calls[gateway] % _PATIENT_EVERY == 0
        usual_us = min(2 * max([info.turnaround_us, *(node.turnaround_us for node in known)]), MAX_TURNAROUND_US)
        slowest_us = MAX_TURNAROUND_US if patient else usual_us
        # Where a call is dear anyway, more slots make it surer at little more cost.
        slots = min((len(known) + _SPARE_SLOTS) * (1 if info.rounds else 3), 64)
        cost_s = gateway.look_s(slots, slowest_us) + (0 if info.rounds else _RESTART_S)
        self._due_s[gateway] = gateway.link.now_s() + max(cost_s / _TIME_SHARE, _SHORTEST_PAUSE_S)
        for node in (yield from gateway.look(session, slots, slowest_us)):
            news = roster.is_news(gateway, node) or roster.is_unsure(node.address)
            if news:
                yield from roster.inquire(gateway, node, session)
            roster.hear(gateway, node)
            if news or self._is_left_out(node.address):
                self._plan_again(node.address)

    def _is_left_out(self, address: int) -> bool:
        """A node can come back just as new plans are made without it."""
        planned = any(address in plan.nodes for plan in self.plans.values())
        return self._request.is_open and not planned and address not in self._refused

    def _plan_again(self, newcomer: int) -> None:
        try:
            plans = make_plans(self._request, self._roster)
        except PsdsError as error:
            self._refused.add(newcomer)
            self._warn(f"Node {newcomer} cannot join. {error}")
            return
        for gateway, plan in plans.items():
            present = self.plans[gateway]
            if (plan.links, plan.in_rounds) != (present.links, present.in_rounds):
                self.plans[gateway] = plan
