"""A and Aᵀ as differentiable functions of PyTorch's tensors.

    A = pdfw.Projector(geometry, grid)
    loss = (pdfw.torch.project(A, volumes) - measured).square().sum()

Axes before the projector's own are a batch. The work is done in float32 on the projector's device,
and the result has the type and the device of the input.
"""

from typing import Any

import numpy as np

from ._operator import Projector

try:
    import torch
except ImportError as error:
    raise ImportError("pdfw.torch needs PyTorch: pip install torch") from error

__all__ = ["backproject", "project"]


def project(projector: Projector, volumes: torch.Tensor) -> torch.Tensor:
    """Ax, for a tensor whose shape ends in `projector.volume_shape`."""
    return _Product.apply(volumes, projector, False)


def backproject(projector: Projector, projections: torch.Tensor) -> torch.Tensor:
    """Aᵀb, for a tensor whose shape ends in `projector.data_shape`."""
    return _Product.apply(projections, projector, True)


class _Product(torch.autograd.Function):  # type: ignore[misc]
    """Each derivative is another product, so those of any order follow and nothing is saved."""

    @staticmethod
    def forward(tensor: torch.Tensor, projector: Projector, is_transposed: bool) -> torch.Tensor:
        apply = projector.backproject if is_transposed else projector.project
        shapes = (projector.volume_shape, projector.data_shape)
        given, wanted = shapes[::-1] if is_transposed else shapes
        if not isinstance(tensor, torch.Tensor) or not tensor.is_floating_point():
            raise TypeError("give a tensor of floating-point numbers, as from tensor.float()")
        batch, own = tuple(tensor.shape[: -len(given)]), tuple(tensor.shape[-len(given) :])
        if own != given:
            raise ValueError(f"the tensor's shape must end in {given}, but is {(*batch, *own)}")
        source = tensor.to(torch.float32).numpy(force=True)
        result = np.empty(batch + wanted, np.float32)
        for index in np.ndindex(batch):
            apply(source[index], out=result[index])
        return torch.from_numpy(result).to(tensor)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], _: torch.Tensor) -> None:
        context.projector, context.is_transposed = inputs[1:]

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Product.apply(gradient, context.projector, not context.is_transposed), None, None

    @staticmethod
    def jvp(context: Any, tangent: torch.Tensor, *_: None) -> torch.Tensor:
        return _Product.apply(tangent, context.projector, context.is_transposed)

    @staticmethod
    def vmap(
        _: Any, axes: tuple[Any, ...], tensor: torch.Tensor, *rest: Any
    ) -> tuple[torch.Tensor, int]:
        return _Product.apply(tensor.movedim(axes[0], 0), *rest), 0
