"""Time scans with plenty of views: beside FBP and Algotom, under a budget, and as foretold."""

import time

import numpy as np
from algotom.rec.reconstruction import dfi_reconstruction
from harness import Bench, main, markdown, unit_scan

PHOTONS = 20_000
# Line integrals are simulated for this many rows, which a taller scan repeats with fresh noise.
ROWS = 16


def counts(bench: Bench, beam: str, views: int, across: int, slices: int) -> str:
    """A scan of Shepp-Logan's phantom, as 16-bit counts."""
    name, rows = f"{beam}-{across}-{slices}", min(slices, ROWS) if beam == "parallel" else slices
    scan = bench.describe(name, **unit_scan(beam, views, across, slices))
    text = (bench.folder / scan).read_text()
    (bench.folder / scan).write_text(text.replace("[geometry]", f"flat = {PHOTONS}\n[geometry]"))
    if (bench.folder / f"{name}.npy").exists():
        return scan
    (bench.folder / "rays.npy").unlink(missing_ok=True)
    rays = bench.describe("rays", **unit_scan(beam, views, across, rows))
    bench.call("simulate", rays, "--phantom", "shepp-logan", "-o", "rays.npy")
    integrals, random = bench.load("rays.npy"), np.random.default_rng(1)
    mean = PHOTONS * np.exp(-1.5 * integrals / integrals.max())
    shape = (views, slices, across)
    frames = np.lib.format.open_memmap(bench.folder / f"{name}.npy", "w+", "u2", shape)
    for frame, expected in zip(frames, mean, strict=True):
        expected = np.resize(expected, frame.shape)
        frame[:] = expected + np.sqrt(expected) * random.standard_normal(frame.shape, "f4")
    frames.flush()
    return scan


def algotom(bench: Bench, scan: str, slices: int) -> float:
    """The seconds of its direct Fourier inversion for so many slices, from four and into memory."""
    frames = np.load(bench.folder / scan.replace(".toml", ".npy"), mmap_mode="r")
    data, began = frames[:, :4] / np.float32(PHOTONS), time.perf_counter()
    angles = np.arange(len(data)) * np.pi / len(data)
    dfi_reconstruction(data, (data.shape[2] - 1) / 2, angles, filter_name=None, ncore=bench.threads)
    return (time.perf_counter() - began) * slices / 4


def default(bench: Bench) -> str:
    rows = []
    for beam, views, across, slices, budget in [
        ("parallel", 320, 192, 192, []),
        ("cone", 480, 192, 192, []),
        ("parallel", 1000, 1024, 256, ["--memory", "1GB"]),
    ]:
        scan = counts(bench, beam, views, across, slices)
        plan = bench.call("plan", scan, *budget, "--threads", bench.threads)
        fbp = bench.reconstruct(scan, "--algorithm", "fbp", *budget)
        ours = bench.reconstruct(scan, *budget)
        rows.append([
            f"{across}² × {slices}, {views} {beam} views {' '.join(budget)}",
            f"{ours['seconds']:.1f}",
            f"{plan['seconds']:.1f}",
            str(ours["iterations"]),
            f"{fbp['seconds']:.1f}",
            f"{algotom(bench, scan, slices):.1f}" if beam == "parallel" else "",
            f"{ours['peak_bytes'] / 1e6:.0f}",
            f"{ours['plan']['scratch_bytes'] / 1e6:.0f}",
        ])  # fmt: skip
    header = ["Scan", "Default, s", "Foretold, s", "Passes", "FBP, s", "Algotom, s"]
    return markdown([*header, "Peak, MB", "Scratch, MB"], rows)


def fourier(bench: Bench) -> str:
    """The streamed layout projects directly, and its scratch files stay in the system's cache."""
    rows = []
    for views, across in [(900, 1024), (1800, 2048)]:
        scan = counts(bench, "parallel", views, across, ROWS)
        quick, direct = (
            bench.reconstruct(scan, "--algorithm", "fbp", *layout)["seconds"]
            for layout in ([], ["--layout", "streamed"])
        )
        step = bench.reconstruct(scan, "--lambda", 0.01, "--iterations", 1, "--pad=false")
        times = [quick, direct, algotom(bench, scan, ROWS)]
        each = [f"{it / ROWS:.3f}" for it in [*times, step["iteration_seconds"]]]
        rows.append([f"{across} columns, {views} views", *each])
    return markdown(["Seconds a slice", "FBP", "FBP, direct", "Algotom", "A pass"], rows)


if __name__ == "__main__":
    main(__doc__, default, fourier)
