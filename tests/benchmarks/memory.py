"""Measure the figures in docs/memory.md. The part `huge` needs 16 GB of disk."""

import resource

import numpy as np
from harness import PAPER_PROBLEM, Bench, Result, main, markdown

PEAKS = ["Options", "Layout", "Peak, MB", "Plan / peak"]


def peak_row(options: str, result: Result) -> list[str]:
    plan, peak = result["plan"], result["peak_bytes"]
    return [f"`{options}`", plan["layout"], f"{peak / 1e6:.1f}", f"{plan['host_bytes'] / peak:.3f}"]


def at_paper_size(bench: Bench, options: str, iterations: int, output: str = "x.npy") -> Result:
    settings = [*options.split(), "--lambda", 4096, "--iterations", iterations]
    return bench.reconstruct(bench.demo("paper"), *settings, output=output)


def from_resident(bench: Bench) -> str:
    found, expected = (bench.load(name).astype(np.float64) for name in ("x.npy", "resident.npy"))
    return f"{np.linalg.norm(found - expected) / np.linalg.norm(expected):.1e}"


def peaks(bench: Bench) -> str:
    """The peak does not depend on the number of iterations."""
    rows, unbounded = [], "--schedule s2 --min none"
    for options in [
        "--layout auto",
        "--layout lean",
        "--memory 96MB",
        "--schedule s1",
        "--schedule s2",
        "--schedule s2 --memory 96MB",
        f"{unbounded} --memory 310MB",
        f"{unbounded} --memory 265MB",
    ]:
        result = at_paper_size(bench, options, 1)
        rows.append([*peak_row(options, result), f"{result['plan']['scratch_bytes'] / 1e6:.0f}"])
    return markdown([*PEAKS, "Scratch files, MB"], rows)


def accuracy(bench: Bench) -> str:
    """16-bit z against float, at half size."""
    scan, (converged, _) = bench.demo("half"), bench.converged("half")
    s2 = [*PAPER_PROBLEM, "--schedule", "s2", "--iterations", 500, "--reference", converged]
    rows = [
        [layout, f"{bench.reconstruct(scan, *s2, '--layout', layout)['rmsd']:.3f}"]
        for layout in ("lean", "compact")
    ]
    return markdown(["Layout", "RMSD after 500 iterations of S2, HU"], rows)


def streaming(bench: Bench) -> str:
    rows = []
    for options in ("--schedule s2", "--schedule auto"):
        capped = f"{options} --memory 96MB"
        resident = at_paper_size(bench, options, 10, "resident.npy")
        streamed = at_paper_size(bench, capped, 10)
        slower = [streamed[key] / resident[key] for key in ("seconds", "iteration_seconds")]
        rows.append([*peak_row(options, resident), "", "", ""])
        rows.append([*peak_row(capped, streamed), from_resident(bench)])
        rows[-1] += [f"{ratio:.2f}" for ratio in slower]
    more = ["Difference from resident", "Time / resident's", "For the iterations alone"]
    return markdown([*PEAKS, *more], rows)


def huge(bench: Bench) -> str:
    """1024³ voxels, with no --memory: the limit on the address space is all that it is told."""
    distances = {"source_to_axis": 2000.0, "source_to_detector": 3000.0}
    scan = bench.describe(
        "huge",
        geometry={"beam": "cone", "angles": [0, 90, 180, 270], **distances},
        detector={"rows": 1024, "columns": 1024, "column_pitch": 1.5},
        volume={"nx": 1024, "ny": 1024, "nz": 1024, "dx": 1.0, "dy": 1.0, "dz": 1.0},
    )
    bench.call("simulate", scan, "--phantom", "ball", "-o", "huge.npy")
    options = "--schedule s1 --lambda 1 --iterations 1"
    result = bench.reconstruct(
        scan, *options.split(), before=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9,) * 2)
    )
    middle = np.load(bench.folder / "x.npy", mmap_mode="r")[512]
    assert (middle > 0).mean() > 0.01, "the ball is missing"
    return markdown([*PEAKS, "Time, s"], [[*peak_row(options, result), f"{result['seconds']:.0f}"]])


def model(_: Bench) -> str:
    """Not a measurement: the arithmetic behind the table for 4096³ in docs/clusters.md."""
    side, views, network, rows = 4096, 2048, 10e9, []
    # Lengths are in voxels, and a row is as high as a voxel where it passes the axis.
    for beam, spread in (("parallel", 0.0), ("cone", side / 2**0.5 / (4 * side))):
        for ranks in (16, 64, 256):
            edges = np.linspace(-side / 2, side / 2, ranks + 1)
            shaded = np.stack([edges / (1 - spread), edges / (1 + spread)])
            low = np.clip(shaded.min(axis=0)[:-1] - 1, -side / 2, side / 2 - 1)
            high = np.clip(shaded.max(axis=0)[1:] + 1, 1 - side / 2, side / 2)
            common = (high[:-1] - low[1:]).clip(min=0)
            shared = common[:-1] + common[1:]
            row, plane = 4 * side * views, 4 * side * side
            held = 3 * plane * (side / ranks + 2) + 2 * row * (high - low).max()
            sent = row * shared.max() + 2 * plane
            figures = [f"{held / 1e9:.0f} GB", f"{sent / 1e9:.2f} GB", f"{sent / network:.2f} s"]
            rows.append([beam, str(ranks), *figures])
    return markdown(["Beam", "Ranks", "Memory per rank", "Sent per iteration", "Time"], rows)


if __name__ == "__main__":
    main(__doc__, peaks, accuracy, streaming, huge, model)
