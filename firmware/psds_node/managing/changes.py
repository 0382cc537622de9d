"""Changing the settings, for a host that has the site's key.

New settings are first used from memory alone. They are stored only when the host reaches the node on them, so a
mistake, a lost host or a power cut leaves the node with those that it had.
"""

import os
from hashlib import sha256
from time import ticks_diff, ticks_ms, ticks_us

from micropython import const

from .. import ranging
from ..board import identity, secrets, watchdog
from ..board.hmac import Hmac, are_equal
from ..board.settings import Settings, stored_text
from ..buffers import get16
from ..layout import (
    ANSWER_BAD_REQUEST,
    ANSWER_BAD_SETTINGS,
    ANSWER_CANNOT_STORE,
    ANSWER_NO_KEY,
    ANSWER_OK,
    ANSWER_REFUSED,
    CHIP_ID_BYTES,
    KEY_ID_BYTES,
    MAX_SETTINGS_BYTES,
    MAX_TRIAL_S,
    NONCE_BYTES,
    NONCE_LIFE_MS,
    STEP_CHALLENGE,
    STEP_KEEP,
    STEP_REVERT,
    STEP_TRIAL,
    STEP_WRITE,
    TAG_BYTES,
)
from ..radio import recovery
from ..ranging import answering, discovery, exchange, frames, pace

_NEW_START_EPOCHS = const(1000)  # far more than radio resets would add

trial_text = b""  # the settings on trial, if there are any

_key = secrets.site_key()
_site = Hmac(_key or b"")
_kept = _wanted = identity.settings
_nonce = b""
_nonce_is_good = False
_nonce_ms = _trial_start_ms = ticks_ms()
_trial_ms = 0
_draft = bytearray()


def answer(request: bytes) -> bytes:
    """`tend` must follow, once the answer has been sent."""
    step, size = request[0], len(request)
    _expire()
    if not _key:
        return bytes((ANSWER_NO_KEY,))
    if step == STEP_CHALLENGE and size == 3 and get16(request, 1) <= MAX_SETTINGS_BYTES:
        return _challenge(get16(request, 1))
    if step == STEP_WRITE and size > 3:
        return bytes((_write(get16(request, 1), request[3:]),))
    if step < STEP_TRIAL or size != (3 if step == STEP_TRIAL else 1) + TAG_BYTES:
        return bytes((ANSWER_BAD_REQUEST,))
    outcome = _take_signed(request[:-TAG_BYTES], request[-TAG_BYTES:])
    proof = _site.digest(b"psds done", request[-TAG_BYTES:])[:TAG_BYTES] if outcome == ANSWER_OK else b""
    return bytes((outcome,)) + proof


def tend() -> None:
    """Put into use the settings that are due."""
    _expire()
    if _wanted is not identity.settings:
        _use(_wanted)
        if trial_text and not recovery.working:
            _end_trial()
            _use(_wanted)
    answering.change_is_open = bool(trial_text) or _nonce_is_good


def _expire() -> None:
    global _nonce_is_good, _draft
    if _nonce_is_good and not 0 <= ticks_diff(ticks_ms(), _nonce_ms) < NONCE_LIFE_MS:
        _nonce_is_good, _draft = False, bytearray()
    if trial_text and not 0 <= ticks_diff(ticks_ms(), _trial_start_ms) < _trial_ms:
        _end_trial()


def _challenge(size: int) -> bytes:
    global _nonce, _nonce_is_good, _nonce_ms, _draft
    # A Pico's random numbers are weak, so the time and the last nonce go in too.
    _nonce = _site.digest(b"psds nonce", _nonce, os.urandom(32), str(ticks_us()).encode())[:NONCE_BYTES]
    _nonce_is_good, _nonce_ms, _draft = True, ticks_ms(), bytearray(size)
    return bytes((ANSWER_OK,)) + _site.digest(b"psds key id")[:KEY_ID_BYTES] + _nonce


def _write(offset: int, piece: bytes) -> int:
    if offset + len(piece) > len(_draft):
        return ANSWER_REFUSED
    _draft[offset : offset + len(piece)] = piece
    return ANSWER_OK


def _take_signed(request: bytes, tag: bytes) -> int:
    global _nonce_is_good, _draft
    step, stored = request[0], (stored_text("psds.json") or "").encode()
    if step == STEP_TRIAL:
        subject = sha256(stored).digest() + _draft
    else:
        subject = (trial_text or stored) if step == STEP_KEEP else b""
    chip_id = identity.chip_id.to_bytes(CHIP_ID_BYTES, "little")
    expected = _site.digest(b"psds change", _nonce, chip_id, request, subject)[:TAG_BYTES]
    if not (_nonce_is_good and are_equal(expected, tag)):
        return ANSWER_REFUSED
    text, _nonce_is_good, _draft = bytes(_draft), False, bytearray()
    if step == STEP_REVERT:
        _end_trial()
        return ANSWER_OK
    return _keep() if step == STEP_KEEP else _begin_trial(text, stored, get16(request, 1))


def _begin_trial(text: bytes, stored: bytes, duration_s: int) -> int:
    global trial_text, _wanted, _trial_start_ms, _trial_ms
    try:
        old, new = Settings(stored.decode() or None), Settings(text.decode())
    except UnicodeError:
        return ANSWER_BAD_SETTINGS
    chip = recovery.found.chip
    # A trial would not show whether the board starts with other wiring, or the beacon does without a position.
    fixed = [(each.address, each.pan, each.spi_mhz, each.wirings, each.beacon_hz) for each in (old, new)]
    sound = new.valid and fixed[0] == fixed[1] and (new.position_mm or not old.position_mm)
    if not (sound and chip and chip.supports(new)):
        return ANSWER_BAD_SETTINGS
    new.wirings = _kept.wirings
    trial_text, _wanted, _trial_start_ms, _trial_ms = text, new, ticks_ms(), 1000 * min(duration_s, MAX_TRIAL_S)
    return ANSWER_OK


def _end_trial() -> None:
    global trial_text, _wanted
    trial_text, _wanted = b"", _kept


def _keep() -> int:
    """The file is replaced in one step, so a power cut leaves either the old or the new."""
    global trial_text, _kept
    if trial_text:
        watchdog.feed()
        try:
            with open("/psds.json.new", "w") as file:
                file.write(trial_text.decode())
            if (stored_text("psds.json.new") or "").encode() != trial_text:  # a full disk may raise nothing
                return ANSWER_CANNOT_STORE
            os.rename("/psds.json.new", "/psds.json")
        except OSError:
            return ANSWER_CANNOT_STORE
        _tell_position(_kept, _wanted)
        trial_text, _kept = b"", _wanted
    return ANSWER_OK


def _tell_position(old: Settings, new: Settings) -> None:
    """Tags remember what an anchor has told them until it seems to have restarted, so no trial is told to them."""
    delay_ticks = new.delay_ticks(identity.address)
    if new.position_mm and (new.position_mm, delay_ticks) != (old.position_mm, old.delay_ticks(identity.address)):
        discovery.tell_position(new.position_mm, delay_ticks)
        frames.epoch = (frames.epoch + _NEW_START_EPOCHS) & 0xFFFF


def _use(new: Settings) -> None:
    old, identity.settings = identity.settings, new
    if measuring := getattr(ranging, "measuring", None):  # only if it has been loaded
        measuring.forget_links()
    if _radio_of(old) != _radio_of(new) or not recovery.working:
        watchdog.feed()
        frames.measure_airtimes(new)
        recovery.restart()
        if recovery.working:
            pace.start(sorted(exchange.rehearse() for _ in range(5))[1], frames.signal_us)


def _radio_of(each: Settings) -> "tuple[int, ...]":
    return each.channel, each.prf_mhz, each.data_rate_kbps, each.preamble_symbols, each.tx_power_half_db
