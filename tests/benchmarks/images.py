"""Compare the images of all methods, and measure what knowledge of the object adds to them."""

import re

import numpy as np
from defaults import HTC, WALNUT, decibels
from harness import DATA, ROOT, Array, Bench, cylinder, main, markdown
from matplotlib.figure import Figure
from skimage.filters import threshold_otsu
from skimage.metrics import structural_similarity

SLAB = 12


def similarity(found: Array, truth: Array) -> float:
    """The mean SSIM of the slices in the field of view, with the same peak as for PSNR."""
    inside = cylinder(truth.shape)
    peak = np.percentile(truth[:, inside], 99.9)
    pairs = zip(found, truth, strict=True)
    maps = [structural_similarity(a, b, data_range=peak, full=True)[1] for a, b in pairs]
    return float(np.mean(np.array(maps)[:, inside]))


def slab(bench: Bench) -> tuple[str, Array]:
    """A scan of the walnut's middle slices, and the FDK of all its views."""
    text = re.sub(r"(?m)^nz = \d+", f"nz = {SLAB}", WALNUT.read_text())
    text = re.sub(r"(?m)^rows = \d+", f"rows = {SLAB}", text)
    rows = np.load(WALNUT.with_name("projections.npy"))[:, 128 - SLAB // 2 : 128 + SLAB // 2]
    np.save(bench.folder / "projections.npy", rows.astype(np.float32))
    (bench.folder / "slab.toml").write_text(text)
    return "slab.toml", image(bench, "slab.toml", "--algorithm fbp")


def image(bench: Bench, scan: object, options: str) -> Array:
    bench.reconstruct(scan, *options.split())
    return bench.load()


def scores(found: Array, truth: Array) -> list[str]:
    """The end slices are left out, as only some views see all of them."""
    found, truth = found[2:-2], truth[2:-2]
    return [f"{decibels(found, truth):.1f}", f"{similarity(found, truth):.3f}"]


def methods(bench: Bench) -> str:
    """Also draws the manual's picture. A method with a setting to choose gets its best."""
    scan, truth = slab(bench)
    hann = "--algorithm fbp --window hann --cutoff"
    settings = {
        "FBP": ["--algorithm fbp"],
        "FBP, Hann window": [f"{hann} {cutoff}" for cutoff in (0.15, 0.2, 0.3, 0.45)],
        "CGLS": [f"--algorithm cgls --iterations {count}" for count in (8, 16, 32, 64, 128)],
        "SIRT": [f"--algorithm sirt --iterations {count}" for count in (100, 200, 400, 800, 1600)],
        "pdfw, no options": [""],
        "pdfw, isotropic": ["--isotropic"],
        "pdfw, Huber's potential": ["--potential huber"],
    }
    rows, panels = [], {}
    for name, choices in settings.items():
        found = {options: image(bench, scan, f"--views ::8 {options}") for options in choices}
        best, panels[name] = max(found.items(), key=lambda it: decibels(it[1][2:-2], truth[2:-2]))
        rows.append([name, f"`{best}`" if best else "", *scores(panels[name], truth)])
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    for index, (title, volume) in enumerate({**panels, "FBP of all 240 views": truth}.items(), 1):
        axes = figure.add_subplot(2, 4, index, title=title)
        axes.imshow(volume[SLAB // 2], "gray", vmin=0, vmax=0.065, origin="lower")
        axes.set_axis_off()
    figure.savefig(ROOT / "docs/methods.png", dpi=90)
    return markdown(["Method", "Options", "PSNR, dB", "SSIM"], rows)


def drilled(bench: Bench, scan: str, truth: Array, radius: float) -> Array:
    """Changes the measured views as if holes were drilled in the kernel, and returns the change."""
    y, x = np.indices(truth.shape[1:])
    solid, change = truth.mean(axis=0) > 0.035, np.zeros_like(truth)
    for j, i in np.ndindex(6, 6):
        distance = np.hypot(y - 53 - 30 * j, x - 53 - 30 * i)
        if solid[distance <= radius + 1].all():
            change[:, distance <= radius] = -0.02
    np.save(bench.folder / "change.npy", change)
    bench.call("project", "change.npy", "--scan", scan, "-o", "x.npy")
    np.save(bench.folder / "projections.npy", bench.load("projections.npy") + bench.load())
    return change


def recovered(difference: Array, change: Array) -> str:
    return f"{100 * np.vdot(difference[2:-2], change[2:-2]) / np.sum(change[2:-2] ** 2):.0f} %"


def prior(bench: Bench) -> str:
    """The earlier volume is made from other views than the later scan has."""
    scan, truth = slab(bench)
    earlier = image(bench, scan, "--views 1::2")
    np.save(bench.folder / "prior.npy", earlier)
    change = drilled(bench, scan, truth, 4)
    rows = [["The earlier volume itself", *scores(earlier, truth + change), "0 %"]]
    for options in ("", "--prior prior.npy", "--prior prior.npy --prior-weight 0.8"):
        found = image(bench, scan, f"--views :120:12 {options}")
        name = f"`{options}`" if options else "No options"
        rows.append([name, *scores(found, truth + change), recovered(found - earlier, change)])
    return markdown(["10 views", "PSNR, dB", "SSIM", "Depth of the new holes"], rows)


def contrast(bench: Bench) -> str:
    """A Bregman step adds the residual of a first result to the data, and solves again."""

    def solve(scan: str) -> dict[str, Array]:
        weight = bench.reconstruct(scan, "--views", "::8")["lambda"]
        first, data = bench.load(), bench.load("projections.npy")
        found = {"No options": first}
        np.save(bench.folder / "first.npy", first)
        found["`--smoothing 0.5`"] = image(bench, scan, "--views ::8 --smoothing 0.5")
        refit = "--views ::8 --algorithm sirt --iterations 10 --init first.npy"
        found["Refit by 10 iterations of SIRT"] = image(bench, scan, refit)
        bench.reconstruct(scan, "--views", "::8", "--smoothing", 3, output="first.npy")
        bench.call("project", "first.npy", "--scan", scan, "-o", "x.npy")
        np.save(bench.folder / "projections.npy", 2 * data - bench.load())
        found["A Bregman step at 3 λ"] = image(bench, scan, f"--views ::8 --lambda {3 * weight}")
        np.save(bench.folder / "projections.npy", data)
        return found

    scan, truth = slab(bench)
    before = solve(scan)
    change = drilled(bench, scan, truth, 1.5)
    rows = [
        [name, *scores(before[name], truth), recovered(found - before[name], change)]
        for name, found in solve(scan).items()
    ]
    return markdown(["30 views", "PSNR, dB", "SSIM", "Depth of holes 3 voxels wide"], rows)


def limited(bench: Bench) -> str:
    """The score of the Helsinki Tomography Challenge 2022, on its four training discs."""
    training = DATA / "htc2022-training"

    def matthews(disc: str, degrees: int, options: str) -> float:
        scan = HTC if disc == "ta" else training / f"{disc}.toml"
        found = image(bench, scan, f"--views :{2 * degrees + 1} {options}")[0]
        truth = np.load(training / f"{disc}_segmentation.npy")
        return float(np.corrcoef((found > threshold_otsu(found)).ravel(), truth.ravel())[0, 1])

    rows = []
    for options in ("", "--support disc --max auto --beam-hardening auto"):
        means = [
            np.mean([matthews(disc, degrees, options) for disc in ("ta", "tb", "tc", "td")])
            for degrees in (90, 60, 30)
        ]
        rows.append([f"`{options}`" if options else "None", *(f"{it:.3f}" for it in means)])
    return markdown(["Options", "90°", "60°", "30°"], rows)


def tilted(bench: Bench) -> str:
    """A simulated plate with balls in it, in a tilt series and in laminography."""
    z, y, x = np.indices((32, 48, 48)) - np.array([15.5, 23.5, 23.5]).reshape(3, 1, 1, 1)
    plate = ((np.hypot(x, y) < 21) & (abs(z) < 10)).astype(np.float32)
    for k, j, i, radius in np.random.default_rng(0).uniform(-1, 1, (14, 4)) * [6, 13, 13, 1]:
        plate[(z - k) ** 2 + (y - j) ** 2 + (x - i) ** 2 < (3 + radius) ** 2] = 0
    np.save(bench.folder / "plate.npy", plate)
    tilts, turns = np.radians(np.arange(-60, 61, 3)), np.radians(np.arange(0, 360, 8))
    rise, level = np.sin(np.radians(30)), np.cos(np.radians(30))
    orbits = {
        "A tilt series of ±60°": [
            [s, 0, c, 0, 0, 0, c, 0, -s, 0, 1, 0]
            for s, c in zip(np.sin(tilts), np.cos(tilts), strict=True)
        ],
        "Laminography at 30°": [
            [c * level, s * level, rise, 0, 0, 0, -s, c, 0, -c * rise, -s * rise, level]
            for s, c in zip(np.sin(turns), np.cos(turns), strict=True)
        ],
    }
    choices, rows = ("--wedge 1", "--wedge 0.6", "", "--max auto"), []
    for name, vectors in orbits.items():
        scan = bench.describe(
            "tilted",
            geometry={"beam": "parallel", "vectors": np.array(vectors).tolist()},
            detector={"columns": 56, "rows": 56},
            volume={"nx": 48, "ny": 48, "nz": 32, "dx": 1.0, "dy": 1.0, "dz": 1.0},
        )
        (bench.folder / "tilted.npy").unlink(missing_ok=True)
        bench.call("project", "plate.npy", "--scan", scan, "-o", "x.npy")
        noise = np.random.default_rng(1).normal(0, 0.4, bench.load().shape)
        np.save(bench.folder / "tilted.npy", (bench.load() + noise).astype(np.float32))
        found = [image(bench, scan, f"--values line-integrals {it}") for it in choices]
        rows.append([name, *(f"{decibels(volume, plate):.1f}" for volume in found)])
    return markdown(["PSNR, dB", *(f"`{it}`" if it else "No options" for it in choices)], rows)


if __name__ == "__main__":
    main(__doc__, methods, prior, contrast, limited, tilted)
