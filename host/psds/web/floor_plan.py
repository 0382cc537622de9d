"""The user's picture that lies under the map."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from psds.core.errors import PsdsError
from psds.web.server import File

MAX_PICTURE_BYTES = 20_000_000
_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(<[?!].{0,4000})?<svg[\s>]",
}


class Extent(NamedTuple):
    """The coordinates of the picture's edges."""

    left_m: float
    bottom_m: float
    right_m: float
    top_m: float


class FloorPlan(NamedTuple):
    picture: File
    extent: Extent


def parse_extent(text: str) -> Extent:
    cure = "Give the picture's left, bottom, right and top edges in metres, as in `extent` 0,0,12.5,8"
    try:
        left_m, bottom_m, right_m, top_m = map(float, text.split(","))
    except ValueError:
        raise PsdsError(f"{text!r} is not four numbers", cure) from None
    if not (0 < right_m - left_m < math.inf and 0 < top_m - bottom_m < math.inf):
        raise PsdsError(f"The extent {text!r} has no width or no height", cure)
    return Extent(left_m, bottom_m, right_m, top_m)


def read_picture(path: Path) -> File:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_PICTURE_BYTES + 1)
    except OSError as error:
        raise PsdsError(f"Cannot read {path}: {error.strerror}", "Check the name given to `floor_plan`") from None
    if len(content) > MAX_PICTURE_BYTES:
        raise PsdsError(f"{path} is larger than {MAX_PICTURE_BYTES // 1_000_000} MB", "Save it at a lower resolution")
    for media_type, signature in _SIGNATURES.items():
        if re.match(signature, content, re.DOTALL):
            return File(media_type, content)
    raise PsdsError(f"{path} is not a PNG, JPEG, GIF, WebP or SVG picture", "Export the floor plan as one of these")
