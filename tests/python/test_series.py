"""Many scans by one recipe, and corrected line integrals as a scan of their own."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import pdfw
from conftest import command

pytestmark = pytest.mark.filterwarnings("ignore::pdfw.ScanWarning")
QUICK = "--lambda 1e-3 --iterations 2"
FAN = pdfw.Geometry.fan(np.arange(0, 360, 15), 24, source_to_axis=100, source_to_detector=200)


def attempt(line: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([os.environ["PDFW"], *line.split(" ")], capture_output=True, text=True)


def statuses(line: str, status: int = 0) -> list[str]:
    done = attempt(f"reconstruct {line} --json")
    assert done.returncode == status, done.stderr
    return [scan["status"] for scan in json.loads(done.stdout)["scans"]]


def record(volume: str) -> dict[str, Any]:
    return json.loads(Path(f"{volume}.json").read_text())["result"]


def counts(photons: float, shift: int = 0) -> np.ndarray:
    image = np.zeros((16, 16))
    image[3:13, 5:11], image[5:8, 6:8] = 0.1, 0.3
    sinogram = np.roll(pdfw.project(image, FAN), shift, axis=1)
    return np.random.default_rng(0).poisson(photons * np.exp(-sinogram))


@pytest.fixture
def pair(desk: Path) -> None:
    """a.toml and b.toml: one object, with other noise, flats and axes."""
    for name, photons, shift in [("a", 1e5, 0), ("b", 1e3, 2)]:
        np.save(f"{name}.npy", counts(photons, shift))
        Path(f"{name}.toml").write_text(
            f"[projections]\nfile = '{name}.npy'\nflat = {photons}\n[geometry]\nbeam = 'fan'\n"
            "source_to_axis = 100\nsource_to_detector = 200\nangles = { step = 15 }\n"
            "[detector]\ncolumn_pitch = 1\ncentre_column = 'auto'\n"
        )


def test_the_recipe_is_shared_and_each_scan_has_its_own_axis(pair: None) -> None:
    line = "a.toml b.toml -o out/deep/{name}.npy --report pages/{name}.html"
    assert statuses(line) == ["done", "done"]
    a, b = record("out/deep/a.npy"), record("out/deep/b.npy")
    assert a["recipe"]["trials"] == b["recipe"]["trials"] and a["lambda"] == b["lambda"]
    axes = [float(it["recipe"]["geometry"][0].split()[1]) for it in (a, b)]
    assert_allclose(axes, [11.5, 13.5], atol=0.3)
    command("reconstruct", "b.toml", "--like", "out/deep/a.npy.json", "-o", "alone.npy")
    assert_array_equal(np.load("alone.npy"), np.load("out/deep/b.npy"))
    assert statuses(line) == ["skipped", "skipped"]
    assert statuses(f"{line} --each") == ["done", "done"]
    command("reconstruct", "b.toml", "-o", "own.npy")
    assert_array_equal(np.load("own.npy"), np.load("out/deep/b.npy"))
    assert record("out/deep/b.npy")["lambda"] > a["lambda"]


def test_a_failure_stops_nothing_and_a_second_run_does_only_what_is_left(pair: None) -> None:
    line = "a.toml b.toml -o out/{name}.npy --algorithm fbp"
    shutil.move("a.npy", "away.npy")
    assert statuses(line, 2) == ["failed", "done"]
    table = attempt(f"reconstruct {line}").stdout.splitlines()
    assert [row.split()[:2] for row in table[1:3]] == [["a", "failed"], ["b", "skipped"]]
    shutil.move("away.npy", "a.npy")
    assert statuses(line) == ["done", "skipped"]
    a, b = (json.loads(Path(f"out/{it}.npy.json").read_text())["options"] for it in "ab")
    assert (Path(a["like"]).name, b["like"]) == ("b.npy.json", None)
    np.save("a.npy", counts(1e5, 1))
    assert statuses(line) == ["done", "skipped"]
    assert statuses(f"{line} --window hann") == ["done", "done"]


def test_an_interrupted_series_goes_on(pair: None) -> None:
    def stop(progress: pdfw.Progress) -> None:
        if progress.stage == "iterating" and progress.done == 2 and Path("out/a.npy").exists():
            raise KeyboardInterrupt

    scans, options = ["a.toml", "b.toml"], {"lambda_": 1e-3, "iterations": 4}
    saving = {"checkpoint": "states/{name}", "resume": True, "output": "out/{name}.npy", **options}
    with pytest.raises(KeyboardInterrupt):
        pdfw.series(scans, progress=stop, **saving)
    assert Path("states/b").exists() and not Path("out/b.npy").exists()
    assert [it["status"] for it in pdfw.series(scans, **saving).scans] == ["skipped", "done"]
    assert_array_equal(np.load("out/b.npy"), pdfw.reconstruct("b.toml", **options).volume)


def test_beam_hardening_is_fitted_once(desk: Path) -> None:
    geometry = pdfw.Geometry.parallel(np.arange(0, 180, 4), 48)
    disc = np.hypot(*np.mgrid[-20:21, -20:21]) < 16
    ideal = pdfw.project(0.06 * disc, geometry)
    scans = {"hard": np.log1p(ideal), "soft": 2 * np.log1p(ideal / 2)}
    pdfw.series(scans, geometry, output="{name}.npy", algorithm="fbp", beam_hardening="auto")
    fitted, used = (record(f"{name}.npy")["recipe"]["reading"] for name in scans)
    factors = [it["beam-hardening"].split(",") for it in [fitted["found"], used["shared"]]]
    assert len(factors[0]) > 1
    assert_allclose(*np.array(factors, float), rtol=1e-9)


def test_integers_stand_for_the_same_values_throughout(pair: None) -> None:
    statuses(f"b.toml a.toml {QUICK} --dtype u16 -o {{name}}.tif")
    a, b = (json.loads(Path(f"{name}.tif.json").read_text())["stored"] for name in "ab")
    assert (a["slope"], a["intercept"]) == pytest.approx((b["slope"], b["intercept"]))
    # As a shell's pattern would now give them.
    again = f"b.toml b.tif b.tif.json a.toml {QUICK} --dtype u16 -o {{name}}.tif"
    assert statuses(again) == ["skipped", "skipped"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a.toml a.npy -o out/{name}.tif", "both get the name"),
        ("a.toml b.toml -o out/v.tif", "cannot share"),
        ("a.toml b.toml -o out/{name}.tif --history out/h.csv", "cannot share"),
        ("a.toml b.toml -o out/{name}.txt", "extension"),
        ("a.toml b.toml -o out/{name}.tif --smoothing -1", "positive"),
        ("projections.toml scan.toml -o {name}.npy", "also reads"),
    ],
)
def test_a_series_that_cannot_work_is_refused_at_the_start(
    pair: None, line: str, cause: str
) -> None:
    shutil.copy("a.toml", "projections.toml")
    before = sorted(Path().iterdir())
    done = attempt(f"reconstruct {line}")
    assert done.returncode == 2 and cause in done.stderr
    assert sorted(Path().iterdir()) == before


def test_a_name_stays_one_line_of_the_table(pair: None) -> None:
    shutil.copy("a.toml", "x\n\x1b[2J.toml")
    table = attempt("reconstruct x\n\x1b[2J.toml --algorithm fbp -o {name}.npy").stdout
    assert table.splitlines()[1].startswith(r"x\n\u{1b}[2J  done")


def test_a_series_of_arrays(pair: None) -> None:
    scans = {"a": counts(1e5), "short": counts(1e5)[1:], "b": counts(1e5, 2)}
    options: dict[str, Any] = {"flat": 1e5, "centre": "auto", "lambda_": 1e-3, "iterations": 2}
    expected = pdfw.reconstruct("a.toml", lambda_=1e-3, iterations=2).volume
    options["output"] = "out/{name}.npy"
    series = pdfw.series(scans, FAN, **options)
    assert list(series.failed) == ["short"] and "shape" in series.failed["short"]
    assert_array_equal(np.load("out/a.npy"), expected)
    scans["b"][0, 0] += 1
    found = [scan["status"] for scan in pdfw.series(scans, FAN, **options).scans]
    assert found == ["skipped", "failed", "done"]
    assert "skipped" not in repr(pdfw.series(["a.toml"], output="{name}.tif", algorithm="fbp"))
    with pytest.raises(ValueError, match="part of a file's name"):
        pdfw.series({"../up": scans["a"]}, FAN, **options)


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("c.tif", ""),
        ("c.mrc", "--bin 2,3 --crop 1:7,2:31 --centre 15.2 --weights poisson"),
        ("c/", "--roll 1 --beam-hardening 1,0.1 --bin 2"),
        ("c.h5", "--roll 4 --bin 2 --direction reversed"),
    ],
)
def test_a_corrected_scan_gives_the_same_volume(desk: Path, name: str, reading: str) -> None:
    frames = np.random.default_rng(0).poisson(4e4 * np.exp(-np.load("projections.npy")))
    frames = frames[::4, 8:16, ::2]
    frames[:, 5, 20] = 0
    np.save("counts.npy", frames)
    Path("raw.toml").write_text(
        "[projections]\nfile = 'counts.npy'\nflat = 4e4\n[geometry]\nbeam = 'cone'\n"
        "source_to_axis = 200\nsource_to_detector = 400\nangles = { step = 36 }\n"
        "[detector]\ncolumn_pitch = 1.6\nrow_pitch = 0.8\n"
        "[volume]\nnx = 12\nny = 12\nnz = 2\ndx = 1.5\ndy = 1.5\ndz = 1.5\n"
    )
    command("correct", "raw.toml", "-o", name, *reading.split())
    assert Path("c.weights.npy").exists()
    for method in ["--algorithm fbp", QUICK]:
        command("reconstruct", "raw.toml", "-o", "direct.npy", *f"{method} {reading}".split())
        command("reconstruct", "c.toml", "-o", "later.npy", *method.split())
        assert_allclose(np.load("later.npy"), np.load("direct.npy"), atol=1e-6)


def test_corrected_values_are_the_line_integrals(desk: Path) -> None:
    made = pdfw.correct("my-scan", output="c.tif", rings=False, air=0, centre=31.5)
    assert (made["scan_file"], made["weights"]) == ("c.toml", None)
    assert_allclose(tifffile.imread("c.tif"), np.load("projections.npy"), atol=1e-4)
    pdfw.correct(counts(1e5), FAN, flat=1e5, output="c.tif")
    direct = pdfw.reconstruct(counts(1e5), FAN, flat=1e5).volume
    assert_array_equal(pdfw.reconstruct("c.toml").volume[0], direct)


def test_correct_replaces_only_what_it_wrote(desk: Path) -> None:
    command("correct", "scan.toml", "-o", "edited.npy")
    Path("edited.toml").write_text(Path("edited.toml").read_text() + "# mine\n")
    Path("w.weights.npy").write_text("mine")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for line in [
        "scan.toml -o projections.npy",
        "scan.toml -o scan.npy",
        "my-scan -o scan.npy",
        "my-scan -o my-scan/c.npy",
        "scan.toml -o phantom.npy",
        "scan.toml -o edited.npy",
        "scan.toml -o w.npy",
    ]:
        assert attempt(f"correct {line}").returncode == 2, line
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
