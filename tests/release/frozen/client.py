"""A program written against pdfw 0.1.0. It uses every public function, keyword and attribute.

It runs in a folder that holds a copy of the frozen files.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import pdfw

CPU = {"device": "cpu", "threads": 1}
SOLVE = {"lambda_": 0.01, "iterations": 300, **CPU}
DEGREES = 5 + 22.5 * np.arange(16)
DISTANCES = {"source_to_axis": 60.0, "source_to_detector": 90.0}
CONE = pdfw.Geometry.cone(DEGREES, 16, rows=6, pitch=1.5, **DISTANCES)
GRID = pdfw.Grid((4, 10, 12), (1.25, 1.2, 1.1))
READING = {
    "angles": "degrees.txt",
    "angle_unit": "degrees",
    "direction": "forward",
    "centre": 7.5,
    "roll": 0.0,
    "values": "line-integrals",
    "flat": None,
    "dark": None,
    "dead_pixels": False,
    "hot_pixels": False,
    "air": 0.0,
    "rings": False,
    "straighten": False,
    "crop": (slice(0, 6), slice(0, 16)),
    "bin": (1, 1),
    "progress": None,
}
MACHINE = {"memory": "1GB", "layout": "auto", "scratch": Path(), **CPU}


def near(found, name, tolerance):
    expected = np.load(f"expected/{name}.npy") if isinstance(name, str) else name
    assert isinstance(found, np.ndarray) and found.dtype == np.float32
    assert found.shape == expected.shape, (found.shape, expected.shape)
    apart = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    assert apart < tolerance, apart


def raises(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind:
        return
    raise AssertionError(f"no {kind.__name__}")


def names():
    assert isinstance(pdfw.__version__, str)
    assert {"Geometry", "Grid", "Plan", "Progress", "Reconstruction", "Scan"} <= {*pdfw.__all__}
    assert {"ScanWarning", "Summary", "backproject", "fbp", "linear_operator"} <= {*pdfw.__all__}
    assert {"plan", "project", "read", "reconstruct"} <= {*pdfw.__all__}
    assert issubclass(pdfw.ScanWarning, UserWarning)
    assert issubclass(pdfw.Reconstruction, pdfw.Summary)
    assert pdfw.Progress("fbp", 1, None) == pdfw.Progress(stage="fbp", done=1, total=None)
    subprocess.run([sys.executable, "-m", "pdfw", "--version"], check=True, capture_output=True)


def geometries():
    grid = pdfw.Grid(shape=(2, 3, 4), spacing=0.5, centre=(1, 2, 3))
    assert (grid.shape, grid.spacing, grid.centre) == ((2, 3, 4), (0.5,) * 3, (1, 2, 3))
    assert pdfw.Grid((3, 4), 2.0) == pdfw.Grid((1, 3, 4), (2, 2, 2), 0.0)
    detector = {"rows": 6, "pitch": (1.5, 1.5), "centre_column": 7.5, "centre_row": 2.5}
    given = {"degrees": DEGREES, "columns": 16, "arc": False, **detector}
    assert pdfw.Geometry.parallel(**given).shape == (16, 6, 16)
    assert pdfw.Geometry.fan(**given, **DISTANCES).shape == (16, 6, 16)
    vectors = np.loadtxt("vectors.txt")
    for geometry in [
        pdfw.Geometry.cone(**given, **DISTANCES, feed=0.0),
        pdfw.Geometry.from_vectors(beam="cone", vectors=vectors, columns=16, rows=6, arc=False),
        "cone.toml",
    ]:
        volume = np.load("expected/cone.npy")
        near(pdfw.project(volume=volume, geometry=geometry, grid=GRID, **CPU), "projected", 1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pdfw.ScanWarning)
        raises(pdfw.ScanWarning, pdfw.Geometry.parallel, np.radians(DEGREES), 16)


def astra_dictionaries():
    rays = {"type": "cone_vec", "DetectorRowCount": 6, "DetectorColCount": 16}
    rays["Vectors"] = np.loadtxt("vectors.txt")
    voxels = {"GridSliceCount": 4, "GridRowCount": 10, "GridColCount": 12, "option": {}}
    for letter, half in zip("ZYX", [2.5, 6.0, 6.6]):
        voxels["option"] |= {f"WindowMin{letter}": -half, f"WindowMax{letter}": half}
    found = pdfw.project(np.load("expected/cone.npy"), rays, voxels, **CPU)
    near(found.swapaxes(0, 1), "projected", 1e-3)
    near(pdfw.backproject(np.load("cone.npy").swapaxes(0, 1), rays, voxels, **CPU), "back", 1e-3)


def operators():
    data, volume = np.load("cone.npy"), np.load("expected/cone.npy")
    near(pdfw.backproject(scan=data, geometry=CONE, grid=GRID, **MACHINE), "back", 1e-3)
    near(pdfw.backproject("cone.toml", **READING, **MACHINE), "back", 1e-3)
    near(pdfw.project(volume.astype(float), "cone.toml", **READING, **MACHINE), "projected", 1e-3)
    matrix = pdfw.linear_operator(geometry=CONE, grid=GRID, **MACHINE)
    assert (matrix.volume_shape, matrix.data_shape) == (volume.shape, data.shape)
    assert (matrix.shape, matrix.dtype) == ((data.size, volume.size), np.float32)
    near((matrix @ volume.ravel()).reshape(data.shape), "projected", 1e-3)
    near(matrix.rmatvec(data.ravel()).reshape(volume.shape), "back", 1e-3)

    flat, square = pdfw.Geometry.parallel(DEGREES, 16), pdfw.Grid((8, 8), 1.0)
    sinogram = pdfw.project(np.ones((8, 8)), flat, square, **CPU)
    assert sinogram.shape == (16, 16) and np.allclose(sinogram.sum(axis=1), 64, rtol=1e-3)
    assert pdfw.fbp(sinogram, flat, square, **CPU).volume.shape == (8, 8)


def reading():
    scan = pdfw.read(scan="cone.toml", geometry=None, **READING)
    projections, geometry, grid = scan
    assert isinstance(scan, pdfw.Scan) and isinstance(geometry, pdfw.Geometry)
    assert scan.projections is projections and scan.geometry is geometry and scan.grid == GRID
    near(projections, np.load("cone.npy"), 1e-6)
    near(pdfw.reconstruct(*scan, **SOLVE).volume, "cone", 0.02)
    assert pdfw.read("no-volume.toml", centre=7.5, crop="1:5", bin=2).grid is None
    counts = pdfw.read(Path("counts.toml"), flat="flats.npy", dark=100.0, rings="auto", air="auto")
    assert counts.projections.shape == (36, 4, 32)


def reconstructions():
    data, seen = np.load("cone.npy"), []
    result = pdfw.reconstruct(scan=data, geometry=CONE, grid=GRID, progress=seen.append, **SOLVE)
    near(result.volume, "cone", 0.02)
    assert isinstance(result, pdfw.Reconstruction) and repr(result)
    assert (result.iterations, result.lambda_, result.grid) == (300, 0.01, GRID)
    assert isinstance(result.cost, float)
    assert json.loads(Path("json/summary.json").read_text()).keys() <= result.summary.keys()
    assert all(isinstance(step, pdfw.Progress) for step in seen)
    assert ("iterating", 2, 300) in [(step.stage, step.done, step.total) for step in seen]

    for weights in [np.load("weights.npy"), "poisson"]:
        found = pdfw.reconstruct(data, CONE, GRID, weights=weights, **SOLVE).volume
        near(found, "poisson" if isinstance(weights, str) else "weights", 0.02)
    near(pdfw.reconstruct("cone.toml", weights="weights.npy", **SOLVE).volume, "weights", 0.02)
    for init in [result.volume, "expected/cone.npy"]:
        found = pdfw.reconstruct("cone.toml", init=init, **SOLVE | {"iterations": 0}).volume
        near(found, "cone", 0.02)

    selecting = {"views": np.s_[::1], "weights": None, "reference": "expected/cone.npy"}
    filtered = pdfw.fbp(scan="cone.toml", geometry=None, grid=None, **selecting, **MACHINE)
    assert (filtered.lambda_, filtered.cost) == (None, None)
    near(filtered.volume, "fbp", 0.3)


def every_keyword():
    solving = {
        "algorithm": "lalm",
        "schedule": "auto",
        "subsets": 2,
        "lambda_": "auto",
        "smoothing": 2.0,
        "iterations": 3,
        "init": "zero",
        "min": None,
        "max": 1.0,
        "neighbours": 3,
        "differences": "second",
        "by_distance": True,
        "filters": None,
        "potential": "fair",
        "delta": 0.01,
        "pad": True,
        "history": "history.csv",
        "checkpoint": "state",
        "checkpoint_every": 0.0,
        "resume": False,
        "views": "1:",
        "reference": "expected/cone.npy",
        **READING,
        **MACHINE,
    }
    plan = pdfw.plan(scan="cone.toml", geometry=None, grid=None, output="out.npy", **solving)
    assert isinstance(plan, pdfw.Plan) and repr(plan) and not Path("out.npy").exists()
    assert plan.host_bytes > 0 and (plan.device_bytes, plan.scratch_bytes) == (0, 0)
    assert json.loads(Path("json/plan.json").read_text()).keys() <= plan.summary.keys()

    summary = pdfw.reconstruct("cone.toml", output="out.npy", **solving)
    assert isinstance(summary, pdfw.Summary) and not isinstance(summary, pdfw.Reconstruction)
    assert np.load("out.npy").shape == GRID.shape and Path("history.csv").exists()
    more = pdfw.reconstruct("cone.toml", **solving | {"resume": True, "iterations": 5})
    assert (more.iterations, more.lambda_) == (5, summary.lambda_)
    few = SOLVE | {"iterations": 2, "memory": 1e9, "pad": False}
    assert pdfw.reconstruct("cone.toml", neighbours=3, schedule="s2", **few).iterations == 2
    assert pdfw.reconstruct("cone.toml", filters="filters.txt", **few).iterations == 2
    assert pdfw.reconstruct("cone.toml", iterations="auto", **CPU).lambda_ > 0


def errors():
    def stop(progress):
        raise ZeroDivisionError

    raises(FileNotFoundError, pdfw.reconstruct, "absent.toml")
    raises(TypeError, pdfw.reconstruct, "cone.toml", no_such_keyword=1)
    raises(ValueError, pdfw.reconstruct, "cone.toml", lambda_=-1.0)
    raises(MemoryError, pdfw.reconstruct, "cone.toml", memory=1000, **CPU)
    raises(ZeroDivisionError, pdfw.reconstruct, "cone.toml", progress=stop, **CPU)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdfw.ScanWarning)
    names()
    geometries()
    astra_dictionaries()
    operators()
    reading()
    reconstructions()
    every_keyword()
    errors()
