"""Raising a UART's baud rate as far as the line carries it without damage."""

from psds.connection.handshake import TRIES, InterruptionError, Script, ask, greet, pause
from psds.connection.link import Link
from psds_protocol.messages import BAUD_TRIAL_MS, MAX_LOAD_BYTES, REPL_BAUD

_FAST_BAUDS = (921_600, 460_800, 230_400)
_SWITCH_S = 0.03
# Each pass sends 180 checked bytes, which an ESP32's input ring holds, and gets 170 back. So a line that damages 0.4%
# of its bytes in either direction passes the trial about once in a thousand times.
_PASSES = 10
_LOADS = 3
_PATTERN = bytes(0x55 ^ (37 * at & 0xFF) for at in range(MAX_LOAD_BYTES))


class BaudSearch:
    """Remembers which rates have failed and which have worked on one port."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._left = list(_FAST_BAUDS)
        self._proven: set[int] = set()

    def speed_up(self, answer_s: float, slack_s: float) -> Script[None]:
        """Settle on the fastest rate that passes its trial. The trial overwrites the node's plan."""
        link = self._link
        if link.baud != REPL_BAUD:
            return
        for baud in tuple(self._left):
            if not (yield from ask(link, answer_s, "baud", TRIES, baud=baud)):
                raise InterruptionError
            yield from pause(link, _SWITCH_S)
            link.set_baud(baud)
            if (yield from ask(link, BAUD_TRIAL_MS / 3000, "keepalive", tries=3)):
                if baud in self._proven or (yield from self._is_clean(answer_s)):
                    self._proven.add(baud)
                    return
                yield from ask(link, answer_s, "baud", tries=2, baud=REPL_BAUD)
                wait_s = _SWITCH_S
            else:
                wait_s = BAUD_TRIAL_MS / 1000  # the node goes back by itself from a rate that brings no command
            if baud not in self._proven:  # one that has worked gets another try after the next interruption
                self._left.remove(baud)
            link.set_baud(REPL_BAUD)
            yield from pause(link, wait_s)
            yield from greet(link, slack_s=slack_s)

    def slow_down(self, answer_s: float) -> Script[None]:
        link = self._link
        if link.baud != REPL_BAUD:
            yield from ask(link, answer_s, "baud", baud=REPL_BAUD)
            yield from pause(link, _SWITCH_S)
            link.set_baud(REPL_BAUD)

    def _is_clean(self, answer_s: float) -> Script[bool]:
        """Whether the longest command and the longest answer get through every time."""
        link = self._link
        for _ in range(_PASSES):
            loads = {link.send("load", offset=0, data=_PATTERN) for _ in range(_LOADS)}
            heard = yield from ask(link, answer_s, "hello")
            if not loads <= {message.body.answers for message in heard or () if message.kind == "state"}:
                return False
        return True
