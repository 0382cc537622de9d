"""Publishing to an MQTT broker. docs/reference/mqtt.md has the topics."""

from contextlib import ExitStack
from urllib.parse import quote

from psds.core.events import Event
from psds.core.ranges import RangeRecord
from psds.mqtt.client import Client
from psds.mqtt.messages import encode_event, encode_position, encode_range
from psds.outputs.base import Output, Setup
from psds.positioning.position import TagState


class Mqtt(Output):
    schemes = ("mqtt", "mqtts")
    may_block = False

    def __init__(self, target: str, setup: Setup) -> None:
        super().__init__(target, setup)
        self.client = Client(target, setup.warn)

    def open(self, stack: ExitStack) -> None:
        stack.enter_context(self.client)

    def range(self, row: RangeRecord) -> None:
        if self.setup.kind == "ranges":
            gateway = self.setup.gateway_of(row)
            self.client.send(f"ranges/{gateway}", encode_range(row, gateway))

    def position(self, state: TagState) -> None:
        # A name may hold / + or #, which mean something in a topic.
        tag = "unnamed" if state.tag is None else quote(str(state.tag), safe="")
        self.client.send(
            f"positions/{tag}", encode_position(state, bool(self.setup.zones)), patiently=not self.setup.live
        )

    def event(self, event: Event) -> None:
        self.client.send(f"events/{event.kind}", encode_event(event), patiently=not self.setup.live)
