"""SIRT, CGLS and FBP's windows give ASTRA's images.

The two programs model a ray differently, so they agree to about a percent and not to rounding.
"""

from collections.abc import Iterator
from typing import Any

import astra
import numpy as np
import pytest

import pdfw

AREA = astra.create_vol_geom(64, 64)
RAYS = astra.create_proj_geom("parallel", 1.0, 96, np.linspace(0, np.pi, 90, endpoint=False))


@pytest.fixture(scope="module")
def projector() -> Iterator[int]:
    yield astra.create_projector("strip", RAYS, AREA)
    astra.clear()


@pytest.fixture(scope="module")
def sinogram(projector: int) -> np.ndarray:
    y, x = np.mgrid[-32:32, -32:32]
    image = 1.0 * (np.hypot(x, 1.2 * y) < 26) - 0.6 * (np.hypot(x - 9, y + 5) < 7)
    image[40:44, 20:34] = 2
    return np.asarray(astra.create_sino(image, projector)[1])


def by_astra(
    projector: int, sinogram: np.ndarray, name: str, count: int, **more: Any
) -> np.ndarray:
    image = astra.data2d.create("-vol", AREA)
    data = astra.data2d.create("-sino", RAYS, sinogram)
    ids = {"ProjectorId": projector, "ProjectionDataId": data, "ReconstructionDataId": image}
    astra.algorithm.run(astra.algorithm.create({"type": name, **ids, "option": more}), count)
    return np.asarray(astra.data2d.get(image))


def by_pdfw(sinogram: np.ndarray, **options: Any) -> np.ndarray:
    return pdfw.reconstruct(sinogram, RAYS, AREA, device="cpu", **options).volume


def apart(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


# From its sixth iteration, rounding takes ASTRA's CGLS away from the exact iterates.
@pytest.mark.parametrize(("name", "count"), [("sirt", 3), ("sirt", 40), ("cgls", 2), ("cgls", 5)])
def test_the_iterates_are_astras(
    projector: int, sinogram: np.ndarray, name: str, count: int
) -> None:
    found = by_pdfw(sinogram, algorithm=name, iterations=count, min=None)
    assert apart(found, by_astra(projector, sinogram, name.upper(), count)) < 0.005


@pytest.mark.parametrize("cutoff", [1.0, 0.4])
@pytest.mark.parametrize("window", ["ram-lak", "shepp-logan", "cosine", "hann"])
def test_the_windows_are_astras(
    projector: int, sinogram: np.ndarray, window: str, cutoff: float
) -> None:
    found = by_pdfw(sinogram, algorithm="fbp", window=window, cutoff=cutoff)
    expected = by_astra(projector, sinogram, "FBP", 1, FilterType=window, FilterD=cutoff)
    assert apart(found, expected) < 0.015
