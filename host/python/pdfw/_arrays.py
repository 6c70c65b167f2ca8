"""Arrays of any real type, order and library, on their way into pdfw."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native

Floats: TypeAlias = NDArray[np.float32]


def _as_numpy(name: str, value: Any) -> NDArray[Any]:
    """Shares the memory of another library's array, by DLPack."""
    if isinstance(value, np.ndarray) or not hasattr(value, "__dlpack__"):
        return np.asarray(value)
    try:
        return np.from_dlpack(value)
    except (BufferError, RuntimeError, TypeError) as refusal:
        # Some libraries export only some of their arrays that way, and the rest by `__array__`.
        if hasattr(value, "__array__"):
            try:
                return np.asarray(value)
            except (RuntimeError, TypeError):
                pass
        raise TypeError(
            f"{name} cannot be read ({refusal}); give an array in main memory, of a type that "
            "NumPy has, without gradients, as from tensor.detach().cpu().float()"
        ) from None


def real(name: str, value: object, dimensions: tuple[int, ...] | None = None) -> NDArray[Any]:
    """The value as an array of real numbers. An array is not copied."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name}: masked values would be used as they are; fill them")
    array = _as_numpy(name, value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if dimensions is not None and array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise ValueError(f"{name} must have {wanted} axes, not the shape {array.shape}")
    return array


def floats(name: str, value: object, shape: tuple[int, ...]) -> Floats:
    """The value as float32 of this shape. It is copied only if it has another type."""
    array = real(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")
    return np.require(array, np.float32, "A")


def output(out: object, shape: tuple[int, ...], source: Floats) -> Floats:
    """The caller's array for a result that is computed from `source`, or a new one."""
    if out is None:
        return np.empty(shape, np.float32)
    is_fit = isinstance(out, np.ndarray) and out.dtype == np.float32 and out.flags.behaved
    if not (isinstance(out, np.ndarray) and is_fit and out.shape == shape):
        raise ValueError(f"out must be a writable NumPy array of float32, of the shape {shape}")
    if np.may_share_memory(out, source):
        raise ValueError("out overlaps the input; give another array")
    return out


def with_three_axes(volume: NDArray[Any]) -> NDArray[Any]:
    """A volume, or one slice as a volume."""
    return volume if volume.ndim == 3 else volume[np.newaxis]


def copy(array: NDArray[Any]) -> _native.Array:
    """The library's float32 copy of an array with three axes."""
    return _native.Array(array.shape, (np.require(plane, np.float32, "A") for plane in array))


def copy_volume(name: str, value: object) -> _native.Array:
    """The same for a volume or one slice."""
    return copy(with_three_axes(real(name, value, (2, 3))))


def mapped_files(arrays: Iterable[NDArray[Any]]) -> list[str]:
    """The files that any of these arrays are views of."""
    files = []
    for array in arrays:
        owner: object = array
        while isinstance(owner, np.ndarray):
            if isinstance(owner, np.memmap) and owner.filename is not None:
                files.append(str(owner.filename))
            owner = owner.base
    return files
