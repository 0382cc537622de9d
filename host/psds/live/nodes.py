"""The node table: one record of all that is known about each node."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from psds.connection.connection import Connection
from psds.connection.diagnosis import radio_fault
from psds.connection.reports import Neighbour, Profile
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver

T = TypeVar("T")
# The first firmware ignores the question of what it is, but so does a node whose frames were lost.
_MOST_INQUIRIES = 3
_OWN_ADDRESS = "Give each its own with 'psds flash --address'"


@dataclass
class Attempts:
    """What the attempts of the present run show of a node."""

    present: bool = False
    has_left: bool = False
    unused: bool = False  # it is an anchor with no tag in its reach, so its silence says nothing
    level_dbm: float | None = None  # in its last exchange
    reached_by: set[int] = field(default_factory=set)  # the initiators whose last attempt with it worked
    silences: int = 0  # in a row
    silent_from_s: float = 0.0
    recent: int = 0  # attempts since its signal was last judged
    failures: int = 0  # among those
    told_weak: bool = False


@dataclass
class Node:
    address: int
    chip_id: str | None = None
    chip: str | None = None  # from its profile, or from the form of its receiver's diagnostics
    profile: Profile | None = None
    unanswered_inquiries: int = 0
    heard_by: dict[Connection, list[Neighbour]] = field(default_factory=dict)  # several if they share this address
    lost: bool = False  # it has stopped answering
    reported: dict[int | None, RangeRecord] = field(default_factory=dict)  # the last that it made itself, by anchor
    attempts: Attempts = field(default_factory=Attempts)

    @property
    def transceiver(self) -> Transceiver | None:
        return Transceiver(self.chip, self.profile.tx_power_db if self.profile else 0.0) if self.chip else None

    @property
    def takes_rounds(self) -> bool:
        """It is assumed of a node that nobody could ask, since only a round could reach it."""
        return self.profile.rounds if self.profile else not self.unanswered_inquiries

    @property
    def is_worth_asking_again(self) -> bool:
        """The first firmware never ran on a DW3000."""
        unanswered = 0 if self.profile else self.unanswered_inquiries
        return unanswered > 0 and (unanswered < _MOST_INQUIRIES or self.chip == "dw3000")

    @property
    def gateway_level_dbm(self) -> float | None:
        """Its signal at the gateway that hears it best."""
        return max(filter(None, (each.rx_dbm for chips in self.heard_by.values() for each in chips)), default=None)

    def describe(self, profile: Profile | None) -> None:
        """None, for no answer, never replaces what the node has said before."""
        if profile:
            self.profile, self.chip = profile, profile.chip
        else:
            self.unanswered_inquiries += 1


class NodeTable(dict[int, Node]):
    """By address. Looking one up makes its record."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.gateways: list[Connection] = []  # those that have answered, and are fit to range
        self.chip_ids: dict[int, str] = {}  # a copy, since programs keep `Network.chip_ids` as a dictionary that grows
        self._warn = warn

    def __missing__(self, address: int) -> Node:
        return self.setdefault(address, Node(address))

    def column(self, fact: Callable[[Node], T | None]) -> Mapping[int, T]:
        """One fact of every node of which it is known. It follows the table."""
        return _Column(self, fact)

    def add_gateway(self, gateway: Connection) -> None:
        """Raises PsdsError if it cannot range with the others."""
        if gateway in self.gateways:
            return
        info = gateway.info
        if fault := radio_fault(info):
            raise PsdsError(f"{gateway.name}: {fault.cause}", fault.cure)
        for other in self.gateways:
            both = f"{other.name} and {gateway.name}"
            if other.info.radio != info.radio:
                cure = "Flash them alike, or give each its own command"
                raise PsdsError(f"{both} have different radio settings", cure)
            if other.info.address == info.address:
                self._warn(f"{both} both have the address {info.address}, so their rows look alike. {_OWN_ADDRESS}.")
        self.gateways.append(gateway)
        self._identify(self[info.address], info.chip_id)
        self[info.address].describe(info.profile)

    def hear(self, gateway: Connection, chips: list[Neighbour], is_news: bool = True) -> None:
        """Take in the answers from one address to a gateway's call."""
        node = self[chips[0].address]
        node.heard_by[gateway], node.lost = chips, False
        ids = [each.chip_id for each in chips] + [gateway.info.chip_id] * (node.address == gateway.info.address)
        if is_news:
            self._identify(node, ids[-1])
            if len(ids) > 1:
                self._warn(
                    f"{len(ids)} nodes have the address {node.address} (chips {', '.join(ids)}). {_OWN_ADDRESS}."
                )

    def _identify(self, node: Node, chip_id: str) -> None:
        if chip_id != node.chip_id:  # another board, of which nothing is known
            node.chip, node.profile, node.unanswered_inquiries = None, None, 0
            node.chip_id = self.chip_ids[node.address] = chip_id

    def heard_by(self, gateway: Connection) -> dict[int, list[Neighbour]]:
        return {address: node.heard_by[gateway] for address, node in self.items() if gateway in node.heard_by}

    def reaches(self, gateway: Connection, address: int) -> bool:
        return address == gateway.info.address or gateway in self[address].heard_by

    def is_heard(self, address: int) -> bool:
        return any(self.reaches(gateway, address) for gateway in self.gateways)

    def present(self) -> list[int]:
        """The nodes that a gateway hears."""
        return sorted(address for address, node in self.items() if node.heard_by and not node.lost)


class _Column(Mapping[int, T]):
    def __init__(self, nodes: NodeTable, fact: Callable[[Node], T | None]) -> None:
        self._nodes, self._fact = nodes, fact

    def __getitem__(self, address: int) -> T:
        if address not in self._nodes or (value := self._fact(self._nodes[address])) is None:
            raise KeyError(address)
        return value

    def __iter__(self) -> Iterator[int]:
        return iter([address for address, node in list(self._nodes.items()) if self._fact(node) is not None])

    def __len__(self) -> int:
        return sum(1 for _ in self)
