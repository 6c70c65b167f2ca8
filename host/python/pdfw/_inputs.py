"""From what a caller gives to a scan that the library can work on."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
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

    def check_shape(self, theirs: NDArray[Any]) -> None:
        if theirs.shape != self.data_shape():
            axes = "rows, views, columns" if self.rows_first else "views, rows, columns"
            axes = "views, columns" if len(self.data_shape()) == 2 else axes
            raise ValueError(
                f"the projections have the shape {theirs.shape}, but the geometry has "
                f"{self.data_shape()} ({axes})"
            )


@dataclass(frozen=True)
class Source:
    """All of a scan that is not a flag, as the library opens it."""

    frames: File | tuple[_native.Scan, _native.Array]
    arrays: dict[str, _native.Array]
    grid: tuple[Sequence[int], Sequence[float], Sequence[float]] | None
    mapped: list[str]


def _as_grid(grid: AnyGrid, *, is_3d: bool = True) -> Grid:
    if isinstance(grid, Mapping):
        grid = _astra.grid(grid, is_3d=is_3d)
    if not isinstance(grid, Grid):
        raise TypeError(f"grid is {grid!r}; give pdfw.Grid(shape, spacing) or ASTRA's dictionary")
    return grid


def _with_grid_of(other: _native.Scan, scan: _native.Scan) -> _native.Scan:
    return scan.with_grid(other.grid()) if other.has_grid() else scan


def _with_grid(scan: _native.Scan, grid: AnyGrid | None, *, is_3d: bool = True) -> _native.Scan:
    return scan if grid is None else scan.with_grid(astuple(_as_grid(grid, is_3d=is_3d)))


def _is_array(name: str, value: object) -> bool:
    """Whether an option's value is one. A flat or a dark may be a level, which is a flag."""
    if value is None or is_file(value) or name not in ["flat", "dark", "weights"]:
        return False
    return name == "weights" or _arrays.real(name, value).ndim > 0


def reading_arguments(options: Mapping[str, object]) -> list[str]:
    flags = {name: value for name, value in options.items() if not _is_array(name, value)}
    return _flags.arguments(_flags.READING, flags)


def _open(source: Source, options: Mapping[str, object]) -> _native.Scan:
    arguments, like, path = reading_arguments(options), options.get("like"), source.frames
    try:
        return _native.Scan.open(source, arguments, like if is_file(like) else None, Caller())
    except ValueError as error:
        # A pattern, or a dataset within a file, is no file either.
        if not is_file(path) or Path(path).exists() or set("*?:") & set(str(path)):
            raise
        raise FileNotFoundError(str(error)) from None


def rays(geometry: AnyGeometry, grid: AnyGrid | None, options: Mapping[str, object]) -> Input:
    """A geometry and any volume, with no projections."""
    if is_file(geometry):
        scan = _open(_file(geometry, None, options), options)
        return Input(_with_grid(_with_grid_of(scan, scan.rays(Caller())), grid))
    for key, value in options.items():
        if key in _flags.READING and value is not None:
            raise TypeError(f"{key} is for reading frames; change the geometry instead")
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


def broadcast(weights: object, shape: tuple[int, ...]) -> NDArray[Any]:
    array = _arrays.real("weights", weights)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        message = f"weights has the shape {array.shape}, but the projections have {shape}"
        raise ValueError(message) from None


def _given_arrays(options: Mapping[str, object]) -> dict[str, NDArray[Any]]:
    return {name: _arrays.real(name, it) for name, it in options.items() if _is_array(name, it)}


def _as_frames(name: str, array: NDArray[Any]) -> _native.Array:
    """One row or one frame gets the axes that it lacks."""
    _arrays.real(name, array, (1, 2, 3))
    return _arrays.copy(array[(np.newaxis,) * (3 - array.ndim)])


def _file(path: File, grid: AnyGrid | None, options: Mapping[str, object]) -> Source:
    arrays = _given_arrays(options)
    copies = {name: _as_frames(name, array) for name, array in arrays.items()}
    parts = None if grid is None else astuple(_as_grid(grid))
    return Source(path, copies, parts, _arrays.mapped_files(arrays.values()))


def _laid_out(
    scan: object, given: Input, options: Mapping[str, object]
) -> tuple[NDArray[Any], Input]:
    projections = _arrays.real("the projections", scan, (2, 3))
    given = replace(given, is_2d=projections.ndim == 2)
    if not options.get("transpose"):
        given.check_shape(projections)
    return projections, given


def _array(projections: NDArray[Any], given: Input, options: Mapping[str, object]) -> Source:
    arrays = _given_arrays(options)
    mapped = _arrays.mapped_files([projections, *arrays.values()])
    if "weights" in arrays:
        arrays["weights"] = broadcast(arrays["weights"], projections.shape)
    copies = {
        name: _as_frames(name, given.our_projections(it) if it.ndim == projections.ndim else it)
        for name, it in arrays.items()
    }
    frames = _arrays.copy(given.our_projections(projections))
    return Source((given.scan, frames), copies, None, mapped)


def _rays_for_array(geometry: AnyGeometry | None, grid: AnyGrid | None) -> Input:
    if geometry is None:
        raise TypeError("an array of projections needs a geometry; give it as the next argument")
    return rays(geometry, grid, {})


def source(
    scan: AnyScan, geometry: AnyGeometry | None, grid: AnyGrid | None, options: Mapping[str, object]
) -> Source:
    """One scan of a series. A file has its own geometry."""
    if is_file(scan):
        return _file(scan, grid, options)
    return _array(*_laid_out(scan, _rays_for_array(geometry, grid), options), options)


def measured(
    scan: AnyScan, geometry: AnyGeometry | None, grid: AnyGrid | None, options: Mapping[str, object]
) -> Input:
    """A scan with its projections and any weights."""
    if not is_file(scan):
        projections, given = _laid_out(scan, _rays_for_array(geometry, grid), options)
        return replace(given, scan=_open(_array(projections, given, options), options))
    if not (geometry is None or is_file(geometry)):
        raise TypeError("a file brings its own geometry; to use another, load it as an array")
    rest = {**options, "geometry": geometry}
    # These broadcast to the scan's shape, which is known only once it is open.
    weights = rest.pop("weights") if _is_array("weights", rest.get("weights")) else None
    opened = _open(_file(scan, grid, rest), rest)
    if weights is not None:
        opened = opened.with_weights(_arrays.copy(broadcast(weights, opened.shape())))
    return Input(opened)


def as_they_are(
    scan: AnyScan, geometry: AnyGeometry | None, grid: AnyGrid | None, options: Mapping[str, object]
) -> Input:
    """The same, but an array is any vector, and not a measurement, unless an option reads it."""
    if is_file(scan) or any(options.get(name) is not None for name in _flags.READING):
        return measured(scan, geometry, grid, options)
    projections, given = _laid_out(scan, _rays_for_array(geometry, grid), options)
    filled = given.scan.with_projections(_arrays.copy(given.our_projections(projections)))
    return replace(given, scan=_with_grid_of(given.scan, filled))
