"""NumPy arrays, and geometries built in Python."""

import gc
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, lsqr

import pdfw

DISTANCES: dict[str, Any] = {"source_to_axis": 200, "source_to_detector": 400}
CONE = pdfw.Geometry.cone(np.arange(0, 360, 9), 64, rows=24, pitch=0.8, **DISTANCES)
GRID = pdfw.Grid((20, 44, 48), 0.5)
QUICK: dict[str, Any] = {"lambda_": 1e-3, "iterations": 3}


@pytest.fixture
def data(samples: Path) -> np.ndarray:
    return np.load(samples / "projections.npy")


def test_an_array_gives_what_its_file_gives(scan: Path, data: np.ndarray) -> None:
    expected = pdfw.reconstruct(scan, **QUICK).volume
    assert_array_equal(pdfw.reconstruct(data, CONE, GRID, **QUICK).volume, expected)
    assert_array_equal(pdfw.reconstruct(data, scan, **QUICK).volume, expected)


def test_every_part_of_a_geometry_means_what_a_scan_file_means(tmp_path: Path) -> None:
    (tmp_path / "scan.toml").write_text(
        """version = 1
        [geometry]
        beam = "cone"
        source_to_axis = 200.0
        source_to_detector = 400.0
        angles = [0.0, 70.0, 200.0]
        feed = 3.0
        [detector]
        shape = "arc"
        columns = 30
        rows = 12
        column_pitch = 0.8
        row_pitch = 1.1
        centre_column = 13.25
        centre_row = 6.5
        [volume]
        nx = 9
        ny = 8
        nz = 7
        dx = 1.0
        dy = 0.9
        dz = 0.8
        centre = [0.5, -1.0, 0.25]
        """
    )
    pixels = {"rows": 12, "pitch": (1.1, 0.8), "centre_column": 13.25, "centre_row": 6.5}
    geometry = pdfw.Geometry.cone([0, 70, 200], 30, feed=3, arc=True, **pixels, **DISTANCES)
    grid = pdfw.Grid((7, 8, 9), (0.8, 0.9, 1.0), (0.25, -1.0, 0.5))
    volume = np.random.default_rng(1).random(grid.shape)
    found = pdfw.project(volume, geometry, grid)
    assert_array_equal(found, pdfw.project(volume, tmp_path / "scan.toml"))
    assert pdfw.fbp(found, geometry, grid).grid == grid


def unaligned(array: np.ndarray) -> np.ndarray:
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "store",
    [
        lambda array: array.astype(np.float64),
        lambda array: array.astype(np.float16),
        lambda array: array.astype(">f4"),
        lambda array: array.astype(np.uint8),
        lambda array: array[::-1, :, ::-1].copy()[::-1, :, ::-1],
        lambda array: np.repeat(array, 2, axis=2)[..., ::2],
        lambda array: array.tolist(),
        np.asfortranarray,
        unaligned,
    ],
)
def test_type_and_order_do_not_matter(store: Callable[[np.ndarray], Any]) -> None:
    data = np.random.default_rng(2).integers(0, 9, CONE.shape).astype(np.float32)
    expected = pdfw.backproject(data, CONE, GRID)
    assert_array_equal(pdfw.backproject(store(data), CONE, GRID), expected)


@pytest.mark.parametrize("beam", ["parallel", "fan"])
def test_a_sinogram_gives_an_image(beam: str) -> None:
    distances = DISTANCES if beam == "fan" else {}
    geometry = getattr(pdfw.Geometry, beam)(np.arange(0, 360, 10), 96, **distances)
    image, grid = np.zeros((28, 32)), pdfw.Grid((28, 32), 1.0)
    image[4:12, 10:26] = 1
    sinogram = pdfw.project(image, geometry, grid)
    assert sinogram.shape == (36, 96)
    found = pdfw.reconstruct(sinogram, geometry, grid, lambda_=0.01, iterations=60).volume
    assert_allclose(found, image, atol=0.05)
    assert pdfw.fbp(sinogram, geometry).volume.shape == (96, 96)


def test_pixels_of_no_weight_have_no_effect(data: np.ndarray) -> None:
    weights, spoilt = np.ones(64), data.copy()
    weights[30], spoilt[..., 30] = 0, 0

    def solve(array: np.ndarray, **more: Any) -> np.ndarray:
        settings = {"init": "zero", "schedule": "s2", **QUICK, **more}
        return pdfw.reconstruct(array, CONE, GRID, **settings).volume

    assert_array_equal(solve(spoilt, weights=weights), solve(data, weights=weights))
    assert not np.allclose(solve(spoilt), solve(data))


def test_an_array_can_be_the_start(scan: Path) -> None:
    start = np.random.default_rng(3).random(GRID.shape, np.float32) / 100
    assert_array_equal(pdfw.reconstruct(scan, init=start, lambda_=0, iterations=0).volume, start)


def test_the_plan_counts_each_copy_and_the_result(scan: Path, data: np.ndarray) -> None:
    def sizes(plan: pdfw.Plan) -> dict[str, int]:
        return {line["name"]: line["bytes"] for line in plan.summary["buffers"]}

    volume = np.zeros(GRID.shape, np.float32)
    plan = pdfw.plan(data.astype(float), CONE, GRID, weights=2, init=volume)
    # They include the list of angles.
    assert 0 <= sizes(plan)["the scan's own arrays"] - 2 * data.nbytes < 0.1 * data.nbytes
    assert sizes(plan)["the starting volume"] == sizes(plan)["the result"] == volume.nbytes
    assert "the result" in repr(plan)
    assert "the result" not in sizes(pdfw.plan(scan, output="volume.npy"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_process_grows_by_no_more_than_the_plan() -> None:
    # A second copy of the data or of the volume, about 30 MB each, would break the bound.
    program = """
import re, numpy as np, pdfw
def resident(key):
    return 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
geometry = pdfw.Geometry.parallel(np.arange(0, 180, 6), 500, rows=500)
job = np.ones(geometry.shape, order="F"), geometry, pdfw.Grid((500, 128, 128), 1)
before = resident("VmRSS")
result = pdfw.fbp(*job)
print(resident("VmHWM") - before, result.summary["plan"]["host_bytes"])
"""
    printed = subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.PIPE)
    grown, planned = map(int, printed.stdout.split())
    assert 0.7 * planned < grown <= planned


def test_the_volume_is_an_ordinary_array_that_outlives_its_result(samples: Path) -> None:
    volume = pdfw.fbp(samples / "scan.toml").volume
    gc.collect()
    assert volume.flags.writeable and volume.flags.c_contiguous
    assert_array_equal(volume, np.load(samples / "volume.npy"))


def test_the_operator_is_the_projector_and_its_transpose() -> None:
    operator, random = pdfw.linear_operator(CONE, GRID), np.random.default_rng(4)
    assert isinstance(operator, LinearOperator)
    assert (operator.volume_shape, operator.data_shape) == (GRID.shape, CONE.shape)
    x, b = random.random(operator.shape[1]), random.random(operator.shape[0])
    assert_array_equal(operator @ x, pdfw.project(x.reshape(GRID.shape), CONE, GRID).ravel())
    assert (operator @ x) @ b == pytest.approx(x @ (operator.T @ b), rel=1e-5)
    assert (operator @ np.column_stack([x, x])).shape == (len(b), 2)


def test_scipy_inverts_the_operator() -> None:
    geometry = pdfw.Geometry.parallel(np.arange(0, 180, 6), 24, pitch=0.5)
    operator = pdfw.linear_operator(geometry, pdfw.Grid((6, 7), 1.0))
    assert (operator.volume_shape, operator.data_shape) == ((6, 7), (30, 24))
    x = np.random.default_rng(5).random(42)
    assert_allclose(lsqr(operator, operator @ x, iter_lim=60)[0], x, atol=1e-2)
