"""Hold the default's image, what is measured in it, and its own trust against exact truths."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from defaults import best_smoothed, decibels
from harness import Array, Bench, Result, cylinder, main, markdown, unit_scan
from scipy.ndimage import gaussian_filter, label

ACROSS = 256
# The data come from voxels this many times finer than the image's.
FINER = 3
LARGEST_LINE_INTEGRAL = 1.5
# The views, and the photons in a ray through air.
SCANS = [(50, 3e4), (120, 1e4), (400, 3e3)]
# The detector's blur, as a standard deviation in pixels.
BLURS = (0.0, 0.7)
# In voxels.
CRACKS = (2 / 3, 1, 2)

Y, X = np.indices((FINER * ACROSS,) * 2) / FINER + 0.5 / FINER - ACROSS / 2
DISC = np.hypot(Y, X) < 0.4 * ACROSS


def scattered(count: int, radii: tuple[float, float], seed: int) -> Array:
    """Discs that keep three voxels apart."""
    random, image = np.random.default_rng(seed), np.zeros(DISC.shape, np.float32)
    placed: list[tuple[float, float, float]] = []
    while len(placed) < count:
        (y, x), radius = random.uniform(-0.4, 0.4, 2) * ACROSS, random.uniform(*radii)
        is_clear = all(np.hypot(y - j, x - i) > radius + other + 3 for j, i, other in placed)
        if is_clear and np.hypot(y, x) + radius < 0.38 * ACROSS:
            placed.append((y, x, radius))
            image[np.hypot(Y - y, X - x) < radius] = 1
    return image


def crack(number: int) -> Array:
    """Wavy, so that no view runs along it."""
    middle = 45 * (number - 1) + 8 * np.sin(X / 17 + number)
    return ((abs(Y - middle) < CRACKS[number] / 2) & (abs(X) < 70)).astype(np.float32)


def objects() -> dict[str, Array]:
    noise = np.random.default_rng(3).normal(size=(2, *DISC.shape))
    fields = (gaussian_filter(it, FINER * width) for it, width in zip(noise, (2.8, 5), strict=True))
    fine, coarse = (field / field.std() for field in fields)
    shapes = {
        "Pores": DISC - scattered(170, (1.2, 4), 1),
        "Powder": 0.6 * DISC + 0.4 * scattered(200, (1.5, 3), 2),
        "Cracks": DISC - sum(map(crack, range(len(CRACKS)))),
        "Rock": DISC * (0.6 + 0.4 * (fine > 0.5) - 0.6 * (fine < -1.1)),
        "Bone": DISC & ((abs(coarse) < 0.3) | (np.hypot(Y, X) > 0.37 * ACROSS)),
    }
    return {name: shape.astype(np.float32) for name, shape in shapes.items()}


def binned(fine: Array) -> Array:
    image: Array = fine.reshape(1, ACROSS, FINER, ACROSS, FINER).mean(axis=(2, 4))
    return image


@dataclass(frozen=True)
class Trial:
    """In the images, the solid is 1."""

    name: str
    views: int
    blur: float
    truth: Array
    fbp: Array
    default: Array
    result: Result


def trials(bench: Bench, names: list[str], blurs: tuple[float, ...]) -> Iterator[Trial]:
    """FBP is clipped at 0 and has its best blur. The truth has the detector's."""
    shapes = objects()
    for name, (views, photons), blur in product(names, SCANS, blurs):
        tables = unit_scan("parallel", views, ACROSS, 1)
        finer = {"nx": FINER * ACROSS, "ny": FINER * ACROSS, "dx": 1 / FINER, "dy": 1 / FINER}
        np.save(bench.folder / "fine.npy", shapes[name][None])
        rays = bench.describe("rays", **tables | {"volume": tables["volume"] | finer})
        bench.call("project", "fine.npy", "--scan", rays, "-o", "x.npy")
        scale = LARGEST_LINE_INTEGRAL / bench.load().max()
        counts = np.random.default_rng(1).poisson(photons * np.exp(-scale * bench.load()))
        measured = gaussian_filter(-np.log(counts / photons), [0, 0, blur])
        np.save(bench.folder / "material.npy", measured.astype(np.float32))
        scan = bench.describe("material", **tables)
        truth = gaussian_filter(binned(shapes[name]), [0, blur, blur])
        bench.reconstruct(scan, "--algorithm", "fbp")
        fbp = best_smoothed(bench.load() / scale, truth)
        result = bench.reconstruct(scan)
        yield Trial(name, views, blur, truth, fbp, bench.load() / scale, result)


def trust(bench: Bench) -> str:
    cells: dict[tuple[str, float], list[str]] = {}
    for it in trials(bench, list(objects()), BLURS):
        gain = decibels(it.default, it.truth) - decibels(it.fbp, it.truth)
        said = it.result["trust"]["gain_over_fbp"]
        cell = f"{gain:.1f} ({'none' if said is None else f'{said:.1f}'})"
        cells.setdefault((it.name, it.blur), []).append(cell)
    rows = [[name, f"{blur:g}", *row] for (name, blur), row in cells.items()]
    return markdown(["Object", "Blur", *(f"{views} views" for views, _ in SCANS)], rows)


def porosity(image: Array) -> str:
    return f"{100 * np.mean(image[binned(DISC.astype(np.float32)) == 1] < 0.5):.1f}"


def grains(image: Array) -> str:
    return str(label((image[0] > 0.8) & cylinder(image.shape))[1])


def depths(image: Array) -> str:
    shares = (binned(crack(number)) for number in range(len(CRACKS)))
    return ", ".join(f"{np.average(1 - image, weights=share):.2f}" for share in shares)


def measurements(bench: Bench) -> str:
    """Thresholds lie half way between the materials."""
    ways = {
        "Pores": ("Porosity, %", porosity),
        "Powder": ("Grains", grains),
        "Cracks": ("Depth of cracks", depths),
    }
    rows = []
    for it in trials(bench, list(ways), (0.0,)):
        title, measure = ways[it.name]
        rows.append([title, str(it.views), *map(measure, (it.truth, it.fbp, it.default))])
    return markdown(["Measured", "Views", "Truth", "FBP", "Default"], rows)


if __name__ == "__main__":
    main(__doc__, trust, measurements)
