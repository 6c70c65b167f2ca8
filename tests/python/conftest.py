"""A small scan, and the command to compare with, which the environment variable PDFW names."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"

# The scanner of docs/first-scan.md.
SCAN = """version = 1

[projections]
file = "projections.npy"

[geometry]
beam = "cone"
source_to_axis = 200.0
source_to_detector = 400.0
angles = { start = 0.0, step = 9.0, count = 40 }

[detector]
columns = 64
rows = 24
column_pitch = 0.8
row_pitch = 0.8

[volume]
nx = 48
ny = 44
nz = 20
dx = 0.5
dy = 0.5
dz = 0.5
"""
PHANTOM = """
[[shape]]
kind = "ellipsoid"
centre = [1.0, -0.5, 0.0]
semi_axes = [9.0, 7.0, 4.0]
value = 0.04

[[shape]]
kind = "ellipsoid"
centre = [4.0, 2.0, 0.5]
semi_axes = [2.0, 2.5, 2.0]
value = 0.05
"""


def command(*arguments: str | Path) -> str:
    """Runs pdfw, and returns what it printed."""
    words = [os.environ["PDFW"], *arguments]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="session")
def samples(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A folder with scan.toml, its projections, volume.npy, and the same scan as TIFF counts."""
    folder = tmp_path_factory.mktemp("samples")
    scan, phantom, data = (folder / n for n in ["scan.toml", "phantom.toml", "projections.npy"])
    scan.write_text(SCAN)
    phantom.write_text(PHANTOM)
    command("simulate", scan, "--phantom", phantom, "--photons", "1e5", "-o", data)
    command("reconstruct", scan, "--algorithm", "fbp", "-o", folder / "volume.npy")

    raw = folder / "my-scan"
    (raw / "projections").mkdir(parents=True)
    counts = (100 + 40_000 * np.exp(-np.load(data))).astype(np.uint16)
    for number, frame in enumerate(counts, 1):
        tifffile.imwrite(raw / f"projections/p_{number:04}.tif", frame)
    for name, level in [("flat.tif", 40_100), ("dark.tif", 100)]:
        tifffile.imwrite(raw / name, np.full_like(counts[0], level))
    np.savetxt(raw / "angles.txt", np.arange(0, 360, 9))
    return folder


@pytest.fixture
def scan(samples: Path) -> Path:
    return samples / "scan.toml"


@pytest.fixture
def desk(samples: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """The current folder, with a copy of the samples."""
    folder = Path(shutil.copytree(samples, tmp_path / "desk"))
    monkeypatch.chdir(folder)
    return folder
