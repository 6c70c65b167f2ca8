"""From what a caller gives to a scan that the library can work on."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _astra, _flags, _native
from ._arrays import Floats
from ._geometry import Geometry, Grid
from ._messages import Caller
from ._options import File

AnyScan: TypeAlias = File | ArrayLike
AnyGeometry: TypeAlias = Geometry | _astra.Dictionary | File
AnyGrid: TypeAlias = Grid | _astra.Dictionary


def is_file(value: object) -> TypeGuard[File]:
    return isinstance(value, str | os.PathLike)


@dataclass(frozen=True)
class Input:
    """A scan, and how the caller lays out its arrays."""

    scan: _native.Scan
    rows_first: bool = False
    """Whether projections are in ASTRA's order: row, view, column."""
    is_2d: bool = False
    """Whether an axis of one row or one slice is left out."""

    def their_projections(self, ours: NDArray[Any]) -> NDArray[Any]:
        if self.is_2d and ours.shape[1] == 1:
            return ours[:, 0]
        return ours.swapaxes(0, 1) if self.rows_first else ours

    def our_projections(self, theirs: NDArray[Any]) -> NDArray[Any]:
        if theirs.ndim == 2:
            return theirs[:, np.newaxis]
        return theirs.swapaxes(0, 1) if self.rows_first else theirs

    def their_volume(self, ours: Floats) -> Floats:
        return ours[0] if self.is_2d and len(ours) == 1 else ours

    def data_shape(self) -> tuple[int, ...]:
        return self.their_projections(np.broadcast_to(0, self.scan.shape())).shape

    def copy_projections(self, theirs: NDArray[Any]) -> _native.Array:
        if theirs.shape != self.data_shape():
            axes = "rows, views, columns" if self.rows_first else "views, rows, columns"
            axes = "views, columns" if len(self.data_shape()) == 2 else axes
            raise ValueError(
                f"the projections have the shape {theirs.shape}, but the geometry has "
                f"{self.data_shape()} ({axes})"
            )
        return _arrays.copy(self.our_projections(theirs))

    def with_projections(self, theirs: NDArray[Any]) -> "Input":
        """Keeps the rays and any volume."""
        shaped = replace(self, is_2d=theirs.ndim == 2)
        scan = self.scan.with_projections(shaped.copy_projections(theirs))
        return replace(shaped, scan=_with_grid_of(self.scan, scan))

    def with_weights(self, weights: object) -> "Input":
        if is_file(weights):
            if weights != "poisson":
                raise ValueError("with an array of projections, weights is an array or 'poisson'")
            return replace(self, scan=self.scan.with_poisson_weights())
        array, shape = _arrays.real("weights", weights), self.data_shape()
        try:
            array = np.broadcast_to(array, shape)
        except ValueError:
            message = f"weights has the shape {array.shape}, but the projections have {shape}"
            raise ValueError(message) from None
        return replace(self, scan=self.scan.with_weights(self.copy_projections(array)))


def _with_grid_of(other: _native.Scan, scan: _native.Scan) -> _native.Scan:
    return scan.with_grid(other.grid()) if other.has_grid() else scan


def _with_grid(scan: _native.Scan, grid: AnyGrid | None, *, is_3d: bool = True) -> _native.Scan:
    if grid is None:
        return scan
    if isinstance(grid, Mapping):
        grid = _astra.grid(grid, is_3d=is_3d)
    if not isinstance(grid, Grid):
        raise TypeError(f"grid is {grid!r}; give pdfw.Grid(shape, spacing) or ASTRA's dictionary")
    return scan.with_grid((grid.shape, grid.spacing, grid.centre))


def _open(path: File, options: Mapping[str, object]) -> _native.Scan:
    try:
        arguments, like = _flags.arguments(_flags.READING, options), options.get("like")
        return _native.Scan.open(path, arguments, like if is_file(like) else None, Caller())
    except ValueError as error:
        # A pattern, or a dataset within a file, is no file either.
        if Path(path).exists() or set("*?:") & set(str(path)):
            raise
        raise FileNotFoundError(str(error)) from None


def rays(geometry: AnyGeometry, grid: AnyGrid | None, options: Mapping[str, object]) -> Input:
    """A geometry and any volume, with no projections."""
    if is_file(geometry):
        scan = _open(geometry, options)
        return Input(_with_grid(_with_grid_of(scan, scan.rays(Caller())), grid))
    for key, value in options.items():
        if key in _flags.READING and value is not None:
            raise TypeError(f"{key} is for reading files; change the array or its geometry instead")
    if isinstance(geometry, Mapping):
        is_3d = _astra.is_3d(geometry)
        scan = _with_grid(_astra.geometry(geometry)._rays, grid, is_3d=is_3d)
        return Input(scan, rows_first=is_3d)
    if not isinstance(geometry, Geometry):
        raise TypeError(
            f"geometry is a {type(geometry).__name__}; give a pdfw.Geometry, ASTRA's dictionary "
            "or a scan file"
        )
    return Input(_with_grid(geometry._rays, grid))


def measured(
    scan: AnyScan, geometry: AnyGeometry | None, grid: AnyGrid | None, options: Mapping[str, object]
) -> Input:
    """A scan with its projections and any weights."""
    rest = dict(options)
    weights = rest.pop("weights", None)
    if is_file(scan):
        if not (geometry is None or is_file(geometry)):
            raise TypeError("a file brings its own geometry; to use another, load it as an array")
        if is_file(weights):
            rest["weights"], weights = weights, None
        given = Input(_with_grid(_open(scan, {**rest, "geometry": geometry}), grid))
    elif geometry is None:
        raise TypeError("an array of projections needs a geometry; give it as the next argument")
    else:
        projections = _arrays.real("the projections", scan, (2, 3))
        given = rays(geometry, grid, rest).with_projections(projections)
    return given if weights is None else given.with_weights(weights)
