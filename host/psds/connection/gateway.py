"""The node on one port, for a tool that needs no network."""

import contextlib
from typing import Any, Self

import serial

from psds.connection import queries
from psds.connection.connection import Connection
from psds.connection.loop import Loop
from psds.connection.reports import NodeInfo


class Gateway(Loop):
    @classmethod
    def open(cls, port: str | serial.SerialBase | None) -> Self:
        """Raises PsdsError unless a node answers. Its radio need not work."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(gateway := cls([port]))
            gateway.settle()
            if gateway.connection.error:
                raise gateway.connection.error
            stack.pop_all()
        return gateway

    @property
    def connection(self) -> Connection:
        return self.connections[0]

    @property
    def port(self) -> Any:
        return self._transports[0].port

    @property
    def info(self) -> NodeInfo:
        return self.connection.info

    def refresh(self) -> NodeInfo:
        return self.run(self.connection, queries.refresh)
