"""pdfw.torch, and the manual's example of it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

import pdfw
import pdfw.torch

DEGREES = [10, 100, 170, 290]
CONE = pdfw.Geometry.cone(DEGREES, 5, rows=3, pitch=1.5, source_to_axis=20, source_to_detector=30)
PROJECTORS = [
    pdfw.Projector(CONE, pdfw.Grid((2, 3, 4), 1.0)),
    pdfw.Projector(pdfw.Geometry.parallel(DEGREES, 6), pdfw.Grid((4, 3), 1.0)),
]
# The products are linear, so a large step has no error of its own and keeps rounding small.
FLOAT32: dict[str, Any] = {"eps": 1e-1, "atol": 1e-4, "rtol": 1e-3}


@pytest.fixture(autouse=True)
def seed() -> None:
    torch.manual_seed(0)


@pytest.mark.filterwarnings("ignore:Input #0 requires gradient")
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("batch", [(), (2, 1)])
@pytest.mark.parametrize("projector", PROJECTORS, ids=["3D", "2D"])
def test_derivatives(projector: pdfw.Projector, batch: tuple[int, ...], dtype: torch.dtype) -> None:
    for product, shape in [
        (pdfw.torch.project, projector.volume_shape),
        (pdfw.torch.backproject, projector.data_shape),
    ]:
        inputs = (projector, torch.rand(batch + shape, dtype=dtype, requires_grad=True))
        assert product(*inputs).dtype == dtype
        assert gradcheck(product, inputs, check_forward_ad=True, **FLOAT32)
        assert gradgradcheck(product, inputs, **FLOAT32)


def test_a_batch_is_its_members_one_by_one() -> None:
    projector = PROJECTORS[0]
    volumes = torch.rand(*projector.volume_shape, 5).movedim(-1, 0)
    expected = torch.from_numpy(np.stack([projector.project(volume) for volume in volumes]))
    assert torch.equal(pdfw.torch.project(projector, volumes), expected)
    mapped = torch.func.vmap(pdfw.torch.project, in_dims=(None, 1))
    assert torch.equal(mapped(projector, volumes.movedim(0, 1)), expected)
    assert pdfw.torch.project(projector, volumes[:0]).shape == (0, *projector.data_shape)


def test_wrong_tensors_are_refused() -> None:
    projector = PROJECTORS[0]
    with pytest.raises(ValueError, match=r"must end in \(2, 3, 4\)"):
        pdfw.torch.project(projector, torch.ones(3, 4))
    with pytest.raises(TypeError, match="floating-point"):
        pdfw.torch.project(projector, torch.ones(2, 3, 4, dtype=torch.int32))
    with pytest.raises(TypeError, match="detach"):
        projector.project(torch.ones(2, 3, 4, requires_grad=True))


def test_the_manuals_prior_learns() -> None:
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"tests/torch/run.sh runs it -->\n```python\n(.*?)```", page, re.DOTALL)
    names: dict[str, Any] = {}
    exec(code, names)
    truth, reconstruct = names["blocks"](16), names["reconstruct"]
    data = pdfw.torch.project(names["A"], truth)
    learned = (reconstruct(data) - truth).square().mean()
    names["prior"] = torch.zeros_like
    assert learned < 0.5 * (reconstruct(data) - truth).square().mean()
