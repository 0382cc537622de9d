"""sim:// URLs for tests."""

import tempfile
from urllib.parse import quote

import tomli_w

WORST_CLOCKS = {"ppm": "40,-40"}


def url(**parameters):
    return "sim://?" + "&".join(
        f"{name}={quote(str(value), ',')}" for name, value in (parameters | {"realtime": 0}).items()
    )


def node(address, x_m=0.0, **more):
    return {"address": address, "position": [x_m, 0.0, 0.0], **more}


def scene_file(folder, *nodes, faults=()):
    with tempfile.NamedTemporaryFile(dir=folder, suffix=".toml", delete=False) as file:
        tomli_w.dump({"version": 1, "node": list(nodes), "fault": list(faults)}, file)
    return file.name
