"""Measure the figures in docs/memory.md, and print each beside its target.

    cargo build --release
    python tests/benchmarks/memory.py [peaks] [accuracy] [streaming] [huge] [model]

It needs Linux, numpy, and 16 GB of disk for `huge`. Peaks are the resident memory of the whole
process, as the kernel reports it to GNU time. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

TARGET = Path(__file__).resolve().parents[2] / "target"
S2 = "--lambda 4096 --schedule s2"
UNBOUNDED = f"{S2} --min none"
HUGE_SCAN = """version = 1
[projections]
file = "projections.npy"
[geometry]
beam = "cone"
source_to_axis = 2000.0
source_to_detector = 3000.0
angles = { step = 90.0, count = 4 }
[detector]
rows = 1024
columns = 1024
column_pitch = 1.5
[volume]
nx = 1024
ny = 1024
nz = 1024
dx = 1.0
dy = 1.0
dz = 1.0
"""


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    peak: int
    volume: Path


@dataclass
class Bench:
    pdfw: Path
    folder: Path
    threads: int
    misses: list[str] = field(default_factory=list)

    def call(self, arguments: str, cap: int | None = None) -> tuple[dict[str, Any], int]:
        """Run pdfw, with at most `cap` bytes of address space; return its JSON and its peak."""

        def limit() -> None:
            if cap is not None:
                resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

        # A child of this process would start with this process's peak as its own.
        timed = ["time", "--format=%M", "--output=peak", str(self.pdfw), "--json", "--quiet"]
        done = subprocess.run(
            timed + arguments.split(),
            cwd=self.folder,
            preexec_fn=limit,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode != 0:
            sys.exit(f"pdfw {arguments}\n{done.stderr}")
        return json.loads(done.stdout), 1024 * int((self.folder / "peak").read_text())

    def scan(self, size: str) -> str:
        if not (self.folder / size).exists():
            self.call(f"demo --size {size} -o {size} --photons 1e5 --algorithm fbp --device cpu")
        return f"{size}/scan.toml"

    def reconstruct(self, scan: str, options: str, name: str = "x", cap: int | None = None) -> Run:
        machine = f"--device cpu --threads {self.threads}"
        summary, peak = self.call(f"reconstruct {scan} {options} {machine} -o {name}.npy", cap)
        return Run(summary, peak, self.folder / f"{name}.npy")

    def expect(self, what: str, value: float, most: float, least: float = 0.0) -> None:
        verdict = "ok" if least <= value <= most else "MISSED"
        print(f"{what:<66}{value:>10.4g}   {least:g} to {most:<7g} {verdict}", flush=True)
        if verdict != "ok":
            self.misses.append(what)

    def expect_peak(self, what: str, run: Run, most_mb: float) -> None:
        plan = run.summary["plan"]
        self.expect(f"{what}, {plan['layout']}: peak in MB", run.peak / 1e6, most_mb)
        self.expect("    plan / peak", plan["host_bytes"] / run.peak, 1.15, least=1.0)


def difference(found: Run, expected: Run) -> float:
    """The norm of the difference, relative to that of the expected volume."""
    ours, theirs = (np.load(run.volume).astype(np.float64) for run in (found, expected))
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))


def peaks(bench: Bench) -> None:
    """The peak does not depend on the number of iterations."""
    scan = bench.scan("paper")

    def measure(what: str, options: str, most_mb: float, name: str = "x") -> Run:
        run = bench.reconstruct(scan, f"{options} --iterations 3", name)
        bench.expect_peak(what, run, most_mb)
        return run

    resident = measure("S2", UNBOUNDED, 400, "resident")
    measure("S1", "--lambda 4096 --schedule s1", 300)
    lean = measure("S2 in 310MB", f"{UNBOUNDED} --memory 310MB", 310)
    bench.expect("    difference from Algorithm 1's iterate", difference(lean, resident), 1e-3)
    measure("S2 in 250MB", f"{UNBOUNDED} --memory 250MB", 250)


def accuracy(bench: Bench) -> None:
    """16-bit z against float, by the RMSD from a long run. At half size, for time's sake."""
    scan = bench.scan("half")
    bench.reconstruct(scan, "--lambda 4096 --min none --iterations 100", "converged")
    options = f"{UNBOUNDED} --iterations 100 --reference converged.npy --layout"
    floats, coded = (
        bench.reconstruct(scan, f"{options} {layout}").summary["rmsd"]
        for layout in ("lean", "compact")
    )
    what = f"half size, RMSD in HU with 16-bit z / with float: {coded:.3f} / {floats:.3f}"
    bench.expect(what, coded / floats, 1.05)


def streaming(bench: Bench) -> None:
    """Timed, so nothing else should be running."""
    scan = bench.scan("paper")
    for name, schedule in (("S2", S2), ("default schedule", "--lambda 4096")):
        options = f"{schedule} --iterations 5"
        resident = bench.reconstruct(scan, options, "resident")
        streamed = bench.reconstruct(scan, f"{options} --memory 96MB")
        bench.expect_peak(name, resident, 500)
        bench.expect_peak(f"{name} in 96MB", streamed, 96)
        bench.expect("    difference from resident", difference(streamed, resident), 1e-3)
        for what, key in (("whole run", "seconds"), ("iterations alone", "iteration_seconds")):
            slow, fast = streamed.summary[key], resident.summary[key]
            bench.expect(f"    {what}: {slow:.1f} s / {fast:.1f} s", slow / fast, 2.0)


def huge(bench: Bench) -> None:
    """1024³ voxels, with no --memory: the limit on the address space is all that it is told."""
    (bench.folder / "huge.toml").write_text(HUGE_SCAN)
    bench.call("simulate huge.toml --phantom ball -o projections.npy")
    run = bench.reconstruct("huge.toml", "--lambda 1 --schedule s1 --iterations 1", cap=10**9)
    bench.expect_peak(f"1024³ under RLIMIT_AS = 1 GB, {run.summary['seconds']:.0f} s", run, 1000)
    middle = np.load(run.volume, mmap_mode="r")[512]
    bench.expect(
        "    part of the middle slice that is positive", float((middle > 0).mean()), 1, 0.01
    )


def model(_: Bench) -> None:
    """Not a measurement: the arithmetic behind the table for 4096³ in docs/clusters.md."""
    side, views, network = 4096, 2048, 10e9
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
            print(f"| {beam} | {ranks} | {held / 1e9:.0f} GB | {sent / 1e9:.2f} GB ", end="")
            print(f"| {sent / network:.2f} s |")


def main() -> None:
    parts: dict[str, Callable[[Bench], None]] = {
        part.__name__: part for part in (peaks, accuracy, streaming, huge, model)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--pdfw", type=Path, default=TARGET / "release" / "pdfw")
    parser.add_argument("--folder", type=Path, default=TARGET, help="on a disk, for the files")
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        bench = Bench(arguments.pdfw.resolve(), Path(folder), arguments.threads)
        for name in arguments.parts or parts:
            parts[name](bench)
    sys.exit(1 if bench.misses else 0)


if __name__ == "__main__":
    main()
