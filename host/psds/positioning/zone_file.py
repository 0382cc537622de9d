"""Reading zones from GeoJSON, whose coordinates are the anchors' x and y in metres."""

import itertools
import json
from collections import defaultdict
from typing import Any

import numpy as np

from psds.core.anchors import MAX_COORDINATE_M
from psds.core.errors import PsdsError
from psds.files.text_input import FilePath
from psds.positioning.zones import Ring, Zone, area_m2

MAX_BYTES = 1 << 20
MAX_CORNERS = 1000  # of one outline or hole
MAX_NAME = 100
_SHAPE = "Each zone is a Feature with a Polygon or MultiPolygon in the anchors' metres, and the property 'name'"


def load_zones(path: FilePath) -> list[Zone]:
    """Features with one name make one zone."""
    document = _document(path)
    features = document.get("features") if document.get("type") == "FeatureCollection" else [document]
    if not isinstance(features, list) or not features:
        raise PsdsError(f"{path} has no zones", _SHAPE)
    polygons: dict[str, list[list[Ring]]] = defaultdict(list)
    for number, feature in enumerate(features, 1):
        which = f"feature number {number}"
        try:
            name = _name(feature)
            which = f"the zone {name!r}"
            polygons[name] += _polygons(feature.get("geometry"))
        except ValueError as error:
            raise PsdsError(f"In {path}, {which} {error}", _SHAPE) from None
    return list(itertools.starmap(Zone, polygons.items()))


def _document(path: FilePath) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise PsdsError(f"Cannot read {path}: {error.strerror}", "Name a GeoJSON file of zones") from None
    if len(content) > MAX_BYTES:
        raise PsdsError(f"{path} is over 1 MiB, which is too large", "Draw the zones with fewer corners")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise PsdsError(f"{path} is not valid JSON: {error}", _SHAPE) from None
    if not isinstance(document, dict) or document.get("type") not in ("FeatureCollection", "Feature"):
        raise PsdsError(f"{path} is not a GeoJSON FeatureCollection", _SHAPE)
    return document


def _name(feature: object) -> str:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    name = properties.get("name") if isinstance(properties, dict) else None
    if type(name) not in (str, int) or not (text := str(name).strip()):
        raise ValueError("has no name")
    if len(text) > MAX_NAME or not text.isprintable():
        raise ValueError(f"needs a name of up to {MAX_NAME} printable characters")
    return text


def _polygons(geometry: object) -> list[list[Ring]]:
    if not isinstance(geometry, dict) or geometry.get("type") not in ("Polygon", "MultiPolygon"):
        raise ValueError("is not a polygon")
    coordinates = geometry.get("coordinates")
    polygons = [coordinates] if geometry["type"] == "Polygon" else _list(coordinates)
    return [[_ring(ring) for ring in _list(polygon)] for polygon in polygons]


def _list(value: object) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise ValueError("needs its coordinates as a list of rings, such as [[[0, 0], [4, 0], [4, 3], [0, 0]]]")
    return value


def _ring(corners: object) -> Ring:
    """A ring that was left open is closed."""
    points = []
    for corner in map(_list, _list(corners)):
        if len(corner) < 2 or not all(type(at) in (int, float) and abs(at) <= MAX_COORDINATE_M for at in corner[:2]):
            raise ValueError(f"has a corner that is not two numbers within ±{MAX_COORDINATE_M:.0f} m")
        points.append((float(corner[0]), float(corner[1])))
    ring = [point for point, _ in itertools.groupby([*points, points[0]])]
    if not 3 <= len(ring) - 1 <= MAX_CORNERS:
        raise ValueError(f"has a ring with {len(ring) - 1} corners, and needs 3 to {MAX_CORNERS}")
    if _crosses_itself(ring):
        raise ValueError("has edges that cross each other, so its corners are out of order")
    if area_m2(ring) < 1e-6:
        raise ValueError("has no area")
    return ring


def _crosses_itself(ring: Ring) -> bool:
    corners = np.array(ring) @ (1, 1j)
    # Which side of each edge (rows) each corner is on.
    sides = np.sign(((corners - corners[:-1, None]) * np.diff(corners).conj()[:, None]).imag.round(9))
    straddles = sides[:, :-1] * sides[:, 1:] < 0
    return bool((straddles & straddles.T).any())
