"""The node library as packages for `mpremote mip install`: python -m psds.flashing.mip FOLDER"""

import json
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

from psds.flashing.build import compiled_files

# The library holds machine code, so each kind of processor has a package of its own.
ARCHITECTURES = {"pico": "armv6m", "pico2": "armv7emsp", "esp32": "xtensawin"}


def write_package(folder: Path, architecture: str) -> None:
    files = compiled_files(architecture)
    shutil.rmtree(folder / "psds_node", ignore_errors=True)
    for path, data in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)
    package = {"version": version("psds-twr"), "urls": [[path, path] for path in files]}
    (folder / "package.json").write_text(json.dumps(package, indent=1))


if __name__ == "__main__":
    for board, architecture in ARCHITECTURES.items():
        write_package(Path(sys.argv[1], board), architecture)
        print(f"mpremote mip install {Path(sys.argv[1], board, 'package.json').as_posix()}")
