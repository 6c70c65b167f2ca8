"""TIGRE's geometry object.

Its arrays have our order. Its source starts on +x, where ours starts on −y.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import real
from ._geometry import Geometry, Grid


def from_tigre(geo: Any, angles: ArrayLike) -> tuple[Geometry, Grid]:
    """The rays and the voxels of a geometry from TIGRE's Python package.

    `angles` are in radians: one for each view, or three Euler angles about z, y and z. Offsets,
    distances and the detector's rotation may also be given for each view.
    """
    euler = real("angles", angles, (1, 2)).astype(float)
    euler = np.column_stack([euler, 0 * euler, 0 * euler]) if euler.ndim == 1 else euler
    if euler.shape[1] != 3 or not len(euler):
        raise ValueError(f"angles has the shape {euler.shape}; give 1 or 3 numbers for each view")

    def per_view(name: str, count: int, default: float | None = None) -> NDArray[Any]:
        values = _field(geo, name, default)
        try:
            return np.broadcast_to(
                values.reshape(-1, 1) if count == 1 else values, (len(euler), count)
            )
        except ValueError:
            wanted = f"{count}, or {count} for each of the {len(euler)} views"
            raise ValueError(f"geo.{name} has the shape {values.shape}; give {wanted}") from None

    mode = getattr(geo, "mode", None) or "cone"
    if mode not in ["cone", "parallel"]:
        raise ValueError(f"geo.mode is {mode!r}; give 'cone' or 'parallel'")
    beam: Literal["cone", "parallel"] = "cone" if mode == "cone" else "parallel"
    (rows, columns), (row_pitch, column_pitch) = _field(geo, "nDetector"), _field(geo, "dDetector")
    x, y, z = np.eye(3)
    to_source, to_detector = per_view("DSO", 1), per_view("DSD", 1)
    offset, tilt = per_view("offDetector", 2, 0), per_view("rotDetector", 3, 0)
    gantry = _turn(2, euler[:, 0]) @ _turn(1, euler[:, 1]) @ _turn(2, euler[:, 2])
    panel = gantry @ _turn(2, tilt[:, 2]) @ _turn(1, tilt[:, 1]) @ _turn(0, tilt[:, 0])

    # Where the volume's offset changes from view to view, the rays move the other way instead.
    origin = per_view("offOrigin", 3, 0)[:, ::-1]
    centre = origin[0] if (origin == origin[0]).all() else np.zeros(3)
    shift = per_view("COR", 1, 0) * (_turn(2, euler[:, 0]) @ y) + centre - origin
    middle = (to_source - to_detector) * x + offset[:, 1:] * y + offset[:, :1] * z
    vectors = [
        to_source * (gantry @ x) + shift if beam == "cone" else -(gantry @ x),
        np.einsum("nij,nj->ni", gantry, middle) + shift,
        panel @ y * column_pitch,
        panel @ z * row_pitch,
    ]
    geometry = Geometry.from_vectors(beam, np.hstack(vectors), int(columns), rows=int(rows))
    shape = [int(count) for count in _field(geo, "nVoxel")]
    return geometry, Grid(shape, _field(geo, "dVoxel").tolist(), centre[::-1].tolist())


def _field(geo: Any, name: str, default: float | None = None) -> NDArray[Any]:
    value = getattr(geo, name, None)
    if value is None and default is None:
        raise ValueError(f"geo has no {name}; give a geometry from TIGRE, with that set")
    return real(f"geo.{name}", default if value is None else value).astype(float)


def _turn(axis: int, radians: NDArray[Any]) -> NDArray[Any]:
    """A matrix for each angle, which turns anticlockwise about x, y or z."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.tile(np.eye(3), (len(radians), 1, 1))
    matrices[:, first, first] = matrices[:, second, second] = np.cos(radians)
    matrices[:, second, first], matrices[:, first, second] = np.sin(radians), -np.sin(radians)
    return matrices
