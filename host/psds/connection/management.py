"""One node's side of management, through a gateway: its status, its stored settings, and signed changes to them."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from construct import ConstructError

from psds.connection import site_key
from psds.connection.connection import ANSWER_S, Connection
from psds.connection.loop import Loop
from psds.connection.node_settings import NodeSettings
from psds.core.errors import PsdsError
from psds.core.radio import chip_of
from psds_protocol import management
from psds_protocol.management import MAX_MANAGE_WAIT_MS, MAX_SETTINGS_BYTES, UNKNOWN_UPTIME_S, WRITE_PIECE_BYTES
from psds_protocol.session import key_id

PATIENCE_S = 2.5  # a node may take a second to load its code, and its program may be busy
_WAIT_MS = 60
_RESTART_S = 0.6  # of the gateway's own radio
_SIGNED_TRIES = 6
_REFUSALS = {
    "no_key": ("has no key, so it takes no changes over the air", "Give it one through its cable: 'psds flash --key'"),
    "bad_request": ("does not understand the request", "Give it this version's firmware with 'psds flash'"),
    "bad_settings": ("cannot use the new settings", "Change them through its cable with 'psds flash'"),
    "no_memory": (
        "has too little memory free, as any classic ESP32 on Wi-Fi has",
        "Change it through its cable with 'psds flash'",
    ),
    "cannot_store": ("cannot store its settings", "Connect its cable, and free some space in its file system"),
}


class SilenceError(PsdsError):
    """The node has not answered. It may have taken the step all the same."""


@dataclass(frozen=True)
class Status:
    name: str
    firmware_version: str
    chip_id: str
    device_id: int
    uptime_s: int | None
    temperature_c: float | None
    supply_v: float | None
    warnings: tuple[str, ...]  # by their names in the protocol
    counters: Mapping[str, int]
    has_key: bool
    on_trial: bool

    @property
    def chip(self) -> str | None:
        return chip_of(self.device_id)


def parse_answer(step: str, data: bytes) -> tuple[str, Any] | None:
    """The Answer and its body, or None if it cannot be one to this step."""
    try:
        answer = management.Answer.parse(data)
        if answer == "ok":
            return "ok", management.ANSWERS[step].parse(data[1:])
    except ConstructError:
        return None
    return (str(answer), None) if isinstance(answer, str) else None


def status_from(body: Any) -> Status:
    return Status(
        _printable(body.name),
        _printable(body.firmware_version),
        f"{body.chip_id:016X}",
        body.device_id,
        None if body.uptime_s == UNKNOWN_UPTIME_S else body.uptime_s,
        body.temperature_centi_c / 100 if body.sensors_read else None,
        body.supply_mv / 1000 if body.sensors_read else None,
        tuple(name for name, is_set in body.warnings.items() if name[0] != "_" and is_set),
        {name: count for name, count in body.counters.items() if name[0] != "_"},
        body.has_key,
        body.on_trial,
    )


def _printable(data: bytes) -> str:
    return "".join(filter(str.isprintable, data.decode("ascii", "replace")))


def can_manage(loop: Loop, gateway: Connection) -> bool:
    """Whether this gateway's firmware passes requests on."""
    return loop.ask(gateway, "manage", address=0, wait_ms=0, data=b"") is not None


@dataclass(eq=False)
class ManagedNode:
    """A node in a gateway's reach, or that gateway itself. Every call blocks."""

    loop: Loop
    gateway: Connection
    address: int
    status: Status | None = None  # as it last told it

    def __str__(self) -> str:
        return f"{self.address} ({self.name})" if self.name else str(self.address)

    @property
    def name(self) -> str:
        return self.status.name if self.status else ""

    @property
    def is_gateway(self) -> bool:
        return self.address == self.gateway.info.address

    def read_status(self, patience_s: float = PATIENCE_S) -> Status:
        self.status = status_from(self._ask("status", patience_s))
        return self.status

    def read_stored(self) -> bytes:
        """Its psds.json, which is empty if it has none."""
        text = b""
        while True:
            piece = self._ask("read", offset=len(text))
            text += bytes(piece.data)
            if not piece.data or len(text) >= piece.size:
                return text

    def settings_in(self, stored: bytes) -> NodeSettings:
        try:
            return NodeSettings.from_json(stored) if stored else NodeSettings()
        except PsdsError as error:
            cure = "Try again. If that fails too, upgrade psds-twr or run 'psds flash --reset-settings' on its cable"
            raise PsdsError(f"Node {self}: {error.cause}", cure) from None

    def require_key(self) -> None:
        self._challenge(0)

    def begin_trial(self, stored: bytes, new: bytes, duration_s: int) -> None:
        if len(new) > MAX_SETTINGS_BYTES:
            raise PsdsError(f"The settings of node {self} exceed {MAX_SETTINGS_BYTES} bytes", "Use 'psds flash'")
        self._sign("trial", management.trial_subject(stored, new), new, duration_s=duration_s)

    def keep(self, new: bytes) -> None:
        """It succeeds only if the node uses these settings and has stored them."""
        self._sign("keep", new)

    def revert(self) -> None:
        self._sign("revert", b"")

    def _sign(self, step: str, subject: bytes, draft: bytes = b"", **body: int) -> None:
        """A lost answer has used up its nonce, so each try starts with a new one."""
        chip_id = int((self.status or self.read_status()).chip_id, 16)
        request = _request(step, **body)
        for _ in range(_SIGNED_TRIES):
            key, nonce = self._challenge(len(draft))
            for at in range(0, len(draft), WRITE_PIECE_BYTES):
                self._ask("write", offset=at, data=draft[at : at + WRITE_PIECE_BYTES])
            tag = management.tag(key, nonce, chip_id, request, subject)
            done = self._exchange(step, request + tag, PATIENCE_S, MAX_MANAGE_WAIT_MS)
            if done and hmac.compare_digest(done.proof, management.proof(key, tag)):
                return
        raise PsdsError(
            f"Node {self} has not confirmed the change",
            "It may have restarted, or another computer may be changing it. Run the command again",
        )

    def _challenge(self, size: int) -> tuple[bytes, bytes]:
        challenge = self._ask("challenge", size=size)
        key = site_key.named_key() or site_key.remembered_key(challenge.key_id)
        if key is None or key_id(key) != challenge.key_id:
            cause = f"Node {self} has another key" if key else f"Changing node {self} needs the site's key"
            raise PsdsError(cause, "Name the file that it was flashed with, using `key`")
        return key, challenge.nonce

    def _ask(self, step: str, patience_s: float = PATIENCE_S, **body: object) -> Any:
        return self._exchange(step, _request(step, **body), patience_s, _WAIT_MS)

    def _exchange(self, step: str, request: bytes, patience_s: float, wait_ms: int) -> Any:
        """The answer's body. It is None if the node has refused a step that follows a challenge."""
        end_s = self.gateway.link.now_s + patience_s
        wait_s = ANSWER_S + wait_ms / 1000 + _RESTART_S * self.is_gateway
        while True:
            heard = self.loop.run(
                self.gateway,
                lambda each: each.command("manage", wait_s, address=self.address, wait_ms=wait_ms, data=request),
            )
            answers = [parse_answer(step, each.body.data) for each in heard[-2:] if each.kind == "managed"]
            for answer, body in filter(None, answers):
                if answer in _REFUSALS:
                    cause, cure = _REFUSALS[answer]
                    raise PsdsError(f"Node {self} {cause}", cure)
                if answer == "ok" or step not in ("status", "read", "challenge"):
                    return body
            if self.gateway.link.now_s >= end_s:
                raise SilenceError(
                    f"Node {self} does not answer",
                    "Check that it has power and this version's firmware, and that its program calls node.serve()",
                )


def _request(step: str, **body: object) -> bytes:
    return bytes(management.Step.build(step) + management.REQUESTS[step].build(body))
