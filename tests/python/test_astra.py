"""ASTRA's dictionaries mean what they mean to ASTRA."""

from pathlib import Path
from typing import Any

import astra
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pdfw

ANGLES = np.linspace(0.1, 0.1 + 2 * np.pi, 91, endpoint=False)
# No window is centred, and no voxel is a cube in 3D.
AREA = astra.create_vol_geom(40, 48, -10, 14, -12, 8)
BOX = astra.create_vol_geom(40, 48, 30, -10, 14, -14, 10, -5, 7)
BLOB = np.array([4.0, -5.0, 1.5])
WIDTH = 1.3


def forms(kind: str, *arguments: Any) -> list[Any]:
    """The geometry, and as vectors with the detector off centre."""
    plain = astra.create_proj_geom(kind, *arguments)
    shift = [3.5, -2.0] if "DetectorRowCount" in plain else 3.5
    both = [plain, astra.geom_postalignment(plain, shift)]
    return [pytest.param(geometry, id=geometry["type"]) for geometry in both]


FLAT = forms("parallel", 0.45, 96, ANGLES) + forms("fanflat", 0.7, 100, ANGLES, 90, 40)
SOLID = forms("parallel3d", 0.45, 0.35, 44, 96, ANGLES)
SOLID += forms("cone", 0.7, 0.5, 50, 100, ANGLES, 90, 40)


def error(found: np.ndarray, expected: np.ndarray) -> float:
    assert found.shape == expected.shape
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


@pytest.mark.parametrize("geometry", FLAT)
def test_a_sinogram_by_astra_reconstructs_in_its_orientation(
    geometry: dict[str, Any], tmp_path: Path
) -> None:
    image = np.zeros((40, 48))
    image[5:30, 8:16] = image[5:11, 8:36] = 1
    kind = "line_fanflat" if "fan" in geometry["type"] else "linear"
    _, sinogram = astra.create_sino(image, astra.create_projector(kind, geometry, AREA))

    assert error(pdfw.project(image, geometry, AREA), sinogram) < 0.03
    assert error(pdfw.fbp(sinogram, geometry, AREA).volume, image) < 0.25
    options: dict[str, Any] = {"lambda_": 0.05, "iterations": 40}
    found = pdfw.reconstruct(sinogram, geometry, AREA, **options).volume
    assert error(found, image) < 0.1
    pdfw.reconstruct(sinogram, geometry, AREA, output=tmp_path / "image.npy", **options)
    assert_array_equal(np.load(tmp_path / "image.npy")[0], found)


def gaussian() -> np.ndarray:
    window, counts = BOX["option"], astra.geom_size(BOX)
    edges = [
        np.linspace(window[f"WindowMin{axis}"], window[f"WindowMax{axis}"], count + 1)
        for axis, count in zip("ZYX", counts, strict=True)
    ]
    z, y, x = np.meshgrid(*[(edge[1:] + edge[:-1]) / 2 for edge in edges], indexing="ij")
    return np.exp(-np.sum((np.stack([x, y, z], -1) - BLOB) ** 2, -1) / (2 * WIDTH**2))


def exact_integrals(geometry: dict[str, Any]) -> np.ndarray:
    """Of the Gaussian, in ASTRA's order, along the rays that ASTRA computes."""
    rows, _, columns = astra.geom_size(geometry)
    vectors = (geometry if "Vectors" in geometry else astra.geom_2vec(geometry))["Vectors"]
    source, middle, u, v = (vectors[None, :, None, at : at + 3] for at in [0, 3, 6, 9])
    row = (np.arange(rows) - (rows - 1) / 2)[:, None, None, None]
    column = (np.arange(columns) - (columns - 1) / 2)[:, None]
    pixel = middle + row * v + column * u
    ray = pixel - source if "cone" in geometry["type"] else source
    squared = np.sum(np.cross(BLOB - pixel, ray) ** 2, -1) / np.sum(ray**2, -1)
    return np.sqrt(2 * np.pi) * WIDTH * np.exp(-squared / (2 * WIDTH**2))


@pytest.mark.parametrize("geometry", SOLID)
def test_3d_arrays_have_astras_order_and_place(geometry: dict[str, Any]) -> None:
    volume, data = gaussian(), exact_integrals(geometry)
    assert error(pdfw.project(volume, geometry, BOX), data) < 0.03
    assert error(pdfw.fbp(data, geometry, BOX).volume, volume) < 0.08
    operator = pdfw.linear_operator(geometry, BOX)
    assert error(operator @ volume.ravel(), data.ravel()) < 0.03
    assert_array_equal(operator.T @ data.ravel(), pdfw.backproject(data, geometry, BOX).ravel())
    with pytest.raises(ValueError, match="rows, views, columns"):
        pdfw.fbp(data.swapaxes(0, 1), geometry, BOX)


def test_dictionaries_that_cannot_be_honoured_are_refused() -> None:
    flat, image = astra.create_proj_geom("parallel", 1.0, 96, ANGLES), np.zeros((40, 48))
    for geometry, grid, message in [
        (AREA, flat, "create_proj_geom as geometry"),
        (flat, BOX, "both be 2D"),
        ({"type": "sparse_matrix"}, AREA, "not supported"),
        (flat | {"option": {"ExtraDetectorOffset": [1]}}, AREA, "ExtraDetectorOffset"),
    ]:
        with pytest.raises(ValueError, match=message):
            pdfw.project(image, geometry, grid)
