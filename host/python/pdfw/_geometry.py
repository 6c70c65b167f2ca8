"""The rays and the voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import index
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import real
from ._flags import check_names
from ._messages import warn


class Detector(TypedDict, total=False):
    """The keyword arguments that a detector takes besides its columns."""

    rows: int
    pitch: float | tuple[float, float]
    centre_column: float
    centre_row: float
    arc: bool


class Geometry:
    """The rays of a scan, with the axes and the meanings of a scan file.

    `parallel`, `fan` and `cone` take one angle for each view, the detector's `columns`, and:

        rows           1 unless given
        pitch          the distance between pixels, or between rows and between columns; 1
        centre_column  the 0-based pixel that the central ray hits; the middle
        centre_row     likewise
        arc            whether the detector is an arc about the source; False
    """

    def __init__(self, rays: _native.Scan) -> None:
        """Use one of the class methods."""
        self._rays = rays

    @classmethod
    def parallel(cls, degrees: ArrayLike, columns: int, **detector: Unpack[Detector]) -> "Geometry":
        """A parallel beam."""
        return cls(_orbit("parallel", degrees, (0.0, 0.0), 0.0, columns, detector))

    @classmethod
    def fan(
        cls,
        degrees: ArrayLike,
        columns: int,
        *,
        source_to_axis: float,
        source_to_detector: float,
        **detector: Unpack[Detector],
    ) -> "Geometry":
        """A fan beam, in which each row is a slice of its own."""
        distances = (source_to_axis, source_to_detector)
        return cls(_orbit("fan", degrees, distances, 0.0, columns, detector))

    @classmethod
    def cone(
        cls,
        degrees: ArrayLike,
        columns: int,
        *,
        source_to_axis: float,
        source_to_detector: float,
        feed: float = 0.0,
        **detector: Unpack[Detector],
    ) -> "Geometry":
        """A cone beam. On a helix, source and detector rise by `feed` in each turn."""
        distances = (source_to_axis, source_to_detector)
        return cls(_orbit("cone", degrees, distances, feed, columns, detector))

    @classmethod
    def from_vectors(
        cls,
        beam: Literal["parallel", "fan", "cone"],
        vectors: ArrayLike,
        columns: int,
        *,
        rows: int = 1,
        arc: bool = False,
    ) -> "Geometry":
        """Any geometry, from twelve numbers for each view.

        They are x, y and z of the source (or of a parallel beam's direction), of the middle of the
        detector, of the step to the next column and of the step to the next row.
        """
        table = real("vectors", vectors, (2,))
        if table.shape[1] != 12:
            raise ValueError(f"vectors has the shape {table.shape}; give 12 numbers for each view")
        return cls(_native.Scan.from_vectors(beam, table.tolist(), (rows, columns), arc))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The views, rows and columns."""
        return self._rays.shape()

    def __repr__(self) -> str:
        return "<pdfw.Geometry of {} views, {} rows and {} columns>".format(*self.shape)


def _orbit(
    beam: str,
    degrees: ArrayLike,
    distances: tuple[float, float],
    feed: float,
    columns: int,
    detector: Detector,
) -> _native.Scan:
    check_names(detector, Detector.__annotations__)
    angles = real("degrees", degrees, (1,))
    pixels = {
        "size": (detector.get("rows", 1), columns),
        "pitch": _per_axis("pitch", detector.get("pitch", 1.0), 2),
        "centre": (detector.get("centre_row"), detector.get("centre_column")),
        "arc": detector.get("arc", False),
    }
    rays = _native.Scan.from_orbit(beam, angles.tolist(), distances, feed, pixels)
    if len(angles) > 8 and np.ptp(angles) < 2.02 * np.pi:
        warn(f"the angles span only {np.ptp(angles):.3g}°; if they are radians, use np.degrees")
    return rays


def _per_axis(name: str, value: Any, axes: int) -> tuple[float, ...]:
    numbers = real(name, value, (0, 1))
    if numbers.ndim == 1 and len(numbers) != axes:
        raise ValueError(f"{name} has {len(numbers)} numbers; give one, or {axes}")
    return tuple(map(float, np.broadcast_to(numbers, axes)))


@dataclass(frozen=True, init=False)
class Grid:
    """A box of voxels. Everything is in the order of the array's axes: z, y, x."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    centre: tuple[float, ...]

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float],
        centre: float | Sequence[float] = 0.0,
    ) -> None:
        """With two axes it is one slice at z = 0, as thick as its pixels are wide."""
        if np.shape(shape) not in [(2,), (3,)]:
            raise ValueError(f"shape is {shape}; give (nz, ny, nx) or (ny, nx)")
        counts = tuple(map(index, shape))
        sizes = _per_axis("spacing", spacing, len(counts))
        middle = _per_axis("centre", centre, len(counts))
        if len(counts) == 2:
            counts, sizes, middle = (1, *counts), (sizes[-1], *sizes), (0.0, *middle)
        for name, value in [("shape", counts), ("spacing", sizes), ("centre", middle)]:
            object.__setattr__(self, name, value)
