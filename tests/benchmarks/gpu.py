"""Counts what the GPU kernels do at paper size, on the simulated driver. It is a model.

    tests/cuda/simulate.sh python tests/benchmarks/gpu.py [PDFW] [--flat] [--arch sm_86]

The simulation counts how often each line of the PTX runs in a sample of each launch's blocks.
`ptxas` and `nvdisasm` (PyPI's nvidia-cuda-nvcc-cu12 and nvidia-cuda-nvdisasm) then give the machine
instructions of each line. Both must be on the PATH. It fails if a kernel misses its target, or
if the figure that `pdfw selftest` uses for it is out of date. The cache and the multiprocessors are
those of an RTX 3060.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
PTX = ROOT / "host/src/backend/cuda/kernels.ptx"
WARP, SECTOR_BYTES = 32, 32
TIMING = ROOT / "host/src/selftest/timing.rs"
# An RTX 3060, whose memory moves 1.7 bytes in the time of 30 instructions.
CARD = {"CACHE": str(3 << 20), "MULTIPROCESSORS": "28"}
PILLAR = """
    projections = { file = "b.npy", values = "line-integrals" }
    detector = { columns = 1024, rows = 1024, column_pitch = 1.5, row_pitch = 1.5 }
    volume = { nx = 64, ny = 64, nz = 1024, dx = 1.0, dy = 1.0, dz = 1.0, centre = [256, 256, 0] }
    [geometry]
    beam = "cone"
    source_to_axis = 3072.0
    source_to_detector = 4608.0
    angles = { start = 12.0, step = 30.0, count = 12 }
"""
SOLVE = "reconstruct scan.toml --lambda 1 --init zero"


class Scan(NamedTuple):
    """The paper's scanner, with the views of one of the default method's subsets."""

    shape: str
    views: int = 12
    columns: int = 888
    rows: int = 64
    width: int = 512
    slices: int = 90
    roll: float = 0.0

    def write(self, folder: Path) -> None:
        np.save(folder / "b.npy", np.zeros((self.views, self.rows, self.columns), np.float32))
        (folder / "scan.toml").write_text(f"""
            projections = {{ file = "b.npy", values = "line-integrals" }}
            [geometry]
            beam = "cone"
            source_to_axis = 541.0
            source_to_detector = 949.075
            angles = {{ start = 12.0, step = {360 / self.views}, count = {self.views} }}
            [detector]
            shape = "{self.shape}"
            columns = {self.columns}
            rows = {self.rows}
            column_pitch = 1.0239
            row_pitch = 1.096436
            roll = {self.roll}
            [volume]
            nx = {self.width}
            ny = {self.width}
            nz = {self.slices}
            dx = 0.9765625
            dy = 0.9765625
            dz = 0.625
        """)


class Case(NamedTuple):
    name: str
    kernels: str
    counts: Counter[str]
    unit: str
    units: int
    target: float


class Block(NamedTuple):
    """Machine instructions that run together, and the line of PTX that each came from."""

    texts: list[str]
    lines: list[int]


def disassemble(architecture: str, folder: Path) -> dict[str, list[Block]]:
    cubin = folder / "kernels.cubin"
    subprocess.run(["ptxas", "-lineinfo", "-arch", architecture, PTX, "-o", cubin], check=True)
    listing = subprocess.run(["nvdisasm", "-c", "-gp", cubin], check=True, capture_output=True)
    kernels: dict[str, list[Block]] = {}
    blocks, line = [], 0
    for text in listing.stdout.decode().splitlines():
        if name := re.match(r"\.text\.(\w+):", text):
            blocks = kernels[name[1]] = [Block([], [])]
        elif source := re.search(r'ptx_txt", line (\d+)', text):
            line = int(source[1])
        elif text.endswith(":"):
            blocks.append(Block([], []))
        elif instruction := re.match(r"\s+/\*[0-9a-f]+\*/\s+(.*);", text):
            blocks[-1].texts.append(instruction[1])
            blocks[-1].lines.append(line)
            if re.search(r"\b(BRA|BRX|EXIT|RET)\b", instruction[1]):
                blocks.append(Block([], []))
    return kernels


def executions(blocks: list[Block], counts: Counter[str]) -> Iterator[tuple[int, Block]]:
    """How often warps run each block. The median ignores what ptxas has moved in from elsewhere."""
    for block in blocks:
        runs = [counts[key] for line in block.lines if (key := f"line.{line}") in counts]
        if runs:
            yield statistics.median_high(runs), block


def simulate(pdfw: Path, scan: Scan, command: str, blocks: int, folder: Path) -> Counter[str]:
    """Runs that many blocks of each launch, so the volume that it writes is wrong."""
    scan.write(folder)
    return counted(pdfw, command, folder, SAMPLE=str(blocks))


def traffic(pdfw: Path, folder: Path) -> float:
    """The bytes for each voxel and view that miss the cache, in one of the launches for 1,024³."""
    (folder / "scan.toml").write_text(PILLAR)
    np.save(folder / "volume.npy", np.ones((1024, 64, 64), np.float32))
    np.save(folder / "b.npy", np.zeros((12, 1024, 1024), np.float32))
    counts = counted(pdfw, "project volume.npy --scan scan.toml", folder, MISSES="yes")
    return counts["kernel.project.missed_bytes"] / (1024 * 64 * 64 * 12)


def counted(pdfw: Path, command: str, folder: Path, **settings: str) -> Counter[str]:
    report = folder / "report.json"
    settings |= {"REPORT": str(report), "PTX": str(PTX), **CARD}
    environment = os.environ | {f"SIMULATED_CUDA_{name}": it for name, it in settings.items()}
    words = [pdfw, *command.split(), "--device", "cuda", "-o", "x.npy"]
    run = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return Counter(json.loads(report.read_text()))


def cases(pdfw: Path, scan: Scan, one_pass: Counter[str], folder: Path) -> list[Case]:
    voxels, pixels = scan.width**2 * scan.slices, scan.views * scan.columns * scan.rows
    pair, pairs = "voxel and view", voxels * scan.views
    dense = scan._replace(views=120)
    tilted = scan._replace(shape="flat", roll=1.0)
    forward, back, fbp = (
        "project volume.npy --scan scan.toml",
        "backproject scan.toml",
        "reconstruct scan.toml --algorithm fbp",
    )
    np.save(folder / "volume.npy", np.ones((scan.slices, scan.width, scan.width), np.float32))

    def run(scan: Scan, command: str, blocks: int) -> Counter[str]:
        return simulate(pdfw, scan, command, blocks, folder)

    fdk, subsets = run(dense, fbp, 3), one_pass["kernel.filter_rows.launches"]
    tilted_fdk = run(tilted._replace(views=120), fbp, 16)
    return [
        Case("A", "project", run(scan, forward, 24), pair, pairs, 50),
        Case("Aᵀ", "backproject_cone", run(scan, back, 80), pair, pairs, 50),
        Case("FDK", "backproject", fdk, pair, 10 * pairs, 25),
        Case("A, tilted", "project interpolate", run(tilted, forward, 24), pair, pairs, 2 * 37),
        Case("Aᵀ, tilted", "spread backproject_cone", run(tilted, back, 160), pair, pairs, 2 * 32),
        Case("FDK, tilted", "spread backproject", tilted_fdk, pair, 10 * pairs, 2 * 24),
        Case("Regulariser", "update_z", one_pass, "voxel", subsets * voxels, 180),
        Case("Row filter", "filter_rows", fdk, "multiply-add", 10 * pixels * scan.columns, 1.5),
    ]


def default_pass(pdfw: Path, scan: Scan, folder: Path) -> Counter[str]:
    """What a second pass over 120 views adds. A tiny detector saves time."""
    tiny = scan._replace(views=120, columns=8, rows=8)
    one, two = (simulate(pdfw, tiny, f"{SOLVE} --iterations {n}", 1, folder) for n in (1, 2))
    two.subtract(one)
    return two


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pdfw", nargs="?", type=Path, default=ROOT / "target/debug/pdfw")
    parser.add_argument("--arch", default="sm_86")
    parser.add_argument("--flat", action="store_true", help="a flat detector in place of the arc")
    parser.add_argument("--listing", type=Path, help="a file for the machine code, with its counts")
    options = parser.parse_args()
    pdfw, scan = options.pdfw.resolve(), Scan("flat" if options.flat else "arc")
    stated = dict(re.findall(r"const (\w+): f64 = (.*);", TIMING.read_text()))
    is_as_stated = options.arch == "sm_86" and not options.flat
    listing, faults = [], []
    print("| Work | Kernel | For each | Instructions | In PTX | Active lanes", end=" ")
    print("| Bytes of sectors | Shared-memory cycles |\n" + "|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as name:
        kernels = disassemble(options.arch, Path(name))
        one_pass = default_pass(pdfw, scan, Path(name))
        for case in cases(pdfw, scan, one_pass, Path(name)):
            names = case.kernels.split()
            blocks = [block for it in names for block in executions(kernels[it], case.counts)]
            machine = WARP * sum(runs * len(block.texts) for runs, block in blocks) / case.units
            ptx, lanes, sectors, shared = (
                sum(case.counts[f"kernel.{it}.{what}"] for it in names) / case.units
                for what in ["instructions", "active_lanes", "sectors", "shared_cycles"]
            )
            print(f"| {case.name} | `{'`, `'.join(names)}` | {case.unit} | {machine:.3g}", end=" ")
            print(f"| {WARP * ptx:.3g} | {lanes / ptx / WARP:.0%}", end=" ")
            print(f"| {SECTOR_BYTES * sectors:.2g} | {shared:.2g} |")
            if machine > case.target:
                faults.append(f"{case.name} is over its target of {case.target}")
            figure = stated.get(case.kernels.upper()) if is_as_stated else None
            if figure and abs(float(figure) / machine - 1) > 0.05:
                faults.append(f"{TIMING.name} is out of date for {case.name}")
            for runs, block in blocks:
                each = WARP * runs / case.units
                listing += [f"# {case.name}: {each:.4f} × {len(block.texts)}", *block.texts]
        missed = traffic(pdfw, Path(name))
    print(f"\nAt 1,024³, A moves {missed:.2f} bytes of the device's memory for each voxel and view")
    if missed > 1.7:
        faults.append("A is bound by the memory")
    launches = {key.split(".")[1]: n for key, n in (+one_pass).items() if key.endswith(".launches")}
    print(f"\nA default pass has {one_pass['calls.cuLaunchKernel']} launches", end=" ")
    print(f"and {one_pass['calls.cuStreamSynchronize']} synchronisations: {launches}")
    if options.listing:
        options.listing.write_text("\n".join(listing))
    print(*faults, sep="\n", file=sys.stderr)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
