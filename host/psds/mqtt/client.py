"""A connection that outlives its broker: sending never waits, and memory is bounded in both directions."""

import math
import queue
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Self

from psds.core.errors import PsdsError
from psds.core.events import Outage, Tick
from psds.core.exchange import OK
from psds.core.ranges import RangeRecord
from psds.mqtt.broker import parse_broker
from psds.mqtt.messages import MAX_MESSAGE_BYTES, decode_range

if TYPE_CHECKING:
    from paho.mqtt.client import Client as Paho
    from paho.mqtt.client import MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

MAX_WAITING = 10_000  # messages, each way
_PATIENCE_S = 3.0
_KEEPALIVE_S = 10
_TICK_S = 0.02
_REACH = "Check the host and port, that the broker runs, and whether it wants mqtt:// or mqtts://"


def new_client() -> "Paho":
    try:
        from paho.mqtt.client import Client as Paho
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise PsdsError("MQTT needs paho-mqtt 2.0 or newer", "Install it: pip install 'paho-mqtt>=2'") from None
    return Paho(CallbackAPIVersion.VERSION2)


class Client:
    """A context manager. Entering raises PsdsError if the broker refuses us; one that is away is tried for ever.

    `warn` may be called from the network's thread. What is sent while the broker is away is dropped and counted:
    it would be stale by the time it arrived.
    """

    _needs_broker = False

    def __init__(self, url: str, warn: Callable[[str], None]) -> None:
        self._broker = parse_broker(url)
        self._warn = warn
        self._client = client = new_client()
        if self._broker.username:
            client.username_pw_set(self._broker.username, self._broker.password)
        if self._broker.tls:
            client.tls_set_context(self._broker.tls)
        client.connect_timeout = _PATIENCE_S
        client.reconnect_delay_set(1, 4)
        client.on_connect, client.on_disconnect, client.on_publish = self._connected, self._disconnected, self._written
        self._answered = threading.Event()
        self._refusal: PsdsError | None = None
        self._online = self._open = False
        # Each count has one thread that writes it.
        self._offered = self._queued = self._sent = self._abandoned = 0

    @property
    def dropped(self) -> int:
        """Messages that have not left this computer."""
        return self._offered - self._sent

    def send(self, topic: str, payload: str, patiently: bool = False) -> None:
        """Publish under the URL's prefix. A file is read faster than a network takes it, and waits `patiently`."""
        while patiently and self._online and self._waiting() >= MAX_WAITING:
            time.sleep(0.005)
        self._offered += 1
        if self._online and self._waiting() < MAX_WAITING:
            self._queued += 1
            self._client.publish(f"{self._broker.prefix}/{topic}", payload)

    def __str__(self) -> str:
        return f"{self._broker}, under {self._broker.prefix}/"

    def __enter__(self) -> Self:
        broker, client = self._broker, self._client
        trouble = "it does not answer as a broker"
        try:
            client.connect(broker.host, broker.port, _KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            cure = "Use the host name that is in the certificate, and add ?ca=FILE to the URL for a private CA"
            raise PsdsError(f"The certificate of {broker} is not trusted: {error.verify_message}", cure) from None
        except OSError as error:
            trouble = error.strerror or "timed out"
            client.connect_async(broker.host, broker.port, _KEEPALIVE_S)
            self._answered.set()
        client.loop_start()
        self._answered.wait(_PATIENCE_S)
        if self._refusal or (self._needs_broker and not self._online):
            self._stop()
            raise self._refusal or PsdsError(f"Cannot reach {broker}: {trouble}", _REACH)
        self._open = True
        if not self._online:
            self._warn(f"Cannot reach {broker}: {trouble}. Going on without it, and trying again.")
        return self

    def __exit__(self, *_: object) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while self._online and self._waiting() > 0 and time.monotonic() < deadline_s:
            time.sleep(0.005)
        self._stop()
        if self.dropped:
            self._warn(f"{self.dropped} of {self._offered} messages were not sent to {self._broker}.")

    def _waiting(self) -> int:
        return self._queued - self._sent - self._abandoned

    def _stop(self) -> None:
        self._open = False
        self._client.disconnect()
        # loop_stop waits for the network's thread, which a stalled broker can hold for a long time.
        stopper = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopper.start()
        stopper.join(0.5)

    def _connected(self, client: "Paho", data: Any, flags: Any, reason: "ReasonCode", properties: Any) -> None:
        if reason.is_failure:
            cure = "Check the user and password, in the URL or in PSDS_MQTT_USERNAME and PSDS_MQTT_PASSWORD"
            self._refuse(PsdsError(f"{self._broker} refused the connection: {reason}", cure))
            return
        self._abandoned = self._queued - self._sent
        self._online, self._refusal = True, None
        self._ready()
        if self._open:
            self._warn(f"Connected to {self._broker}.")

    def _ready(self) -> None:
        self._answered.set()

    def _refuse(self, refusal: PsdsError) -> None:
        if self._open and self._refusal is None:
            self._warn(str(refusal))
        self._refusal = refusal
        self._answered.set()

    def _disconnected(self, *_: object) -> None:
        was_online, self._online = self._online, False
        if was_online and self._open:
            self._warn(f"Lost {self._broker}. Going on without it, and trying again.")
        self._answered.set()

    def _written(self, *_: object) -> None:
        self._sent += 1


class RangeSubscriber(Client):
    """Hears every gateway's ranges. The broker has to be there at the start."""

    _needs_broker = True

    def __init__(self, url: str, warn: Callable[[str], None]) -> None:
        super().__init__(url, warn)
        self.bad = 0  # messages that were no range
        self.missed = 0  # messages that came faster than they were taken
        self._inbox: queue.Queue[tuple[str, bytes]] = queue.Queue(MAX_WAITING)
        self._client.on_message, self._client.on_subscribe = self._received, self._subscribed

    def records(self, duration_s: float | None = None) -> Iterator[RangeRecord | Outage | Tick]:
        """The ticks run on from the newest row's time, since the gateways' clocks may differ from ours."""
        deadline_s = time.monotonic() + (math.inf if duration_s is None else duration_s)
        clock_offset_s: float | None = None
        topics: dict[int, str] = {}  # on which each node was last named
        while time.monotonic() < deadline_s:
            if self._inbox.empty() and clock_offset_s is not None:
                yield Tick(time.monotonic() + clock_offset_s)
            try:
                topic, payload = self._inbox.get(timeout=_TICK_S)
                row = decode_range(payload)
            except queue.Empty:
                continue
            except ValueError as error:
                self.bad += 1
                if self.bad == 1:
                    self._warn(f"Skipped a bad MQTT message: {error}. Any more will only be counted.")
                continue
            time_s = row.time_s or 0.0
            clock_offset_s = time_s - time.monotonic()
            if row.initiator is not None and row.responder is not None:
                if row.status == OK and len(topics) < MAX_WAITING:
                    topics[row.initiator] = topics[row.responder] = topic
                yield row
            elif row.status != "serial_loss":  # it marks a gap in all of one gateway's links
                yield Outage(time_s, row.status, frozenset(node for node in topics if topics[node] == topic))

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if self.bad:
            self._warn(f"Bad MQTT messages skipped: {self.bad}.")
        if self.missed:
            self._warn(f"MQTT messages that came too fast and were dropped: {self.missed}.")

    def _ready(self) -> None:
        self._client.subscribe(f"{self._broker.prefix}/ranges/+")

    def _subscribed(self, client: "Paho", data: Any, mid: int, reasons: list["ReasonCode"], properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._refuse(PsdsError(f"{self._broker} refused the subscription", "Let this user read PREFIX/ranges/+"))
        self._answered.set()

    def _received(self, client: "Paho", data: Any, message: "MQTTMessage") -> None:
        if message.retain:  # kept by the broker from some earlier time
            return
        try:
            self._inbox.put_nowait((message.topic, bytes(message.payload[: MAX_MESSAGE_BYTES + 1])))
        except queue.Full:
            self.missed += 1
