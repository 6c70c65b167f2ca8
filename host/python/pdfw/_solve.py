"""The solver, for an operator of the caller's own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import index
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _flags, _inputs, _native, _request
from ._arrays import Floats
from ._options import BEYOND_FLAGS, Solving
from ._results import Reconstruction


@dataclass(frozen=True)
class Products:
    """A and Aᵀ, as the extension module calls them."""

    image_shape: tuple[int, ...]
    data_shape: tuple[int, ...]
    apply: Callable[[Floats], Floats]
    apply_transposed: Callable[[Floats], Floats]


def solve(
    A: Any, b: ArrayLike, shape: int | Sequence[int], **options: Unpack[Solving]
) -> Reconstruction:
    """Minimises ½ ‖Ax − b‖²_W + λ Σ φ(Dx) on the CPU, in float32.

    Args:
        A: A SciPy `LinearOperator`, or a sparse or dense matrix. It acts on `x.ravel()`. An
            exception that it raises comes back as itself.
        b: The data, in any shape with one value for each row of A.
        shape: That of x, with one to three axes.
        options: Those of `reconstruct` that need no scan. `lambda_` must be given. `weights`
            broadcasts to `b`. As for a scan, x is not negative unless `min=None`.
    """
    rest: dict[str, Any] = dict(options)
    _flags.check_names(rest, [*_flags.SOLVING, *BEYOND_FLAGS, "weights"])
    sizes = tuple(map(index, np.atleast_1d(shape)))
    if not (1 <= len(sizes) <= 3 and min(sizes) > 0):
        raise ValueError(f"shape is {shape}; give one to three lengths of 1 or more")
    if not hasattr(A, "shape"):
        raise TypeError(f"A is a {type(A).__name__}; give a LinearOperator or a matrix")
    data, volume = _arrays.real("b", b), (1,) * (3 - len(sizes)) + sizes
    if tuple(A.shape) != (data.size, math.prod(sizes)):
        raise ValueError(
            f"A has the shape {tuple(A.shape)}, but b has {data.size} values "
            f"and x has {math.prod(sizes)}"
        )
    if rest.get("lambda_") is None and rest.get("algorithm") not in ["sirt", "cgls"]:
        raise ValueError("λ can be chosen only for a scan; give lambda_")
    if not (rest.get("init") is None or _inputs.is_file(rest["init"])):
        start = _arrays.real("init", rest["init"])
        rest["init"] = start.reshape(volume) if start.ndim == 1 else start

    flat, weights = (1, 1, data.size), rest.get("weights")
    if weights is not None:
        weights = _arrays.copy(_inputs.broadcast(weights, data.shape).reshape(flat))
    if hasattr(A, "matvec"):
        forward, backward = A.matvec, A.rmatvec
    else:
        transposed = A.T
        forward, backward = (lambda x: A @ x), (lambda y: transposed @ y)
    products = Products(
        volume, flat, _checked("Ax", forward, flat), _checked("Aᵀy", backward, volume)
    )

    def shaped(image: Floats) -> Floats:
        return image.reshape(sizes)

    request = _request.request(None, rest, shaped)
    found = _native.solve(products, _arrays.copy(data.reshape(flat)), weights, request)
    return cast(Reconstruction, _request.result(*found, shaped))


def _checked(
    name: str, product: Callable[[Floats], object], shape: tuple[int, ...]
) -> Callable[[Floats], Floats]:
    def apply(array: Floats) -> Floats:
        found = _arrays.real(name, product(array.ravel()))
        if found.size != math.prod(shape):
            raise ValueError(f"{name} has {found.size} values, and should have {math.prod(shape)}")
        return np.require(found.reshape(shape), np.float32, "A")

    return apply
