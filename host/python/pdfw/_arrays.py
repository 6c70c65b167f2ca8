"""NumPy arrays of any real type and order, on their way into the library."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native

Floats: TypeAlias = NDArray[np.float32]


def real(name: str, value: object, dimensions: tuple[int, ...] | None = None) -> NDArray[Any]:
    """The value as an array of real numbers. An array is not copied."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name}: masked values would be used as they are; fill them")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if dimensions is not None and array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise ValueError(f"{name} must have {wanted} axes, not the shape {array.shape}")
    return array


def copy(array: NDArray[Any]) -> _native.Array:
    """The library's float32 copy of an array with three axes."""
    return _native.Array(array.shape, (np.require(plane, np.float32, "A") for plane in array))


def copy_volume(name: str, value: object) -> _native.Array:
    """The same for a volume or one slice."""
    array = real(name, value, (2, 3))
    return copy(array if array.ndim == 3 else array[np.newaxis])
