"""The projector as an object, for those who write their own solvers or use SciPy's."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _inputs, _native
from ._arrays import Floats
from ._geometry import Grid
from ._inputs import AnyGeometry, AnyGrid
from ._jobs import machine
from ._options import Machine

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Projector:
    """A and its exact transpose, planned and allocated once.

    A float32 array is read where it lies. Calls from several threads take turns.

    Attributes:
        volume_shape: (z, y, x), or (y, x) for one slice seen by one detector row.
        data_shape: (view, row, column), (view, column) in 2D, or ASTRA's order for its geometry.
        grid: The voxels.
    """

    def __init__(
        self, geometry: AnyGeometry, grid: AnyGrid | None = None, **options: Unpack[Machine]
    ) -> None:
        """The arguments are those of `pdfw.project`."""
        (arguments, self._caller), given = machine(options), _inputs.rays(geometry, grid, options)
        self.grid = Grid(*given.scan.grid())
        is_2d = self.grid.shape[0] == given.scan.shape()[1] == 1 and not given.rows_first
        self._layout = replace(given, is_2d=is_2d)
        self.volume_shape = self.grid.shape[1:] if is_2d else self.grid.shape
        self.data_shape = self._layout.data_shape()
        self._native = _native.Projector(given.scan, arguments, self._caller)

    def project(self, volume: ArrayLike, out: Floats | None = None) -> Floats:
        """Ax, in a new array or in `out`."""
        source = _arrays.floats("the volume", volume, self.volume_shape)
        result = _arrays.output(out, self.data_shape, source)
        ours = self._layout.our_projections(result)
        self._native.project(_arrays.with_three_axes(source), ours, self._caller)
        return result

    def backproject(self, projections: ArrayLike, out: Floats | None = None) -> Floats:
        """Aᵀb, in a new array or in `out`."""
        source = _arrays.floats("the projections", projections, self.data_shape)
        result = _arrays.output(out, self.volume_shape, source)
        ours = self._layout.our_projections(source)
        self._native.backproject(ours, _arrays.with_three_axes(result), self._caller)
        return result

    def __repr__(self) -> str:
        return f"<pdfw.Projector from {self.volume_shape} to {self.data_shape}>"


def linear_operator(
    geometry: AnyGeometry, grid: AnyGrid | None = None, **options: Unpack[Machine]
) -> "LinearOperator":
    """A `Projector` on flattened arrays, for SciPy.

    The operator's `volume_shape` and `data_shape` are the shapes of the arrays before flattening.
    """
    try:
        from scipy.sparse.linalg import LinearOperator
    except ImportError as error:
        raise ImportError("pdfw.linear_operator needs SciPy: pip install scipy") from error

    projector = Projector(geometry, grid, **options)
    volume_shape, data_shape = projector.volume_shape, projector.data_shape
    operator = LinearOperator(
        (math.prod(data_shape), math.prod(volume_shape)),
        matvec=_on_vectors(projector.project, volume_shape),
        rmatvec=_on_vectors(projector.backproject, data_shape),
        dtype=np.float32,
    )
    operator.volume_shape, operator.data_shape = volume_shape, data_shape
    return operator


def _on_vectors(
    apply: Callable[[NDArray[Any]], Floats], shape: tuple[int, ...]
) -> Callable[[NDArray[Any]], Floats]:
    return lambda vector: apply(_arrays.real("the vector", vector).reshape(shape)).ravel()
