"""The projector object, other libraries' arrays, callbacks, pages, and TIGRE's geometry."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pdfw

QUICK: dict[str, Any] = {"lambda_": 1e-3, "iterations": 3}


class Foreign:
    """An array that offers nothing but DLPack."""

    def __init__(self, array: np.ndarray) -> None:
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


def test_a_projector_repeats_the_functions_from_any_thread(samples: Path, scan: Path) -> None:
    volume, data = np.load(samples / "volume.npy"), np.load(samples / "projections.npy")
    projector = pdfw.Projector(scan)
    assert (projector.volume_shape, projector.data_shape) == (volume.shape, data.shape)
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(projector.project, [volume, volume.astype(float), Foreign(volume)]):
            assert_array_equal(found, pdfw.project(volume, scan), strict=True)
    assert_array_equal(projector.backproject(np.asfortranarray(data)), pdfw.backproject(scan))


def test_a_projector_copies_no_float32(samples: Path, scan: Path) -> None:
    volume, projector = np.load(samples / "volume.npy"), pdfw.Projector(scan)
    data, back = np.empty(projector.data_shape, np.float32), np.empty_like(volume)
    tracemalloc.start()
    assert projector.project(Foreign(volume), out=data) is data
    assert projector.backproject(data, out=back) is back
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < volume.nbytes / 10
    assert np.vdot(volume, back) == pytest.approx(np.vdot(data, data), rel=1e-4)


def test_a_projector_refuses_what_does_not_fit(scan: Path) -> None:
    projector = pdfw.Projector(scan)
    volume, data = np.ones(projector.volume_shape), np.ones(projector.data_shape, np.float32)
    for arguments, message in [
        ([data], r"shape \(20, 44, 48\)"),
        ([volume * np.nan], "NaN"),
        ([volume, data.astype(float)], "out must be"),
        ([data.ravel()[: volume.size].reshape(volume.shape), data], "overlaps"),
    ]:
        with pytest.raises(ValueError, match=message):
            projector.project(*arguments)


def test_dlpack_serves_every_array_argument(samples: Path, scan: Path) -> None:
    data = np.load(samples / "projections.npy")
    arrays = {"init": np.load(samples / "volume.npy"), "weights": np.exp(-data)}
    foreign: dict[str, Any] = {name: Foreign(array) for name, array in arrays.items()}
    found = pdfw.reconstruct(Foreign(data), scan, **foreign, **QUICK).volume
    assert_array_equal(found, pdfw.reconstruct(data, scan, **arrays, **QUICK).volume)


def test_a_callback_sees_each_image_and_may_stop_at_one(scan: Path) -> None:
    seen: list[pdfw.Iterate] = []

    def follow(iterate: pdfw.Iterate) -> None:
        seen.append(iterate)
        if iterate.iteration == 3:
            raise StopIteration

    result = pdfw.reconstruct(scan, lambda_=1e-3, iterations=50, callback=follow)
    expected = pdfw.reconstruct(scan, history=True, **QUICK)
    assert_array_equal(result.volume, expected.volume)
    assert_array_equal(seen[-1].volume, expected.volume)
    assert not np.array_equal(seen[0].volume, seen[1].volume)
    costs = [[(it.iteration, it.cost) for it in lines] for lines in [seen, result.history]]
    assert costs == [[(line.iteration, line.cost) for line in expected.history]] * 2
    assert [line.cost for line in pdfw.reconstruct(scan, **QUICK).history] == [expected.cost]


def test_an_error_in_a_callback_leaves_no_file(desk: Path) -> None:
    with pytest.raises(ZeroDivisionError):
        pdfw.reconstruct("scan.toml", output="x.npy", callback=lambda _: 1 / 0, **QUICK)
    assert not Path("x.npy").exists()


def test_reports_previews_and_slices(desk: Path) -> None:
    result = pdfw.reconstruct("scan.toml", report="report.html", slices=np.s_[8:11], **QUICK)
    assert result.volume.shape == (3, 44, 48)
    assert "after 3 iterations" in Path("report.html").read_text(encoding="utf-8")
    found = pdfw.preview("my-scan", "try.png", try_="centre=31,32", bin=2)
    assert found["tried"] == ["--centre 31", "--centre 32"]


def tigre(**changes: Any) -> SimpleNamespace:
    detector = {"nDetector": np.array([41, 61]), "dDetector": np.array([1.0, 0.5])}
    voxels = {"nVoxel": np.array([11, 13, 15]), "dVoxel": np.array([1.0, 0.5, 0.5])}
    return SimpleNamespace(**{"mode": "cone", "DSO": 100, "DSD": 200} | detector | voxels | changes)


# The voxel is at x = 0, y = 2 and z = 3. TIGRE's source starts on +x, its columns run along +y and
# its rows along +z, and all turn anticlockwise. The landing places are worked out by hand, in mm.
@pytest.mark.parametrize(
    ("changes", "angle", "up", "across"),
    [
        ({}, 0, 6, 4),
        ({}, np.pi, 6, -4),
        ({}, np.pi / 2, 600 / 98, 0),
        ({"mode": "parallel"}, 0, 3, 2),
        ({"offDetector": np.array([1, -3])}, 0, 5, 7),
        ({"offOrigin": np.array([1, -0.5, 20])}, 0, 10, 3.75),
        ({"offOrigin": np.array([[1, -0.5, 20], [0, 0, 0]])}, 0, 10, 3.75),
        ({"COR": 0.5}, np.pi, 6, -5),
        ({"rotDetector": np.array([np.pi / 2, 0, 0])}, 0, -4, 6),
        ({}, [0, np.pi / 2, 0], 0, 400 / 103),
    ],
)
def test_tigres_geometry(changes: dict[str, Any], angle: Any, up: float, across: float) -> None:
    geometry, grid = pdfw.from_tigre(tigre(**changes), [angle, angle])
    volume = np.zeros(grid.shape)
    volume[8, 10, 7] = 1
    frame = pdfw.project(volume, geometry, grid)[0]
    row, column = (np.average(index, weights=frame) for index in np.indices(frame.shape))
    assert_allclose([row - 20, (column - 30) / 2], [up, across], atol=0.06)
