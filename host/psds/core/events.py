"""What happens during a live run, besides its ranges and positions."""

from dataclasses import dataclass
from typing import NamedTuple, Self

OUTAGE_CAUSES = ("disconnected", "rebooted", "host_stalled")


@dataclass(frozen=True)
class Event:
    """Something that a user would want to be told. Read it by name, since it may gain fields and kinds."""

    time_s: float
    kind: str
    node: int | None
    text: str  # the same news as a sentence

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class NodeEvent(Event):
    """`kind` is "node_joined", "node_left" or "node_back"."""


@dataclass(frozen=True)
class GatewayEvent(Event):
    """`kind` is "gateway_joined", "gateway_lost" or "gateway_back". `node` is None if it has never answered."""

    port: str
    cause: str | None = None  # of a loss: the status of the rows that mark the gap


@dataclass(frozen=True)
class MessageEvent(Event):
    """`kind` is "message": a program on `node` has sent these bytes."""

    data: bytes

    @classmethod
    def of(cls, time_s: float, node: int, data: bytes) -> Self:
        return cls(time_s, "message", node, f"Node {node} says {repr(data)[1:]}.", data)


class Outage(NamedTuple):
    """These nodes cannot be ranged with, because their gateway is lost. It is repeated every second."""

    time_s: float
    cause: str
    nodes: frozenset[int]
    links: frozenset[tuple[int, int]] = frozenset()  # where they are known


class Tick(NamedTuple):
    """Time has passed, and nothing is waiting to be read. It is on the clock of the rows."""

    time_s: float
