"""Measure what the defaults achieve: the schedule, the choice of λ, and freedom from units."""

import re
from dataclasses import dataclass

import numpy as np
from harness import (
    DATA,
    PAPER_PROBLEM,
    ROOT,
    Array,
    Bench,
    Result,
    cylinder,
    flat_panel,
    main,
    markdown,
    rmsd,
)
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

WALNUT = DATA / "walnut/scan.toml"
HTC = DATA / "htc2022/scan.toml"


def schedule(bench: Bench) -> str:
    """The converged image comes from another method, so that it favours neither schedule."""
    scan, (converged, _) = bench.demo("half"), bench.converged("half")
    rows = []
    for name, passes, layout in [
        ("s2", 50, "resident"),
        ("s2", 500, "resident"),
        ("auto", 25, "resident"),
        ("auto", 50, "resident"),
        ("auto", 50, "lean"),
    ]:
        options = ["--schedule", name, "--iterations", passes, "--layout", layout]
        result = bench.reconstruct(scan, *PAPER_PROBLEM, *options, "--reference", converged)
        rows.append([f"`{name}`", layout, str(passes), f"{result['rmsd']:.2f}"])
    return markdown(["Schedule", "Layout", "Passes", "RMSD, HU"], rows)


@dataclass(frozen=True)
class Case:
    name: str
    scan: object
    step: int
    truth: Array


def decibels(found: Array, truth: Array) -> float:
    """PSNR in the field of view, with the truth's 99.9th percentile there as the peak."""
    peak = np.percentile(truth[:, cylinder(truth.shape)], 99.9)
    return float(20 * np.log10(peak / rmsd(found, truth)))


def best_smoothed(fbp: Array, truth: Array) -> Array:
    """The FBP, clipped at 0, under whichever Gaussian blur brings it closest to the truth."""
    best, width = fbp.clip(0), 0.4
    while True:
        smoother: Array = gaussian_filter(fbp, width).clip(0)
        if rmsd(smoother, truth) >= rmsd(best, truth):
            return best
        best, width = smoother, 1.2 * width


def judge(bench: Bench, case: Case) -> list[str]:
    def run(*options: object) -> tuple[Array, Result]:
        result = bench.reconstruct(case.scan, "--views", f"::{case.step}", *options)
        return bench.load(), result

    fbp = decibels(best_smoothed(run("--algorithm", "fbp")[0], case.truth), case.truth)
    volume, result = run()
    auto = decibels(volume, case.truth)
    counts = [result["plan"]["data_shape"][0], result["iterations"]]
    figures = [fbp, auto, auto - fbp, result["seconds"]]
    return [case.name, *map(str, counts), *(f"{it:.1f}" for it in figures)]


def table(bench: Bench, cases: list[Case]) -> str:
    header = ["Scan", "Views", "Passes", "FBP, dB", "Default, dB", "Gain, dB", "Time, s"]
    return markdown(header, [judge(bench, case) for case in cases])


def measured(bench: Bench, name: str, scan: object, steps: list[int]) -> list[Case]:
    """The truth is the FBP of all views."""
    bench.reconstruct(scan, "--algorithm", "fbp")
    truth = bench.load()
    return [Case(name, scan, step, truth) for step in steps]


def walnut(bench: Bench) -> str:
    return table(bench, measured(bench, "walnut", WALNUT, [12, 8, 4]))


def picture(bench: Bench) -> str:
    """Draws the README's picture."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")

    def volume(*options: object) -> Array:
        bench.reconstruct(WALNUT, *options)
        return bench.load()

    truth, sparse = volume("--algorithm", "fbp"), volume("--views", "::8", "--algorithm", "fbp")
    panels = {
        "Best-smoothed FDK, 30 views": best_smoothed(sparse, truth),
        "pdfw with no options, 30 views": volume("--views", "::8"),
        "FDK, all 240 views": truth,
    }
    for index, (title, found) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), index, title=title)
        axes.imshow(found[128], "gray", vmin=0, vmax=0.065, origin="lower")
        axes.set_axis_off()
    figure.savefig(ROOT / "docs/walnut.png", dpi=100)
    return "Drew docs/walnut.png"


def others(bench: Bench) -> str:
    cases = measured(bench, "htc2022", HTC, [36, 24, 12])
    cases += measured(bench, "tooth", DATA / "tooth/tooth.h5", [6])
    cases += measured(bench, "diamond", DATA / "diamond/scan.nx", [4])
    return table(bench, cases)


def simulations(bench: Bench) -> str:
    """The truth is the volume itself, or the FDK of 720 exact views."""
    content = (DATA / "head/head.mha").read_bytes()
    head = np.frombuffer(content[-2 * 93 * 64 * 64 :], "<u2").reshape(93, 64, 64) * np.float32(2e-5)
    np.save(bench.folder / "truth.npy", head)
    tables = flat_panel(1, 30)
    tables["detector"] = {"columns": 110, "rows": 110, "column_pitch": 4.5, "row_pitch": 3.0}
    tables["volume"] = {"nx": 64, "ny": 64, "nz": 93, "dx": 3.2, "dy": 3.2, "dz": 1.5}
    bench.call("project", "truth.npy", "--scan", bench.describe("head", **tables), "-o", "x.npy")
    cases, transmitted = [], np.exp(-bench.load())
    for photons in (100_000, 2000):
        counts = np.random.default_rng(0).poisson(photons * transmitted)
        np.save(bench.folder / f"head{photons}.npy", -np.log(np.maximum(counts, 1) / photons))
        scan = bench.describe(f"head{photons}", **tables)
        cases.append(Case(f"head, {photons} photons", scan, 1, head))

    def torso(name: str, views: int, *noise: object) -> str:
        tables = flat_panel(0.25, views)
        del tables["volume"]
        scan = bench.describe(name, **tables)
        bench.call("simulate", scan, *noise, "-o", f"{name}.npy")
        return scan

    truth = measured(bench, "", torso("dense", 720), [1])[0].truth
    for photons in (1_000_000, 20_000):
        scan = torso(f"torso{photons}", 40, "--photons", photons)
        cases.append(Case(f"torso, {photons} photons", scan, 1, truth))
    return table(bench, cases)


def with_lengths_times(factor: float, text: str) -> str:
    lengths = re.compile(r"^(source_to_\w+|\w+_pitch|d[xyz]) = (.*)$", re.MULTILINE)
    return lengths.sub(lambda found: f"{found[1]} = {float(found[2]) * factor}", text)


def units(bench: Bench) -> str:
    text = HTC.read_text().replace("sinogram.npy", "b.npy")
    sinogram = np.load(HTC.with_name("sinogram.npy"))
    images = {}
    for name, length, value in [
        ("", 1.0, 1),
        ("In metres", 1e-3, 1),
        ("Values × 50,000", 1, 50000),
    ]:
        (bench.folder / "units.toml").write_text(with_lengths_times(length, text))
        np.save(bench.folder / "b.npy", sinogram * value)
        bench.reconstruct("units.toml", "--views", "::24")
        images[name] = bench.load() * length / value
    plain = images.pop("")
    apart = {
        name: np.linalg.norm(it - plain) / np.linalg.norm(plain) for name, it in images.items()
    }
    rows = [[name, f"{100 * part:.3f} %"] for name, part in apart.items()]
    return markdown(["htc2022, 30 views", "Difference"], rows)


if __name__ == "__main__":
    main(__doc__, schedule, walnut, others, simulations, units, picture)
