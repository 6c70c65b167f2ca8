"""Time and memory to equal image error, beside other iterative programs.

Each peer runs at the best setting of a sweep, which goes on until the best is inside it. pdfw runs
with no setting but the number of passes.
"""

import re
from collections.abc import Callable

import numpy as np
from harness import DATA, Array, Bench, Result, flat_panel, main, markdown, rmsd

PHOTONS = 200_000
PEER_ITERATIONS = 10
# A scan file, the truth, and what the table calls them.
Case = tuple[str, Array, str]
PASSES = [1, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45]
HEADER = ["Peer", "Scan", "Its best setting", "RMSD", "Its time, s", "Its memory, MB"]
HEADER += ["pdfw's passes", "Time, s", "Memory, MB", "Speed-up"]


def scan_and_truth(bench: Bench, beam: str, scale: float, views: int) -> Case:
    """The truth is the FBP of 12 times the views, without noise, in the slices that all see."""
    scans = []
    for name, count, noise in [("dense", 12 * views, []), (beam, views, ["--photons", PHOTONS])]:
        tables = flat_panel(scale, count)
        if beam == "parallel":
            size = {"column_pitch": tables["volume"]["dx"], "row_pitch": tables["volume"]["dz"]}
            counts = {"columns": tables["volume"]["nx"], "rows": tables["volume"]["nz"]}
            tables["geometry"] = {"beam": beam, "angles": [180 * n / count for n in range(count)]}
            tables["detector"] = size | counts
        (bench.folder / f"{name}.npy").unlink(missing_ok=True)
        scans.append(bench.describe(name, **tables))
        bench.call("simulate", scans[-1], *noise, "-o", f"{name}.npy")
    bench.reconstruct(scans[0], "--algorithm", "fbp")
    return scans[1], bench.load(), f"Torso, {beam}"


def walnut(bench: Bench) -> Case:
    """Its middle 32 rows, from 30 views. The truth is the FDK of all 240."""
    text = re.sub(r"(?m)^(nz|rows) = \d+", r"\1 = 32", (DATA / "walnut/scan.toml").read_text())
    text = re.sub(r"(?m)^flip_rows.*", "", text)
    rows = np.load(DATA / "walnut/projections.npy")[:, 143:111:-1].astype(np.float32)
    (bench.folder / "walnut.toml").write_text(text)
    np.save(bench.folder / "projections.npy", rows)
    bench.reconstruct("walnut.toml", "--algorithm", "fbp")
    sparse = text.replace("step = 1.5, count = 240", "step = 12.0, count = 30")
    (bench.folder / "walnut.toml").write_text(sparse)
    np.save(bench.folder / "projections.npy", rows[::8])
    return "walnut.toml", bench.load(), "Walnut"


def error(bench: Bench, truth: Array) -> float:
    middle = slice(len(truth) // 4, -(len(truth) // 4))
    return rmsd(bench.load()[middle], truth[middle])


def compare(bench: Bench, peer: str, case: Case, setting_at: Callable[[int], str]) -> list[str]:
    """`setting_at` gives the peer's options for each step of the sweep, which starts at 0."""
    scan, truth, title = case
    runs: dict[int, tuple[Result, float]] = {}
    best = 0
    while untried := [step for step in (best, best + 1, best - 1) if step not in runs]:
        setting = setting_at(untried[0])
        result = bench.peer(peer, scan, *setting.split(), "--iterations", PEER_ITERATIONS)
        runs[untried[0]] = result, error(bench, truth)
        print(
            f"{peer} {setting}: {runs[untried[0]][1]:.3g} in {result['seconds']:.1f} s", flush=True
        )
        best = min(runs, key=lambda step: runs[step][1])
    (theirs, target), setting = runs[best], setting_at(best)
    for passes in PASSES:
        ours = bench.reconstruct(scan, "--iterations", passes)
        if (reached := error(bench, truth)) <= target:
            break
    verdict = f"{theirs['seconds'] / ours['seconds']:.1f}"
    row = [
        peer,
        title,
        f"`{setting}`",
        f"{target:.3g}",
        f"{theirs['seconds']:.1f}",
        f"{theirs['peak_bytes'] / 1e6:.0f} ({theirs['import_bytes'] / 1e6:.0f} on import)",
        str(passes),
        f"{ours['seconds']:.1f}",
        f"{ours['peak_bytes'] / 1e6:.0f}",
        verdict if reached <= target else f"a loss: stays at {reached:.3g}",
    ]
    print(*row, sep=" | ", flush=True)
    return row


def rtk(bench: Bench) -> str:
    def beside(case: Case, alpha: float, beta: float) -> list[str]:
        return compare(
            bench, "rtk-admm-tv", case, lambda step: f"--alpha {alpha * 3**step:.3g} --beta {beta}"
        )

    torso = beside(scan_and_truth(bench, "cone", 0.5, 60), 1e5, 1e3)
    return markdown(HEADER, [torso, beside(walnut(bench), 0.03, 3)])


def sharpness(first: int) -> Callable[[int], str]:
    return lambda step: f"--sharpness {first + step}"


def mbirjax(bench: Bench) -> str:
    torso = compare(bench, "mbirjax", scan_and_truth(bench, "cone", 0.5, 60), sharpness(2))
    return markdown(HEADER, [torso, compare(bench, "mbirjax", walnut(bench), sharpness(0))])


def svmbir(bench: Bench) -> str:
    case = scan_and_truth(bench, "parallel", 0.5, 40)
    return markdown(HEADER, [compare(bench, "svmbir", case, sharpness(2))])


if __name__ == "__main__":
    main(__doc__, rtk, mbirjax, svmbir)
