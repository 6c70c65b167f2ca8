"""ASTRA's geometry dictionaries.

Its 3D axes are ours. In its 2D volumes the first row has the greatest y, so 2D geometries are
mirrored in y: arrays and files then have ASTRA's orientation, with no flipping.
"""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import real
from ._geometry import Geometry, Grid

Dictionary: TypeAlias = Mapping[str, Any]

_BEAMS: dict[str, Literal["parallel", "fan", "cone"]] = {
    "parallel": "parallel",
    "fanflat": "fan",
    "parallel3d": "parallel",
    "cone": "cone",
}


def is_3d(projection: Dictionary) -> bool:
    return _kind(projection) in ["parallel3d", "cone"]


def geometry(projection: Dictionary) -> Geometry:
    """From the result of `astra.create_proj_geom`."""
    beam = _BEAMS[_kind(projection)]
    if _options(projection):
        raise ValueError(
            f"ASTRA's options {list(_options(projection))} are not supported; use a _vec geometry"
        )
    if projection["type"].endswith("_vec"):
        vectors = real("Vectors", _field(projection, "Vectors"), (2,))
    else:
        vectors = _circle(projection, beam)
    if is_3d(projection):
        rows, columns = (int(_field(projection, f"Detector{n}Count")) for n in ["Row", "Col"])
        return Geometry.from_vectors(beam, vectors, columns, rows=rows)
    return Geometry.from_vectors(beam, _mirrored(vectors), int(_field(projection, "DetectorCount")))


def grid(volume: Dictionary, *, is_3d: bool) -> Grid:
    """From the result of `astra.create_vol_geom`."""
    if ("GridSliceCount" in volume) != is_3d:
        raise ValueError("ASTRA's volume and projection geometries must both be 2D, or both 3D")
    axes = [("Slice", "Z"), ("Row", "Y"), ("Col", "X")][0 if is_3d else 1 :]
    shape, spacing, centre = [], [], []
    for name, letter in axes:
        count = int(_field(volume, f"Grid{name}Count"))
        low = _options(volume).get(f"WindowMin{letter}", -count / 2)
        high = _options(volume).get(f"WindowMax{letter}", count / 2)
        shape.append(count)
        spacing.append((high - low) / max(count, 1))
        centre.append((low + high) / 2 * (-1 if letter == "Y" and not is_3d else 1))
    return Grid(shape, spacing, centre)


def _kind(projection: Dictionary) -> str:
    name = _field(projection, "type")
    kind = str(name).removesuffix("_vec")
    if kind not in _BEAMS:
        known = ", ".join(_BEAMS)
        raise ValueError(f"ASTRA's {name!r} is not supported; {known} and their _vec forms are")
    return kind


def _field(dictionary: Dictionary, key: str) -> Any:
    if key not in dictionary:
        raise ValueError(
            f"ASTRA's dictionary has no {key!r}; give the result of create_proj_geom as geometry, "
            "and that of create_vol_geom as grid"
        )
    return dictionary[key]


def _options(dictionary: Dictionary) -> Dictionary:
    return dictionary.get("option") or dictionary.get("options") or {}


def _circle(projection: Dictionary, beam: str) -> NDArray[Any]:
    """The vectors of a circular scan: 12 for each view in 3D, and 6 in 2D."""
    angles = real("ProjectionAngles", _field(projection, "ProjectionAngles")).astype(float).ravel()
    sin, cos, zero = np.sin(angles), np.cos(angles), np.zeros_like(angles)
    outward, across = np.column_stack([sin, -cos, zero]), np.column_stack([cos, sin, zero])
    source, middle = outward, 0 * outward
    if beam != "parallel":
        source = outward * _field(projection, "DistanceOriginSource")
        middle = -outward * _field(projection, "DistanceOriginDetector")
    if not is_3d(projection):
        step = across * _field(projection, "DetectorWidth")
        return np.hstack([source[:, :2], middle[:, :2], step[:, :2]])
    up = np.column_stack([zero, zero, zero + _field(projection, "DetectorSpacingY")])
    return np.hstack([source, middle, across * _field(projection, "DetectorSpacingX"), up])


def _mirrored(vectors: NDArray[Any]) -> NDArray[Any]:
    """Our vectors for a 2D scan."""
    if vectors.shape[1] != 6:
        raise ValueError(f"Vectors has the shape {vectors.shape}; give 6 numbers for each view")
    lifted = np.zeros((len(vectors), 4, 3))
    lifted[:, :3, :2] = vectors.reshape(-1, 3, 2) * [1, -1]
    lifted[:, 3, 2] = np.linalg.norm(vectors[:1, 4:])
    return lifted.reshape(-1, 12)
