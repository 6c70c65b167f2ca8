"""Raw arrays, operators and steps of the caller's own."""

from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.sparse
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pdfw

pytestmark = pytest.mark.filterwarnings("ignore::pdfw.ScanWarning")
GEOMETRY = pdfw.Geometry.parallel(np.arange(0, 360, 9), 64, rows=24)
QUICK: dict[str, Any] = {"lambda_": 1e-3, "iterations": 3}


def frames() -> np.ndarray:
    return np.stack([tifffile.imread(it) for it in sorted(Path("my-scan/projections").iterdir())])


def mapped(array: np.ndarray) -> np.ndarray:
    name = f"mapped-{array.max()}.npy"
    np.save(name, array)
    return np.load(name, mmap_mode="r")


def test_arrays_of_any_kind_get_what_files_get(desk: Path) -> None:
    options: dict[str, Any] = {"centre": "auto", "rings": True, "bin": 2, "flip_rows": True}
    expected = pdfw.reconstruct("my-scan", **options, **QUICK)
    arrays = [frames(), *(tifffile.imread(f"my-scan/{name}.tif") for name in ["flat", "dark"])]
    for convert in [
        lambda it: it.astype(np.float64),
        lambda it: it.astype(">u2"),
        lambda it: np.repeat(it, 2, axis=-1)[..., ::2],
        np.asfortranarray,
        mapped,
    ]:
        counts, flat, dark = map(convert, arrays)
        found = pdfw.reconstruct(counts, GEOMETRY, flat=flat, dark=dark, **options, **QUICK)
        assert_array_equal(found.volume, expected.volume)
        assert found.summary["corrections"] == expected.summary["corrections"]
    mixed = pdfw.reconstruct("my-scan", flat=arrays[1], **options, **QUICK)
    assert_array_equal(mixed.volume, expected.volume)


def test_a_sinogram_takes_one_flat_or_several(desk: Path) -> None:
    geometry, row = pdfw.Geometry.parallel(np.arange(0, 360, 9), 64), frames()[:, 12]
    for flat in [40_100, np.full(64, 40_100), np.full((3, 64), 40_100)]:
        found = pdfw.read(row, geometry, flat=flat, dark=100, rings=False, air=0).projections
        assert_allclose(found[:, 0], np.load("projections.npy")[:, 12], atol=1e-4)
    with pytest.raises(ValueError, match="size of the projections"):
        pdfw.fbp(row, geometry, flat=np.ones(63))


def test_counts_are_not_taken_for_line_integrals(desk: Path) -> None:
    assert pdfw.fbp(frames(), "scan.toml").volume.max() < 0.2
    with pytest.raises(ValueError, match="look like counts"):
        pdfw.reconstruct(frames(), "scan.toml", **QUICK)


def test_a_mapped_file_is_not_replaced(desk: Path) -> None:
    np.save("mine.npy", np.load("projections.npy"))
    with pytest.raises(ValueError, match="also reads"):
        pdfw.reconstruct(np.load("mine.npy", mmap_mode="r")[:], GEOMETRY, output="mine.npy")


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, aslinearoperator, np.asarray])
def test_solve_finds_the_known_minimiser(kind: Any) -> None:
    # Each side of a step moves towards the other by λ over the weight of its four values.
    step = np.repeat([0.0, 1.0], 4)
    result = pdfw.solve(kind(np.eye(8)), step, 8, lambda_=0.4, weights=2, iterations=3000)
    assert_allclose(result.volume, np.repeat([0.05, 0.95], 4), atol=5e-3)


def test_solve_flattens_as_numpy_does() -> None:
    random = np.random.default_rng(0)
    A, truth = random.normal(size=(90, 24)), random.normal(size=(2, 3, 4))
    result = pdfw.solve(A, A @ truth.ravel(), truth.shape, lambda_=0, min=None, iterations=1000)
    assert_allclose(result.volume, truth, atol=1e-3)
    with pytest.raises(ValueError, match="A has the shape"):
        pdfw.solve(A, np.ones(89), truth.shape, lambda_=0)


@pytest.mark.parametrize("calls", [0, 5, 150])
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), KeyboardInterrupt()])
def test_an_operators_exception_comes_back_as_itself(calls: int, error: BaseException) -> None:
    left = iter(range(calls))

    def apply(x: np.ndarray) -> np.ndarray:
        if next(left, None) is None:
            raise error
        return x

    A = LinearOperator((4, 4), apply, apply, dtype=float)
    with pytest.raises(type(error)) as caught:
        pdfw.solve(A, np.arange(4), 4, lambda_=0.1, iterations=10**9)
    assert caught.value is error


def s1(k: int, norm: float) -> tuple[float, ...]:
    tau = 2 / (2 + k)
    return tau, 1 / (norm * norm * tau), tau**0.49, 0


def s2(k: int, norm: float) -> tuple[float, ...]:
    return 1 / norm, 1 / norm, 2 / (2 + k), 1


@pytest.mark.parametrize("steps", [s1, s2])
def test_the_papers_formulas_equal_its_schedules(steps: Any) -> None:
    scan = (np.tri(5, 8), pdfw.Geometry.parallel(np.arange(0, 180, 36), 8), pdfw.Grid((6, 6), 1))
    options = {"min": None, **QUICK}
    expected = pdfw.reconstruct(*scan, schedule=steps.__name__, **options)
    assert_array_equal(pdfw.reconstruct(*scan, steps=steps, **options).volume, expected.volume)

    problem = (np.tri(6), np.arange(6) ** 2, (2, 3))
    expected = pdfw.solve(*problem, schedule=steps.__name__, **QUICK)
    norm = expected.summary["operator_norm"]
    found = pdfw.solve(*problem, steps=lambda k: steps(k, norm), **QUICK)
    assert_array_equal(found.volume, expected.volume)
    other = pdfw.solve(*problem, steps=lambda k: steps(k, 2 * norm), **QUICK)
    assert not np.array_equal(other.volume, expected.volume)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"steps": lambda k: 1 / 0}, ZeroDivisionError, "zero"),
        ({"steps": lambda k: (1, 1)}, TypeError, "tau, sigma"),
        ({"steps": lambda k: (0.1, 0.1, 1.0 + k, 1)}, ValueError, "iteration 1"),
        ({"steps": s1, "schedule": "s1"}, ValueError, "take the place"),
    ],
)
def test_wrong_steps_are_refused(options: dict[str, Any], error: type, words: str) -> None:
    with pytest.raises(error, match=words):
        pdfw.solve(np.eye(3), np.ones(3), 3, **options, **QUICK)
