"""What the benchmarks share: running pdfw and its peers, and printing tables.

They need Linux, GNU time and the packages in requirements.txt.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
PAPER_PROBLEM = ["--lambda", 4096, "--neighbours", 13, "--min", "none", "--init", "fbp"]
CONVERGED_AFTER = 3000

Array = NDArray[np.float32]
Result = dict[str, Any]


@dataclass(frozen=True)
class Bench:
    """The program, and a folder that commands run in."""

    program: Path
    folder: Path
    threads: int
    device: str

    def call(self, *words: object, before: Callable[[], None] | None = None) -> Result:
        """pdfw's JSON, with the peak resident memory of its process as `peak_bytes`."""
        print("pdfw", *words, file=sys.stderr)
        # A child of this process would start with this process's peak as its own.
        timed = ["time", "--format=%M", "--output=peak", self.program, "--json", "--quiet"]
        result = self._json([*timed, *words], before)
        return {**result, "peak_bytes": 1024 * int((self.folder / "peak").read_text())}

    def reconstruct(
        self,
        scan: object,
        *options: object,
        output: str = "x.npy",
        before: Callable[[], None] | None = None,
    ) -> Result:
        machine = ["--device", self.device, "--threads", self.threads]
        return self.call("reconstruct", scan, *options, *machine, "-o", output, before=before)

    def peer(self, name: str, scan: object, *options: object) -> Result:
        """Leaves the peer's volume in x.npy."""
        print(name, *options, file=sys.stderr)
        script = [sys.executable, Path(__file__).with_name("peers.py"), name, scan]
        return self._json([*script, "--threads", self.threads, *options, "-o", "x.npy"])

    def load(self, name: str = "x.npy") -> Array:
        volume: Array = np.load(self.folder / name)
        return volume

    def demo(self, size: str) -> str:
        """The scan file of a demo. Its FDK lies beside it, as volume.npy."""
        if not (self.folder / size).exists():
            self.call("demo", "--size", size, "-o", size, "--algorithm", "fbp")
        return f"{size}/scan.toml"

    def converged(self, size: str) -> tuple[str, float]:
        """The minimiser of the paper's problem for a demo, by LALM, and its cost."""
        volume, cost = f"{size}/converged.npy", self.folder / size / "least-cost"
        if not cost.exists():
            lalm = ["--algorithm", "lalm", "--iterations", CONVERGED_AFTER]
            result = self.reconstruct(self.demo(size), *PAPER_PROBLEM, *lalm, output=volume)
            cost.write_text(str(result["cost"]))
        return volume, float(cost.read_text())

    def describe(self, name: str, **tables: Mapping[str, object]) -> str:
        """Write a scan file whose projections are NAME.npy."""
        lines = ["version = 1", "[projections]", f'file = "{name}.npy"']
        for table, entries in tables.items():
            lines += [f"[{table}]", *(f"{key} = {json.dumps(it)}" for key, it in entries.items())]
        (self.folder / f"{name}.toml").write_text("\n".join(lines) + "\n")
        return f"{name}.toml"

    def _json(self, words: Iterable[object], before: Callable[[], None] | None = None) -> Result:
        command = list(map(str, words))
        done = subprocess.run(
            command, cwd=self.folder, preexec_fn=before, capture_output=True, text=True, check=False
        )
        if done.returncode != 0:
            sys.exit(f"{' '.join(command)}\n{done.stderr}")
        result: Result = json.loads(done.stdout)
        return result


def flat_panel(scale: float, views: int, slices: int = 90) -> dict[str, dict[str, object]]:
    """The paper's scanner with a flat panel, and `scale` times as many pixels and voxels across."""
    return {
        "geometry": {
            "beam": "cone",
            "source_to_axis": 541.0,
            "source_to_detector": 949.075,
            "angles": [360 * view / views for view in range(views)],
        },
        "detector": {
            "columns": round(888 * scale),
            "rows": round(64 * scale * slices / 90),
            "column_pitch": 1.0239 / scale,
            "row_pitch": 1.096436 / scale,
        },
        "volume": {
            "nx": round(512 * scale),
            "ny": round(512 * scale),
            "nz": round(slices * scale),
            "dx": 0.9765625 / scale,
            "dy": 0.9765625 / scale,
            "dz": 0.625 / scale,
        },
    }


def unit_scan(beam: str, views: int, across: int, slices: int) -> dict[str, dict[str, object]]:
    """Voxels of side 1, and pixels that are as large at the axis."""
    turn = 180 if beam == "parallel" else 360
    geometry: dict[str, object] = {"beam": beam, "angles": [turn * n / views for n in range(views)]}
    pitch = 1.0
    if beam != "parallel":
        geometry |= {"source_to_axis": 5.0 * across, "source_to_detector": 10.0 * across}
        pitch = 2.0
    row_pitch = pitch if beam == "cone" else 1.0
    return {
        "geometry": geometry,
        "detector": {
            "columns": across,
            "rows": slices,
            "column_pitch": pitch,
            "row_pitch": row_pitch,
        },
        "volume": {"nx": across, "ny": across, "nz": slices, "dx": 1.0, "dy": 1.0, "dz": 1.0},
    }


def cylinder(shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """The pixels of a slice that lie inside the circle that touches its sides."""
    y, x = (np.linspace(-1, 1, count) for count in shape[-2:])
    inside: NDArray[np.bool_] = np.hypot(y[:, None], x[None, :]) <= 1
    return inside


def rmsd(found: Array, expected: Array) -> float:
    apart = (found - expected)[:, cylinder(expected.shape)]
    return float(np.sqrt(np.mean(np.square(apart, dtype=np.float64))))


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def build() -> Path:
    command = ["cargo", "build", "--release", "--bin", "pdfw", "--message-format", "json"]
    built = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    programs = (json.loads(line).get("executable") for line in built.stdout.splitlines())
    return Path(next(filter(None, programs)))


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--device", default="cpu", help="for pdfw's reconstructions")
    parser.add_argument("--pdfw", type=Path, help="the program, if it is built already")
    parser.add_argument("--keep", type=Path, help="a folder to work in, and to leave the files in")
    return parser


@contextmanager
def bench_for(arguments: argparse.Namespace) -> Iterator[Bench]:
    program = (arguments.pdfw or build()).resolve()
    (ROOT / "target").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as temporary:
        folder = (arguments.keep or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        yield Bench(program, folder, arguments.threads, arguments.device)


def main(description: str | None, *parts: Callable[[Bench], str]) -> None:
    """Run the parts that the command line names, or all, and print what they return."""
    by_name = {part.__name__: part for part in parts}
    parser = command_line(description)
    parser.add_argument("parts", nargs="*", metavar="|".join(by_name))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(by_name):
        parser.error(f"there is no part {unknown.pop()}")
    with bench_for(arguments) as bench:
        for name in arguments.parts or by_name:
            print(by_name[name](bench), flush=True)
