"""Writes the files in `fixtures` with other people's libraries, and what they hold.

    pip install numpy tifffile imagecodecs h5py hdf5plugin SimpleITK nibabel mrcfile zarr pillow
    python tests/formats/make_fixtures.py

Every array is a ramp, `first + step * index`, so `expected.json` needs four fields for each.
MetaImage and NIfTI files are read back with SimpleITK, whose placement is recorded too.
"""

import json
import os
import shutil
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import mrcfile
import nibabel
import numpy as np
import SimpleITK
import tifffile
import zarr
from numpy.typing import NDArray
from PIL import Image, ImageOps

SMALL = (3, 4, 5)
TILED = (2, 20, 18)
TURN = (0.0, -1.0, 0.0, 0.6, 0.0, -0.8, 0.8, 0.0, 0.6)

Array = NDArray[Any]
expected: dict[str, dict[str, Any]] = {}


def ramp(name: str, dtype: str, shape: tuple[int, ...] = SMALL) -> Array:
    """The values for the fixture `name`, which are noted as its answer."""
    first, step = {"u": (7, 1), "i": (-30, 1), "f": (-2.5, 0.25)}[np.dtype(dtype).kind]
    expected[name] = {"shape": list(shape), "first": first, "step": step}
    return (first + step * np.arange(np.prod(shape))).reshape(shape).astype(dtype)


def write_npy() -> None:
    for dtype in ["u1", "i1", "<u2", ">i2", ">u4", "<i4", "<u8", ">i8", "<f2", ">f2", ">f4", "<f8"]:
        name = dtype.replace("<", "little-").replace(">", "big-") + ".npy"
        np.save(name, ramp(name, dtype))
    for shape in [SMALL, (4, 5), (5,), (1, 3, 4, 5)]:
        name = f"fortran-{len(shape)}d.npy"
        np.save(name, np.asfortranarray(ramp(name, "f4", shape)))
    for version in [2, 3]:
        with open(f"version-{version}.npy", "wb") as file:
            np.lib.format.write_array(file, ramp(file.name, "f4"), (version, 0))
    np.save("bool.npy", np.array([False, True]))
    expected["bool.npy"] = {"shape": [2], "first": 0, "step": 1}
    np.save("complex.npy", np.zeros(2, "c8"))


def write_tiff() -> None:
    cases: dict[str, tuple[str, tuple[int, ...], dict[str, Any]]] = {
        "frame": ("u1", (4, 5), {}),
        "half": ("f2", SMALL, {}),
        "big-endian": ("i2", SMALL, {"byteorder": ">", "rowsperstrip": 3}),
        "bigtiff": ("f8", SMALL, {"bigtiff": True}),
        "lzw": ("u2", SMALL, {"compression": "lzw", "predictor": 2, "byteorder": ">"}),
        "deflate": ("f4", SMALL, {"compression": "zlib", "predictor": 3, "rowsperstrip": 3}),
        "packbits": ("i4", SMALL, {"compression": "packbits", "rowsperstrip": 1}),
        "tiled": ("u2", TILED, {"compression": "zlib", "tile": (16, 16)}),
        "tiled-lzw": ("u2", TILED, {"compression": "lzw", "tile": (16, 16), "predictor": 2}),
        "zstd": ("f4", SMALL, {"compression": "zstd", "predictor": 3, "byteorder": ">"}),
        "one-tile": ("u2", (4, 5), {"tile": (16, 16)}),
        "imagej-large": ("u2", SMALL, {"imagej": True, "truncate": True, "byteorder": ">"}),
        "truncated": ("f4", SMALL, {"truncate": True}),
    }
    for stem, (dtype, shape, options) in cases.items():
        name = f"{stem}.tif"
        tifffile.imwrite(name, ramp(name, dtype, shape), **{"photometric": "minisblack"} | options)
    with tifffile.TiffWriter("thumbnails.tif") as file:
        for frame in ramp("thumbnails.tif", "u2"):
            file.write(frame, metadata=None)
            file.write(frame[::2, ::2], subfiletype=1, metadata=None)
    os.mkdir("frames")
    for stem, frame in zip(["p1.tif", "P2.TIF", "p10.tif"], ramp("frames", "u2"), strict=True):
        tifffile.imwrite(f"frames/{stem}", frame, compression="zlib" if "2" in stem else None)
    ramp("frames/p*.tif", "u2")
    tifffile.imwrite("colour.tif", np.zeros((4, 5, 3), "u1"), photometric="rgb")
    tifffile.imwrite("jpeg.tif", np.zeros((8, 8), "u1"), compression="jpeg")
    grey: dict[str, Any] = {"photometric": "minisblack", "metadata": None}
    signed = (ramp("imagej-signed.tif", "i2").astype(int) + 32768).astype("u2")
    calibration = "ImageJ=1.54f\nimages=3\nslices=3\ncf=0\nc0=-32768.0\nc1=1.0\n"
    tifffile.imwrite("imagej-signed.tif", signed, description=calibration, **grey)
    channels = np.zeros((3, 2, 4, 5), "u2")
    tifffile.imwrite("hyperstack.tif", channels, imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("channels.ome.tif", channels, metadata={"axes": "ZCYX"})


def write_pictures() -> None:
    """Files that are not meant as they are stored, and PNG."""
    white: dict[str, Any] = {"photometric": "miniswhite", "metadata": None}
    for name, compression in ("white-plain.tif", None), ("white-lzw.tif", "lzw"):
        tifffile.imwrite(name, ~ramp(name, "u2"), compression=compression, **white)
    name = "imagej-white.tif"
    tifffile.imwrite(name, ramp(name, "u2"), description="ImageJ=1.54f\nimages=3\n", **white)
    frame = np.zeros((4, 5), "u1")
    tifffile.imwrite("imagej-curve.tif", frame, description="ImageJ=1.54f\ncf=4\n", metadata=None)
    tifffile.imwrite("palette.tif", frame, colormap=np.tile(~np.arange(256, dtype="u2"), (3, 1)))
    for tag in range(2, 9):
        name = f"orientation-{tag}.tif"
        upright = ramp(name, "u1", (4, 5))
        # Pillow says where each stored pixel is shown.
        places = np.arange(20, dtype="u1").reshape((5, 4) if tag >= 5 else (4, 5))
        picture = Image.fromarray(places)
        picture.getexif()[274] = tag
        stored = np.zeros(20, "u1")
        stored[np.asarray(ImageOps.exif_transpose(picture))] = upright
        tifffile.imwrite(name, stored.reshape(places.shape), extratags=[(274, "H", 1, tag, False)])
    with mrcfile.new("top-first.mrc", ramp("top-first.mrc", "f4")[:, ::-1]) as file:
        file.header.mapr = -2
    Image.fromarray(ramp("u2.png", "u2", (4, 5))).save("u2.png")
    for mode in "L", "LA", "P", "RGB":
        name = f"grey-{mode.lower()}.png"
        Image.fromarray(ramp(name, "u1", (4, 5))).convert(mode).save(name)
    Image.new("RGB", (5, 4), "red").save("colour.png")


def write_mrc() -> None:
    for dtype in ["i1", "<i2", ">i2", "<u2", "<f2", "<f4", ">f4"]:
        name = dtype.replace("<", "little-").replace(">", "big-") + ".mrc"
        with mrcfile.new(name, ramp(name, dtype)) as file:
            file.voxel_size = (5e6, 2.5e6, 2e7)
        expected[name]["placement"] = {"spacing": [0.5, 0.25, 2.0]}


def write_zarr() -> None:
    cases: dict[str, dict[str, Any]] = {
        "blosc.zarr": {"zarr_format": 2, "compressors": {"id": "blosc", "cname": "lz4"}},
        "version-3.zarr": {"zarr_format": 3},
    }
    for name, options in cases.items():
        zarr.create_array(name, data=ramp(name, "i2"), chunks=(2, 4, 3), **options)


def check_with_itk(name: str, values: Array) -> None:
    image = SimpleITK.ReadImage(name)
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image), values, name)
    count = image.GetDimension()
    direction = np.eye(3)
    direction[:count, :count] = np.reshape(image.GetDirection(), (count, count)).T
    expected[name]["placement"] = {
        "spacing": [*image.GetSpacing(), 1.0][:3],
        "origin": [*image.GetOrigin(), 0.0][:3],
        "direction": direction.tolist(),
    }


def write_with_itk() -> None:
    for name, dtype, shape in [
        ("turned.mha", "f4", SMALL),
        ("turned.mhd", "i2", SMALL),
        ("compressed.mha", "u2", SMALL),
        ("compressed.mhd", "f8", SMALL),
        ("frame.mha", "i8", (4, 5)),
        ("turned.nii", "f4", SMALL),
        ("compressed.nii.gz", "i2", SMALL),
    ]:
        values = ramp(name, dtype, shape)
        image = SimpleITK.GetImageFromArray(values)
        image.SetSpacing((0.5, 0.25, 2.0)[: len(shape)])
        image.SetOrigin((-1.5, 3.0, 7.0)[: len(shape)])
        image.SetDirection(TURN if len(shape) == 3 else (0.0, -1.0, 1.0, 0.0))
        SimpleITK.WriteImage(image, name, useCompression=name.startswith("compressed"))
        check_with_itk(name, values)


def write_typed_metaimages() -> None:
    """The headers that people write by hand for raw data. ITK reads these but writes none."""
    values = ramp("skip.mhd", ">u2")
    Path("skip.raw").write_bytes(b"a camera's header" + values.tobytes())
    for index, frame in enumerate(values):
        Path(f"slice{8 + 2 * index:02}.raw").write_bytes(frame.tobytes())
    for name, end in {
        "skip.mhd": "HeaderSize = 17\nElementDataFile = skip.raw",
        "from-end.mhd": "HeaderSize = -1\nElementDataFile = skip.raw",
        "list.mhd": "ElementDataFile = LIST\nslice08.raw\nslice10.raw\nslice12.raw",
        "pattern.mhd": "ElementDataFile = slice%02d.raw 8 12 2",
    }.items():
        Path(name).write_text(
            "NDims = 3\nDimSize = 5 4 3\nElementType = MET_USHORT\nElementSize = 2 3 4\n"
            f"Position = 1 2 3\nElementByteOrderMSB = True\n{end}\n"
        )
        check_with_itk(name, ramp(name, ">u2"))


def write_scaled_nifti() -> None:
    values = ramp("scaled.nii", "f4")
    stored = np.arange(values.size, dtype=">i2").reshape(SMALL).T
    image = nibabel.Nifti1Image(stored, None, nibabel.Nifti1Header(endianness=">"), dtype=">i2")
    image.set_qform(np.array([[0, 2, 0, 5], [3, 0, 0, 6], [0, 0, 4, 7], [0, 0, 0, 1]]), code=1)
    image.header.set_slope_inter(0.25, -2.5)
    nibabel.save(image, "scaled.nii")
    check_with_itk("scaled.nii", values)


def write_hdf5() -> None:
    chunks = {"chunks": (2, 3, 2)}
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "plain": (">f8", {}),
        "half": ("f2", {}),
        "gzip": (">u2", {"compression": "gzip", "shuffle": True, "fletcher32": True, **chunks}),
        "lzf": ("i8", {"compression": "lzf", "chunks": SMALL}),
        "growing": ("i1", {"maxshape": (None, 4, 5), "chunks": (1, 4, 5)}),
        "szip": ("i4", {"compression": "szip", "chunks": SMALL}),
        "scaled": ("i4", {"scaleoffset": 0, **chunks}),
        "lz4": ("i4", {**hdf5plugin.LZ4(), **chunks}),
        "bitshuffle": ("u2", {**hdf5plugin.Bitshuffle(), "chunks": (1, 4, 5)}),
        "blosc": ("u2", {**hdf5plugin.Blosc(cname="lz4"), "chunks": SMALL}),
        "zstd": ("f4", {**hdf5plugin.Zstd(), "chunks": SMALL}),
        "bitshuffle-zstd": ("u2", {**hdf5plugin.Bitshuffle(cname="zstd"), "chunks": SMALL}),
        "bzip2": ("u2", {**hdf5plugin.BZip2(), "chunks": SMALL}),
    }
    for name, version in [("earliest.h5", "earliest"), ("latest.h5", "latest")]:
        with h5py.File(name, "w", libver=version, userblock_size=512) as file:
            for key, (dtype, options) in cases.items():
                values = ramp(f"{name}:/group/{key}", dtype)
                file.create_dataset(f"group/{key}", data=values, **options)
    with h5py.File("single.h5", "w") as file:
        file["data"] = ramp("single.h5", "u2", (4, 5))
    with h5py.File("links.nx", "w") as file:
        entry = file.create_group("entry")
        entry.attrs.update(NX_class="NXentry", fixed=np.bytes_("deg"), axes=["theta", "y", "x"])
        entry["title"] = "Noix séchée"
        entry["angles"] = np.array([0.1, 1e-9, 359.9], ">f8")
        entry["angles"].attrs["units"] = "rad"
        entry["keys"] = np.array([2, 1, 0], "i8")
        entry.create_dataset("zfp", data=np.zeros(SMALL), **hdf5plugin.Zfp())
        entry.create_dataset("summed", data=np.full(SMALL, 0x5151, "u2"), fletcher32=True)
        entry["other"] = h5py.ExternalLink("C:\\beamtime\\latest.h5", "/group")
        entry["soft"] = h5py.SoftLink("other/gzip")
        entry["lost"] = h5py.ExternalLink("gone.h5", "/data")
        entry["dangling"] = h5py.SoftLink("/nowhere")
        entry["loop"] = h5py.SoftLink("/entry/loop")
        ramp("links.nx:/entry/soft", "u2")
        write_virtual(entry)


def write_virtual(entry: h5py.Group) -> None:
    values = ramp("links.nx:/entry/virtual", "u2")
    entry["middle"] = values[1]
    source = h5py.VirtualSource("latest.h5", "/group/gzip", SMALL)
    layout = h5py.VirtualLayout(SMALL, "u2")
    layout[::2, :, :2] = source[::2, :, :2]
    layout[::2, :, 2:] = source[::2, :, 2:]
    layout[1] = h5py.VirtualSource(".", "/entry/middle", SMALL[1:])
    np.testing.assert_array_equal(entry.create_virtual_dataset("virtual", layout), values)
    layout = h5py.VirtualLayout(SMALL, "u2")
    layout[:] = h5py.VirtualSource("gone.h5", "/data", SMALL)
    entry.create_virtual_dataset("hollow", layout)


def main() -> None:
    folder = Path(__file__).parent / "fixtures"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    os.chdir(folder)
    write_npy()
    write_tiff()
    write_pictures()
    write_mrc()
    write_zarr()
    write_with_itk()
    write_typed_metaimages()
    write_scaled_nifti()
    write_hdf5()
    lines = (f"{json.dumps(name)}: {json.dumps(answer)}" for name, answer in expected.items())
    Path("expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
