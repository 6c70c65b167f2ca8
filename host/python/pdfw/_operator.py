"""The projector, for SciPy's solvers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from . import _arrays, _inputs, _native
from ._arrays import Floats
from ._inputs import AnyGeometry, AnyGrid
from ._jobs import machine
from ._options import Machine

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def linear_operator(
    geometry: AnyGeometry, grid: AnyGrid | None = None, **options: Unpack[Machine]
) -> "LinearOperator":
    """A and Aᵀ on flattened arrays, computed in float32.

    The operator's `volume_shape` and `data_shape` are the shapes of the arrays before flattening.
    """
    try:
        from scipy.sparse.linalg import LinearOperator
    except ImportError as error:
        raise ImportError("pdfw.linear_operator needs SciPy: pip install scipy") from error

    arguments, given = machine(options), _inputs.rays(geometry, grid, options)
    voxels = given.scan.grid()
    is_2d = voxels[0][0] == given.scan.shape()[1] == 1 and not given.rows_first
    given = replace(given, scan=given.scan.with_grid(voxels), is_2d=is_2d)
    volume_shape, data_shape = tuple(voxels[0][1:] if is_2d else voxels[0]), given.data_shape()

    def forward(x: NDArray[Any]) -> Floats:
        volume = _arrays.copy_volume("the volume", x)
        return given.their_projections(_native.project(given.scan, volume, *arguments))

    def back(b: NDArray[Any]) -> Floats:
        return _native.backproject(given.with_projections(b).scan, *arguments)

    operator = LinearOperator(
        (math.prod(data_shape), math.prod(volume_shape)),
        matvec=_on_vectors(forward, volume_shape),
        rmatvec=_on_vectors(back, data_shape),
        dtype=np.float32,
    )
    operator.volume_shape, operator.data_shape = volume_shape, data_shape
    return operator


def _on_vectors(
    apply: Callable[[NDArray[Any]], Floats], shape: tuple[int, ...]
) -> Callable[[NDArray[Any]], Floats]:
    return lambda vector: apply(_arrays.real("the vector", vector).reshape(shape)).ravel()
