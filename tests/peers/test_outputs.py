"""pdfw's volumes open with the right values, spacing and origin in other programs.

The environment variable PDFW names the binary.
"""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import ome_types
import pytest
import scipy.io
import SimpleITK
import tifffile
from nexusformat.nexus import nxload
from numpy.typing import NDArray
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader

# All along x, y, z. No two axes are alike, so that none can pass for another.
COUNTS = np.array([40, 36, 14])
SPACING = np.array([0.3, 0.35, 0.5])
ORIGIN = -(COUNTS - 1) / 2 * SPACING
BALL = np.array([2.0, -1.5, 0.75])

SCAN = """
[projections]
file = "projections.npy"

[geometry]
beam = "cone"
source_to_axis = 60.0
source_to_detector = 90.0
angles = { start = 0.0, step = 6.0, count = 60 }

[detector]
columns = 72
rows = 40
column_pitch = 0.4
row_pitch = 0.4

[volume]
nx = 40
ny = 36
nz = 14
dx = 0.3
dy = 0.35
dz = 0.5
"""
PHANTOM = f"""
[[shape]]
kind = "ellipsoid"
semi_axes = [1.5, 1.5, 1.5]
centre = {BALL.tolist()}
value = 1
"""


def pdfw(*arguments: str | Path) -> None:
    subprocess.run([os.environ["PDFW"], *arguments], check=True)


@pytest.fixture(scope="module")
def scan(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("outputs")
    scan, phantom = folder / "scan.toml", folder / "ball.toml"
    scan.write_text(SCAN)
    phantom.write_text(PHANTOM)
    pdfw("simulate", scan, "--phantom", phantom, "-o", folder / "projections.npy")
    return scan


def reconstruct(scan: Path, name: str, *options: str) -> Path:
    pdfw("reconstruct", scan, "--algorithm", "fbp", "-o", f"{scan.parent}/{name}", *options)
    return scan.parent / name


@pytest.fixture(scope="module")
def values(scan: Path) -> NDArray[np.float32]:
    return np.asarray(np.load(reconstruct(scan, "volume.npy")))


def ball_index(array: NDArray[np.float32]) -> NDArray[np.float64]:
    return np.asarray(np.argwhere(array > 0.5).mean(axis=0))


@pytest.mark.parametrize("extension", ["mha", "mhd", "nii", "nii.gz"])
def test_simpleitk(scan: Path, values: NDArray[np.float32], extension: str) -> None:
    image = SimpleITK.ReadImage(reconstruct(scan, f"itk.{extension}"))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image), values)
    np.testing.assert_allclose(image.GetSpacing(), SPACING, rtol=1e-6)
    np.testing.assert_allclose(image.GetOrigin(), ORIGIN, rtol=1e-6)
    np.testing.assert_allclose(image.GetDirection(), np.eye(3).ravel(), atol=1e-6)
    found = image.TransformContinuousIndexToPhysicalPoint(ball_index(values)[::-1].tolist())
    np.testing.assert_allclose(found, BALL, atol=0.05)


@pytest.mark.parametrize("extension", ["nii", "nii.gz"])
def test_nibabel(scan: Path, values: NDArray[np.float32], extension: str) -> None:
    image = nibabel.Nifti1Image.from_filename(reconstruct(scan, f"nibabel.{extension}"))
    np.testing.assert_array_equal(image.get_fdata().T, values)
    np.testing.assert_allclose(image.header.get_zooms(), SPACING, rtol=1e-6)
    assert image.header.get_xyzt_units()[0] == "mm"
    for affine in [image.get_qform(), image.get_sform()]:
        found = affine @ [*ball_index(values.T), 1]
        np.testing.assert_allclose(found[:3], BALL * [-1, -1, 1], atol=0.05)


@pytest.mark.parametrize("extension", ["tif", "btf"])
def test_tifffile(scan: Path, values: NDArray[np.float32], extension: str) -> None:
    with tifffile.TiffFile(reconstruct(scan, f"volume.{extension}")) as file:
        assert file.is_bigtiff == (extension == "btf")
        assert file.series[0].axes == "ZYX"
        np.testing.assert_array_equal(file.asarray(), values)
        np.testing.assert_array_equal([page.asarray() for page in file.pages], values)
        imagej, resolution = file.imagej_metadata, file.pages.first.resolution
    assert imagej is not None
    assert imagej["unit"] == "mm"
    np.testing.assert_allclose([1 / resolution[0], 1 / resolution[1], imagej["spacing"]], SPACING)
    np.testing.assert_allclose([imagej[f"{axis}origin"] for axis in "xyz"], -ORIGIN / SPACING)


@pytest.mark.parametrize(("extension", "dtype"), [("ome.tif", "f32"), ("ome.btf", "u16")])
def test_ome_tiff(scan: Path, values: NDArray[np.float32], extension: str, dtype: str) -> None:
    with tifffile.TiffFile(reconstruct(scan, f"volume.{extension}", "--dtype", dtype)) as file:
        assert (file.series[0].kind, file.series[0].axes) == ("ome", "ZYX")
        stored, xml = file.asarray(), file.ome_metadata
    ome = ome_types.from_xml(xml, validate=True)
    pixels = ome.images[0].pixels
    sizes = [pixels.physical_size_x, pixels.physical_size_y, pixels.physical_size_z]
    np.testing.assert_allclose(sizes, 1e3 * SPACING)
    assert pixels.physical_size_x_unit.value == "µm"
    if dtype != "f32":
        scaling = ome.structured_annotations.map_annotations[0].value
        stored = stored * float(scaling["scale_factor"]) + float(scaling["add_offset"])
    np.testing.assert_allclose(stored, values, atol=2e-5)


def test_nexusformat(scan: Path, values: NDArray[np.float32]) -> None:
    data = nxload(reconstruct(scan, "volume.nxs")).plottable_data
    np.testing.assert_array_equal(data.nxsignal.nxdata, values)
    assert [(axis.nxname, axis.nxunits) for axis in data.nxaxes] == [(name, "mm") for name in "zyx"]
    for axis, first, step in zip(data.nxaxes[::-1], ORIGIN, SPACING, strict=True):
        np.testing.assert_allclose(axis.nxdata[:2], [first, first + step])


def test_no_format_calls_pixels_millimetres(scan: Path) -> None:
    bare = scan.with_name("pixels.toml")
    bare.write_text('length_unit = "pixel"' + SCAN)
    with tifffile.TiffFile(reconstruct(bare, "pixels.tif")) as tiff:
        assert tiff.imagej_metadata["unit"] == "pixel"
    with h5py.File(reconstruct(bare, "pixels.h5")) as file:
        assert "element_size_um" not in file["data"].attrs
    with mrcfile.open(reconstruct(bare, "pixels.mrc")) as mrc:
        assert mrc.voxel_size.tolist() == (0, 0, 0)
    assert nibabel.load(reconstruct(bare, "pixels.nii")).header.get_xyzt_units()[0] == "unknown"
    assert "unit" not in (reconstruct(bare, "pixels.zarr") / ".zattrs").read_text()
    ome = ome_types.from_tiff(reconstruct(bare, "pixels.ome.tif"))
    assert ome.images[0].pixels.physical_size_x is None
    assert "units" not in nxload(reconstruct(bare, "pixels.nxs")).plottable_data.nxaxes[0].attrs


def test_the_line_that_converts_matlab_s_files(tmp_path: Path) -> None:
    path, sinogram = tmp_path / "my scan.mat", np.arange(6.0).reshape(2, 3)
    scipy.io.savemat(path, {"scan": {"sinogram": sinogram, "name": "disc"}})
    command = [os.environ["PDFW"], "inspect", str(path)]
    message = subprocess.run(command, capture_output=True, text=True, check=False).stderr
    subprocess.run([sys.executable, *shlex.split(message.split(": python ")[1])], check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "my scan.scan.sinogram.npy"), sinogram)


def test_tiff_slices(scan: Path, values: NDArray[np.float32]) -> None:
    files = sorted(reconstruct(scan, "slices/").iterdir())
    np.testing.assert_array_equal([tifffile.imread(file) for file in files], values)


def test_h5py(scan: Path, values: NDArray[np.float32]) -> None:
    with h5py.File(reconstruct(scan, "volume.h5")) as file:
        np.testing.assert_array_equal(file["data"], values)
        np.testing.assert_allclose(file["data"].attrs["spacing"][::-1], SPACING)
        np.testing.assert_allclose(file["data"].attrs["origin"][::-1], ORIGIN)


@pytest.mark.parametrize("dtype", ["f32", "u16", "u8"])
def test_mrcfile(scan: Path, values: NDArray[np.float32], dtype: str) -> None:
    path = reconstruct(scan, "volume.mrc", "--dtype", dtype)
    assert mrcfile.validate(path)
    with mrcfile.open(path) as file:
        assert np.corrcoef(file.data.ravel(), values.ravel())[0, 1] > 0.9999
        np.testing.assert_allclose(file.voxel_size.tolist(), SPACING * 1e7, rtol=1e-6)
        np.testing.assert_allclose(file.header.origin.tolist(), ORIGIN * 1e7, rtol=1e-6)


def test_ome_zarr(scan: Path, values: NDArray[np.float32]) -> None:
    location = parse_url(reconstruct(scan, "volume.zarr"))
    assert location is not None
    (image,) = Reader(location)()
    np.testing.assert_array_equal(image.data[0], values)
    means = values.reshape(7, 2, 18, 2, 20, 2).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(image.data[1], means, atol=1e-6)
    assert [axis["unit"] for axis in image.metadata["axes"]] == ["millimeter"] * 3
    for level, (scale, shift) in enumerate(image.metadata["coordinateTransformations"]):
        np.testing.assert_allclose(scale["scale"][::-1], SPACING * 2**level)
        np.testing.assert_allclose(shift["translation"][::-1], ORIGIN + level * SPACING / 2)


@pytest.mark.parametrize(("dtype", "steps"), [("u16", 65535), ("u8", 255)])
def test_scaled_integers(scan: Path, values: NDArray[np.float32], dtype: str, steps: int) -> None:
    def check(found: NDArray[np.float64]) -> None:
        np.testing.assert_allclose(found, values.clip(-0.1, 0.9), atol=0.51 / steps)

    options = ["--dtype", dtype, "--range", "-0.1:0.9"]
    with tifffile.TiffFile(reconstruct(scan, "scaled.tif", *options)) as tiff:
        imagej = tiff.imagej_metadata
        assert imagej is not None
        assert tiff.asarray().max() == steps
        check(tiff.asarray() * imagej["c1"] + imagej["c0"])
    with h5py.File(reconstruct(scan, "scaled.h5", *options)) as file:
        data = file["data"]
        check(data[:] * data.attrs["scale_factor"] + data.attrs["add_offset"])
    nifti = nibabel.Nifti1Image.from_filename(reconstruct(scan, "scaled.nii", *options))
    check(nifti.get_fdata().T)


def test_the_record_names_the_settings(scan: Path) -> None:
    record = json.loads(Path(f"{reconstruct(scan, 'recorded.mha')}.json").read_text())
    assert '"source_to_axis": 60.0' in json.dumps(record)
    assert '"algorithm": "fbp"' in json.dumps(record)
