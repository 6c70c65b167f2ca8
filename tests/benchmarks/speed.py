"""Time pdfw beside RTK, at ten times the size, and against this processor's limits."""

import os
import subprocess
import sys

from harness import Bench, flat_panel, main, markdown

VIEWS = 120
ROUNDS = 2
# With no bound nothing is exactly zero, so no tile of the image is skipped.
S2 = ["--schedule", "s2", "--lambda", 4096, "--min", "none"]
LIMITS = """
import time, numpy as np
from concurrent.futures import ThreadPoolExecutor
def best(work):
    def once():
        began = time.perf_counter(); work(); return time.perf_counter() - began
    return min(once() for _ in range(5))
threads = {threads}
matrix = np.ones((3072, 3072), np.float32)
arrays = [np.ones(1 << 26, np.float32) for _ in range(threads)]
with ThreadPoolExecutor(threads) as pool:
    sweep = best(lambda: list(pool.map(lambda array: np.negative(array, out=array), arrays)))
print(2 * 3072**3 / best(lambda: matrix @ matrix), threads * 2**29 / sweep)
"""


def simulated(bench: Bench, name: str, scale: float, slices: int = 90) -> str:
    scan = bench.describe(name, **flat_panel(scale, VIEWS, slices))
    if not (bench.folder / f"{name}.npy").exists():
        bench.call("simulate", scan, "--phantom", "torso", "-o", f"{name}.npy")
    return scan


def iteration_seconds(bench: Bench, scan: str, iterations: int, *options: object) -> float:
    result = bench.reconstruct(scan, *options, "--iterations", iterations)
    return float(result["iteration_seconds"]) / iterations


def rtk(bench: Bench) -> str:
    """A shared machine's speed varies, so the programs take turns and each keeps its best time."""
    scan, rounds = simulated(bench, "paper", 1), []
    for _ in range(ROUNDS):
        pair = bench.peer("rtk-pair", scan)["seconds"]
        s2 = iteration_seconds(bench, scan, 10, *S2)
        default = iteration_seconds(bench, scan, 5, *S2[2:])
        fdk = bench.peer("rtk-fdk", scan)["seconds"]
        ours = bench.reconstruct(scan, "--algorithm", "fbp")
        whole = bench.reconstruct(scan)["seconds"]
        rounds.append([pair, s2, default, fdk, ours["fbp_seconds"], ours["seconds"], whole])
    pair, s2, default, fdk, in_memory, with_files, whole = map(min, zip(*rounds, strict=True))
    rows = [
        ("A whole reconstruction with no options, beside RTK's FDK", whole, fdk),
        ("An S2 iteration, beside RTK's forward and back pair", s2, pair),
        ("A pass of the default schedule, beside the same", default, pair),
        ("FDK, from data in memory to a volume in memory", in_memory, fdk),
        ("FDK, with pdfw also reading and writing its files", with_files, fdk),
    ]
    table = [[name, f"{we:.2f}", f"{they:.1f}", f"{they / we:.3g}"] for name, we, they in rows]
    return markdown(["", "pdfw, s", "RTK, s", "Ratio"], table)


def scaling(bench: Bench) -> str:
    rows = []
    for name, scale, slices, iterations in [("paper", 1, 90, 10), ("tenfold", 2, 113, 2)]:
        seconds = iteration_seconds(bench, simulated(bench, name, scale, slices), iterations, *S2)
        across, high = 512 * scale, slices * scale
        each = 1e9 * seconds / (across * across * high * VIEWS)
        rows.append([f"{across} × {across} × {high}", f"{seconds:.2f}", f"{each:.3f}"])
    return markdown(["Voxels", "An S2 iteration, s", "Per voxel and view, ns"], rows)


def limits(bench: Bench) -> str:
    seconds = iteration_seconds(bench, simulated(bench, "paper", 1), 10, *S2)
    environment = {key: it for key, it in os.environ.items() if not key.startswith("OPENBLAS")}
    environment["OPENBLAS_NUM_THREADS"] = str(bench.threads)
    command = [sys.executable, "-c", LIMITS.format(threads=bench.threads)]
    flops, bandwidth = map(float, subprocess.check_output(command, env=environment).split())

    voxels, pixels, stacks = 512 * 512 * 90, 888 * 64 * VIEWS, 512 * 512 * VIEWS
    # Each way, a stack's 64 rows take a multiply-add for each of about 3.1 columns and 2 slices.
    # The stencil takes a difference and a sum for each of 26 neighbours.
    needed_flops = 2 * stacks * 64 * (3.1 + 2) * 2 + voxels * 26 * 2
    # x̄ is read twice and written, z is read twice and written, and x is read and written.
    # t is read twice and written, and b is read.
    needed_bytes = 4 * (8 * voxels + 4 * pixels)
    rows = [
        ("Arithmetic, GFLOP/s", needed_flops, flops, "a matrix product in OpenBLAS"),
        ("Memory, GB/s", needed_bytes, bandwidth, "negating large arrays in place"),
    ]
    table = []
    for name, need, most, how in rows:
        rate = need / seconds
        table.append([name, f"{rate / 1e9:.1f}", f"{most / 1e9:.0f} ({how})", f"{rate / most:.0%}"])
    return markdown(["", "An S2 iteration's useful work", "Limit", "Share"], table)


if __name__ == "__main__":
    main(__doc__, rtk, scaling, limits)
