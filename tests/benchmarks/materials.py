"""Compare the default image with the last release's on porous materials, against exact truths."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from defaults import decibels
from harness import Array, Bench, bench_for, command_line, markdown
from passes import RELEASE, build_release, scan
from scipy.ndimage import gaussian_filter

# The voxels across, the views and the photons in a ray through air.
SCANS = [(256, 45, 3e5), (256, 45, 3e4), (256, 45, 3e3), (512, 60, 3e4), (256, 140, 3e4)]
# The detector's blur, as a standard deviation in pixels.
BLURS = (0.0, 0.7)
LARGEST_LINE_INTEGRAL = 1.5


def materials(across: int, seed: int) -> Iterator[tuple[str, Array]]:
    random = np.random.default_rng(seed)
    y, x = (np.indices((across, across)) + 0.5) * 2 / across - 1
    disc = np.hypot(y, x) < 0.8
    for name, count, least, most in [("Large pores", 14, 0.05, 0.14), ("Foam", 400, 0.01, 0.03)]:
        solid = disc.copy()
        for j, i, radius in random.uniform([-0.7, -0.7, least], [0.7, 0.7, most], (count, 3)):
            solid[np.hypot(y - j, x - i) < radius] = False
        yield name, solid.astype(np.float32)
    fields = (gaussian_filter(random.normal(size=disc.shape), across / part) for part in (90, 50))
    fine, coarse = (field / field.std() for field in fields)
    yield "Rock", (disc * (0.6 + 0.4 * (fine > 0.5) - 0.6 * (fine < -1.1))).astype(np.float32)
    yield "Bone", (disc & ((abs(coarse) < 0.3) | (np.hypot(y, x) > 0.74))).astype(np.float32)


def scanned(bench: Bench, fine: Array, views: int, photons: float, blur: float) -> Array:
    """Writes material.toml and returns its truth. The data come from voxels half as wide."""
    across = len(fine) // 2
    tables = scan("parallel", views, across, 1)
    halved = tables["volume"] | {"nx": 2 * across, "ny": 2 * across, "dx": 0.5, "dy": 0.5}
    np.save(bench.folder / "fine.npy", fine[None])
    rays = bench.describe("rays", **tables | {"volume": halved})
    bench.call("project", "fine.npy", "--scan", rays, "-o", "x.npy")
    exact = bench.load()
    scale = LARGEST_LINE_INTEGRAL / exact.max()
    counts = np.random.default_rng(1).poisson(photons * np.exp(-scale * exact))
    measured = gaussian_filter(-np.log(counts / photons), [0, 0, blur])
    np.save(bench.folder / "material.npy", measured.astype(np.float32))
    bench.describe("material", **tables)
    sharp = scale * fine.reshape(1, across, 2, across, 2).mean(axis=(2, 4))
    truth: Array = gaussian_filter(sharp, [0, blur, blur])
    return truth


def score(bench: Bench, truth: Array) -> tuple[float, float]:
    began = time.perf_counter()
    bench.reconstruct("material.toml")
    seconds = time.perf_counter() - began
    return decibels(bench.load(), truth), seconds


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--release", type=Path, help=f"the program of {RELEASE}, if it is built")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    release = (arguments.release or build_release()).resolve()
    results: dict[tuple[float, str], list[tuple[float, float]]] = {}
    with bench_for(arguments) as new:
        for blur in BLURS:
            for across, views, photons in SCANS:
                for name, fine in materials(2 * across, arguments.seed):
                    truth = scanned(new, fine, views, photons, blur)
                    then, now = score(replace(new, program=release), truth), score(new, truth)
                    both = (now[0] - then[0], then[1] / now[1])
                    results.setdefault((blur, name), []).append(both)
    rows = []
    for (blur, name), pairs in results.items():
        gains, ratios = np.array(pairs).T
        spread = [f"{it:+.1f}" for it in (gains.mean(), gains.min(), gains.max())]
        rows.append([name, f"{blur:g}", *spread, f"{ratios.min():.0f} to {ratios.max():.0f}"])
    header = ["Material", "Blur", "Mean gain, dB", "Least", "Most", "Sooner by"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
