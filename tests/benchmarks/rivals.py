"""Time and memory to equal image error, beside other iterative programs.

Each peer runs at the best of a few settings; pdfw runs with none but the number of passes.
"""

from collections.abc import Sequence

from harness import Array, Bench, flat_panel, main, markdown, rmsd

PHOTONS = 200_000
PASSES = [1, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45]
HEADER = ["Peer", "Its best setting", "RMSD, HU", "Its time, s", "Its memory, MB"]
HEADER += ["pdfw's passes", "Time, s", "Memory, MB", "Speed-up"]


def scan_and_truth(bench: Bench, beam: str, scale: float, views: int) -> tuple[str, Array]:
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
    return scans[1], bench.load()


def error(bench: Bench, truth: Array) -> float:
    middle = slice(len(truth) // 4, -(len(truth) // 4))
    return rmsd(bench.load()[middle], truth[middle])


def compare(bench: Bench, peer: str, case: tuple[str, Array], settings: Sequence[str]) -> list[str]:
    scan, truth = case
    runs = [(bench.peer(peer, scan, *it.split()), error(bench, truth), it) for it in settings]
    for result, found, setting in runs:
        print(f"{peer} {setting}: {found:.1f} HU in {result['seconds']:.1f} s")
    theirs, target, setting = min(runs, key=lambda run: run[1])
    for passes in PASSES:
        ours = bench.reconstruct(scan, "--iterations", passes)
        if (reached := error(bench, truth)) <= target:
            break
    verdict = f"{theirs['seconds'] / ours['seconds']:.1f}"
    return [
        peer,
        f"`{setting}`",
        f"{target:.1f}",
        f"{theirs['seconds']:.1f}",
        f"{theirs['peak_bytes'] / 1e6:.0f} ({theirs['import_bytes'] / 1e6:.0f} on import)",
        str(passes),
        f"{ours['seconds']:.1f}",
        f"{ours['peak_bytes'] / 1e6:.0f}",
        verdict if reached <= target else f"a loss: stays at {reached:.1f} HU",
    ]


def rtk(bench: Bench) -> str:
    settings = [f"--alpha {alpha} --beta 1e3 --iterations 15" for alpha in ("3e4", "1e5")]
    case = scan_and_truth(bench, "cone", 0.25, 30)
    return markdown(HEADER, [compare(bench, "rtk-admm-tv", case, settings)])


def mbirjax(bench: Bench) -> str:
    settings = [f"--sharpness {sharpness} --iterations 15" for sharpness in (-1, 1)]
    case = scan_and_truth(bench, "cone", 0.25, 30)
    return markdown(HEADER, [compare(bench, "mbirjax", case, settings)])


def svmbir(bench: Bench) -> str:
    settings = [f"--sharpness {sharpness} --iterations 15" for sharpness in (1, 2, 3)]
    case = scan_and_truth(bench, "parallel", 0.5, 40)
    return markdown(HEADER, [compare(bench, "svmbir", case, settings)])


if __name__ == "__main__":
    main(__doc__, rtk, mbirjax, svmbir)
