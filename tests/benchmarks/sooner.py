"""Time whole runs with no options, from the files to the file, beside the last release."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from defaults import HTC, WALNUT, decibels
from harness import DATA, Array, Bench, bench_for, command_line, markdown
from passes import RELEASE, build_release, scan

# The words that reconstruct a scan, and its truth.
Case = tuple[list[object], Array]
DENSE = 480


def measured(path: Path, step: int) -> Callable[[Bench], Case]:
    """The truth is the FBP of all views."""

    def prepare(bench: Bench) -> Case:
        bench.reconstruct(path, "--algorithm", "fbp")
        return [path, "--views", f"::{step}"], bench.load()

    return prepare


def dense_truth(bench: Bench, scan_file: str, *phantom: object) -> Array:
    """The FBP of many exact views."""
    (bench.folder / "dense.npy").unlink(missing_ok=True)
    bench.call("simulate", scan_file, *phantom, "-o", "dense.npy")
    bench.reconstruct(scan_file, "--algorithm", "fbp")
    return bench.load()


def paper(bench: Bench) -> Case:
    sparse = bench.demo("paper")
    text = (bench.folder / sparse).read_text().replace("projections.npy", "dense.npy")
    text = text.replace("step = 3.0, count = 120", f"step = {360 / DENSE}, count = {DENSE}")
    (bench.folder / "dense.toml").write_text(text)
    # The cone does not reach the end slices from every side.
    truth = dense_truth(bench, "dense.toml")
    truth[:25] = truth[-25:] = np.nan
    return [sparse], truth


def simulated(beam: str, views: int, slices: int) -> Callable[[Bench], Case]:
    """The Shepp-Logan phantom in 512² voxels, without noise."""

    def prepare(bench: Bench) -> Case:
        phantom = ["--phantom", "shepp-logan"]
        sparse = bench.describe(beam, **scan(beam, views, 512, slices))
        (bench.folder / f"{beam}.npy").unlink(missing_ok=True)
        bench.call("simulate", sparse, *phantom, "-o", f"{beam}.npy")
        dense = bench.describe("dense", **scan(beam, 2 * DENSE, 512, slices))
        return [sparse], dense_truth(bench, dense, *phantom)

    return prepare


CASES = {
    "walnut30": ("Walnut, 30 views", measured(WALNUT, 8)),
    "walnut60": ("Walnut, 60 views", measured(WALNUT, 4)),
    "htc": ("htc2022, 30 views", measured(HTC, 24)),
    "htc360": ("htc2022, 360 views", measured(HTC, 2)),
    "tooth": ("Tooth, 31 views", measured(DATA / "tooth/tooth.h5", 6)),
    "slice": ("One slice of 512², 65 exact views", simulated("fan", 65, 1)),
    "stack": ("64 slices of 512², 120 exact parallel views", simulated("parallel", 120, 64)),
    "paper": ("The paper-size demo", paper),
}


def run(bench: Bench, case: Case) -> tuple[float, int, float, float]:
    """The seconds, the passes, the PSNR and the peak megabytes."""
    words, truth = case
    began = time.perf_counter()
    result = bench.reconstruct(*words)
    seconds = time.perf_counter() - began
    known = ~np.isnan(truth[:, 0, 0])
    score = decibels(bench.load()[known], truth[known])
    return seconds, result["iterations"], score, result["peak_bytes"] / 1e6


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--release", type=Path, help=f"the program of {RELEASE}, if it is built")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("cases", nargs="*", metavar="|".join(CASES))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    release, rows = (arguments.release or build_release()).resolve(), []
    with bench_for(arguments) as new:
        for title, prepare in (CASES[name] for name in arguments.cases or CASES):
            case = prepare(new)
            # A shared machine's speed varies, so they take turns and each keeps its best time.
            both = (replace(new, program=release), new)
            turns = [[run(bench, case) for bench in both] for _ in range(arguments.rounds)]
            then, now = map(min, zip(*turns, strict=True))
            pairs = zip(then, now, [".3g", "d", ".2f", ".0f"], strict=True)
            changes = [f"{before:{form}} → {after:{form}}" for before, after, form in pairs]
            rows.append([title, f"{then[0] / now[0]:.1f}", *changes])
    print(markdown(["Scan", "Sooner by", "Time, s", "Passes", "PSNR, dB", "Peak, MB"], rows))


if __name__ == "__main__":
    main()
