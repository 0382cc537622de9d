"""What is known of the nodes: which gateway hears which, and what each one is."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence

from psds.connection.gateway import Gateway
from psds.connection.handshake import finish
from psds.connection.reports import FIRST_FIRMWARE, Neighbour, Profile
from psds.connection.session import Events, Session
from psds.core.transceiver import Transceiver

# The first firmware ignores the question of what it is, but so does a node whose frames were lost.
_OCCASIONS = 3


class Roster:
    """Its dictionaries are by address. They are changed in place, so others may keep them."""

    def __init__(self, gateways: Sequence[Gateway], warn: Callable[[str], None]) -> None:
        self.gateways = gateways
        self.heard: dict[Gateway, dict[int, list[Neighbour]]] = {gateway: {} for gateway in gateways}
        self.lost: set[int] = set()  # those that have stopped answering
        self.chip_ids: dict[int, str] = {}
        self.chips: dict[int, str] = {}
        self.tx_power_db: dict[int, float] = {}
        self.transceivers: dict[int, Transceiver] = {}
        self._without_rounds: set[int] = set()
        self._ignored: Counter[int] = Counter()  # on how many occasions it did not say what it is
        self._warn = warn
        for gateway in gateways:
            self.chip_ids[gateway.info.address] = gateway.info.chip_id
            self._describe(gateway.info.address, gateway.info.profile)

    def inquire(self, gateway: Gateway, node: Neighbour, session: Session | None = None) -> Events[None]:
        """Ask a node that has just been heard what it is."""
        if node.address != gateway.info.address:
            profile = yield from gateway.inquire(node, session)
            self._describe(node.address, profile)
            if profile:
                self._ignored[node.address] = self._ignored[node.address] + 1 if profile is FIRST_FIRMWARE else 0

    def is_unsure(self, address: int) -> bool:
        """Whether it only passes for a node with the first firmware, and is worth asking again."""
        return 0 < self._ignored[address] < _OCCASIONS

    def _describe(self, address: int, profile: Profile | None) -> None:
        if profile is None:
            return
        self.tx_power_db[address] = profile.tx_power_db
        if profile.chip is not None:
            self.chips[address] = profile.chip
            self.transceivers[address] = Transceiver(profile.chip, profile.tx_power_db)
        (self._without_rounds.discard if profile.rounds else self._without_rounds.add)(address)

    def takes_rounds(self, address: int) -> bool:
        """A node that no gateway has heard is given the benefit of the doubt: only a round could reach it."""
        return address not in self._without_rounds

    def reaches(self, gateway: Gateway, address: int) -> bool:
        return address == gateway.info.address or address in self.heard[gateway]

    def is_heard(self, address: int) -> bool:
        return any(self.reaches(gateway, address) for gateway in self.gateways)

    def present(self) -> list[int]:
        """The nodes that a gateway hears, in the order in which they were found."""
        return [each for each in dict.fromkeys(itertools.chain(*self.heard.values())) if each not in self.lost]

    def levels_dbm(self) -> dict[int, float]:
        """Each node's signal at the gateway that hears it best."""
        nodes = (node for heard in self.heard.values() for chips in heard.values() for node in chips)
        return dict(sorted((node.address, node.rx_dbm) for node in nodes if node.rx_dbm is not None))

    def scan(self) -> list[Neighbour]:
        found: dict[tuple[int, str], Neighbour] = {}
        for gateway in reversed(self.gateways):
            self.heard[gateway].clear()
            found |= {each[:2]: each for each in self._take(gateway, gateway.scan())}
        return [found[key] for key in sorted(found)]

    def look_for(self, wanted: Sequence[int]) -> None:
        for gateway, heard in self.heard.items():
            unheard = [address for address in wanted if address != gateway.info.address and address not in heard]
            if len(unheard) > 2:
                self._take(gateway, gateway.scan())
            else:
                for address in unheard:
                    self._take(gateway, gateway.scan(address))

    def _take(self, gateway: Gateway, found: list[Neighbour]) -> list[Neighbour]:
        for _, group in itertools.groupby(found, lambda each: each.address):
            chips = list(group)
            self._note(gateway, chips)
            finish(self.inquire(gateway, chips[-1]))
        return found

    def is_news(self, gateway: Gateway, node: Neighbour) -> bool:
        known = self.heard[gateway].get(node.address, ())
        return node.address in self.lost or all(each.chip_id != node.chip_id for each in known)

    def hear(self, gateway: Gateway, node: Neighbour) -> None:
        """Take in one answer to a call that was made while ranging."""
        if node.address in self.lost:  # it may have been replaced, or have moved to another gateway
            for heard in self.heard.values():
                heard.pop(node.address, None)
        others = [each for each in self.heard[gateway].get(node.address, ()) if each.chip_id != node.chip_id]
        if self.is_news(gateway, node):
            self._note(gateway, [*others, node])
        else:
            self.heard[gateway][node.address] = [*others, node]

    def _note(self, gateway: Gateway, chips: list[Neighbour]) -> None:
        address = chips[0].address
        self.heard[gateway][address] = chips
        self.lost.discard(address)
        ids = [each.chip_id for each in chips] + [gateway.info.chip_id] * (address == gateway.info.address)
        self.chip_ids[address] = ids[-1]
        if len(ids) > 1:
            cure = "Give each its own with 'psds flash --address'"
            self._warn(f"{len(ids)} nodes have the address {address} (chips {', '.join(ids)}). {cure}.")
