"""A file that tells the developers about boards they have never seen: a recording with more in its first line."""

import platform
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from psds.core.radio import RadioSettings
from psds.core.transceiver import Transceiver
from psds.estimators import DEFAULT_METHOD
from psds.files.recording import Recorder
from psds.live.examination import Examination

VERSION = 1
_PACKAGES = ("psds-twr", "pyserial", "mpremote", "mpy-cross", "esptool")


def write_report(path: Path, boards: Sequence[Examination], overwrite: bool) -> None:
    """It holds nothing of the board's files or of the computer's environment, so no secret can get in."""
    chip_ids, transceivers = {}, {}
    for board in boards:
        nodes = [(peer.address, peer.chip_id, profile) for peer, profile in board.peers]
        nodes += [(board.info.address, board.info.chip_id, board.info.profile)] if board.info else []
        for address, chip_id, profile in nodes:
            chip_ids[address] = chip_id
            if profile and profile.chip:
                transceivers[address] = Transceiver(profile.chip, profile.tx_power_db)
    host = {"python": platform.python_version(), "system": platform.platform()}
    report = {
        "version": VERSION,
        "host": host | {name: version(name) for name in _PACKAGES},
        "boards": list(map(_described, boards)),
    }
    radio = next((board.info.radio for board in boards if board.info), RadioSettings())
    with Recorder(path, radio, chip_ids, DEFAULT_METHOD, overwrite, transceivers, {"report": report}) as recorder:
        for board in boards:
            for exchange in board.exchanges:
                recorder.write(exchange)


def _described(board: Examination) -> dict[str, object]:
    return {
        "port": board.port,
        "node": board.info and asdict(board.info),
        "self_test": board.self_test and board.self_test._asdict(),
        "registers": [register._asdict() | {"data": register.data.hex()} for register in board.registers],
        "peers": [peer._asdict() | {"profile": profile and profile._asdict()} for peer, profile in board.peers],
        "faults": board.faults,
        "warnings": board.warnings,
    }
