"""What the help, the report and a volume's header tell a reader."""

import json
import re
import shutil
from pathlib import Path

import h5py
import mrcfile
import nibabel
import ome_types
import pytest
import SimpleITK
import tifffile

import pdfw
from conftest import command

QUICK = ["--lambda", "0.00125", "--iterations", "1", "--bin", "4", "--views", "::8"]


@pytest.mark.parametrize("name", ["reconstruct", "preview", "plan", "correct"])
def test_the_short_help_fits_a_screen_and_opens_with_examples(name: str) -> None:
    short, long = command(name, "-h"), command(name, "--help")
    assert len(short.splitlines()) <= 40
    assert short.index(f"pdfw {name} my-scan") < short.index("--centre")
    assert "--dead-pixels" in long and "--dead-pixels" not in short


def test_a_header_holds_the_recipe_as_text_and_no_folder(desk: Path) -> None:
    flat = 'fl<a>t=&"é\n.tif'
    shutil.copy("my-scan/flat.tif", flat)
    endings = ["tif", "ome.tif", "h5", "zarr", "mha", "mhd", "nii", "mrc"]
    for ending in endings:
        command("reconstruct", "my-scan", "--flat", desk / flat, *QUICK, "-o", f"v.{ending}")
    with tifffile.TiffFile("v.tif") as tiff, h5py.File("v.h5") as hdf5:
        texts = [tiff.imagej_metadata["pdfw"], hdf5["data"].attrs["pdfw"]]
    texts.append(ome_types.from_tiff("v.ome.tif", validate=True).images[0].description)
    for stamp in [*map(json.loads, texts), json.loads(Path("v.zarr/.zattrs").read_text())["pdfw"]]:
        assert (stamp["pdfw"], stamp["recipe"]["lambda"]) == (pdfw.__version__, 0.00125)
        assert stamp["recipe"]["reading"]["own"] == {"flat": flat}
    with mrcfile.open("v.mrc") as mrc:
        lines = [mrc.get_labels()[0], nibabel.load("v.nii").header["descrip"].item().decode()]
    lines += [SimpleITK.ReadImage(name).GetMetaData("pdfw") for name in ["v.mha", "v.mhd"]]
    assert all(it.startswith(f"pdfw {pdfw.__version__}: lambda 1.250e-3, 1 iter") for it in lines)
    assert not any(str(desk) in text for text in texts + lines)

    Path("recipe.json").write_text(texts[0])
    command("reconstruct", "my-scan", "--like", "recipe.json", "-o", "again.tif")
    assert (tifffile.imread("again.tif") == tifffile.imread("v.tif")).all()


def test_a_report_has_scale_bars_and_methods_and_no_folders(desk: Path) -> None:
    for folder in ["ada/first", "grace/records"]:
        (desk.parent / folder).mkdir(parents=True)
    first, prior = desk.parent / "grace/records/first.npy", desk.parent / "ada/first/prior.npy"
    shutil.copy("volume.npy", prior)
    command("reconstruct", desk / "scan.toml", *QUICK, "--prior", prior, "-o", first)
    like = ["--like", f"{first}.json", "--report", "report.html"]
    command("reconstruct", desk / "scan.toml", *like, "-o", desk / "second.npy")
    page = Path("report.html").read_text(encoding="utf-8")
    assert not re.search(rf"ada/|grace/|records/|{desk.name}/|{desk.parent.name}", page)
    # The first picture is 48 voxels of 0.5 mm wide.
    share, length = re.findall(r'width: ([\d.]+)%"></i><data[^>]*>([\d.]+)</data> mm', page)[0]
    assert float(share) / 100 * 24 == pytest.approx(float(length), rel=1e-3)
    for words in ["per mm", "from 5 projections", "λ = 1.250e-3", "Ongie", "--prior=prior.npy"]:
        assert words in page
