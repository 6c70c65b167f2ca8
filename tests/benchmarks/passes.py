"""Time a pass of the default method for each kind of geometry, beside the last release."""

import math
import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from harness import ROOT, Bench, bench_for, command_line, flat_panel, markdown

RELEASE = "1a2825d"
# The flags that Linux lists for each instruction set.
INSTRUCTIONS = {"avx512": "avx512_vbmi2", "avx2": "avx2"}

Tables = Mapping[str, Mapping[str, object]]


@dataclass(frozen=True)
class Case:
    title: str
    tables: Tables
    passes: int
    options: tuple[object, ...] = ()


def scan(beam: str, views: int, across: int, slices: int) -> dict[str, dict[str, object]]:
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


def tilted(views: int, across: int, nod: float, roll: float) -> Tables:
    """A cube in a cone beam that is rolled about its central ray and raised out of the plane."""

    def turned(a: float, b: float, degrees: float) -> tuple[float, float]:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        return cos * a - sin * b, sin * a + cos * b

    def placed(x: float, y: float, z: float, angle: float) -> tuple[float, float, float]:
        z, x = turned(z, x, roll)
        y, z = turned(y, z, nod)
        return *turned(x, y, angle), z

    upright = [(0, -5 * across, 0), (0, 5 * across, 0), (2, 0, 0), (0, 0, 2)]
    vectors = [
        [number for x, y, z in upright for number in placed(x, y, z, 360 * view / views)]
        for view in range(views)
    ]
    return {
        "geometry": {"beam": "cone", "vectors": vectors},
        "detector": {"columns": across, "rows": across},
        "volume": scan("cone", views, across, across)["volume"],
    }


CASES = {
    "fan": Case("One slice of 512², fan, 60 views", scan("fan", 60, 512, 1), 10),
    "thin": Case("Two slices of 640², parallel, 60 views", scan("parallel", 60, 640, 2), 5),
    "stack": Case("64 slices of 512², parallel, 120 views", scan("parallel", 120, 512, 64), 2),
    "cone": Case("256³, cone, 30 views", scan("cone", 30, 256, 256), 3),
    "paper": Case("Paper size", flat_panel(1, 120), 2),
    "s2": Case("Paper size, S2", flat_panel(1, 120), 2, ("--schedule", "s2", "--min", "none")),
    "upright": Case("128³, cone, 30 views", tilted(30, 128, 0, 0), 10),
    "tilt": Case("The same, with 1° of tilt and of roll", tilted(30, 128, 1, 1), 2),
    "laminography": Case("The same, with 30° of tilt", tilted(30, 128, 30, 0), 2),
}


def build_release() -> Path:
    folder = ROOT / "target" / RELEASE
    if not (folder / "Cargo.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    command = ["cargo", "build", "--release", "--bin", "pdfw", "--target-dir", "target"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "target" / "release" / "pdfw"


def seconds_per_pass(bench: Bench, name: str) -> float:
    case = CASES[name]
    scan_file = bench.describe(name, **case.tables)
    if not (bench.folder / f"{name}.npy").exists():
        bench.call("simulate", scan_file, "--phantom", "torso", "-o", f"{name}.npy")
    options = ["--lambda", 4096, "--iterations", case.passes, *case.options]
    return float(bench.reconstruct(scan_file, *options)["iteration_seconds"]) / case.passes


def compare(old: Bench, new: Bench, names: list[str], rounds: int) -> str:
    """A shared machine's speed varies, so the programs take turns and each keeps its best time."""
    best = {}
    for name in names:
        times = [[seconds_per_pass(bench, name) for bench in (old, new)] for _ in range(rounds)]
        best[name] = [min(column) for column in zip(*times, strict=True)]
    rows = []
    for name, (before, now) in best.items():
        is_tilted = name in ("tilt", "laminography") and "upright" in best
        beside_upright = f"{now / best['upright'][1]:.1f}" if is_tilted else ""
        ratios = [f"{before / now:.1f}", beside_upright]
        rows.append([CASES[name].title, f"{before:.3f}", f"{now:.3f}", *ratios])
    return markdown(["A pass", "Release, s", "Now, s", "Sooner by", "Over upright"], rows)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--release", type=Path, help=f"the program of {RELEASE}, if it is built")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("cases", nargs="*", metavar="|".join(CASES))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    release = (arguments.release or build_release()).resolve()
    flags = Path("/proc/cpuinfo").read_text().split()
    with bench_for(arguments) as new:
        for instructions, flag in INSTRUCTIONS.items():
            if flag not in flags:
                print(f"This processor has no {instructions}.\n")
                continue
            os.environ["PDFW_SIMD"] = instructions
            names = arguments.cases or list(CASES)
            table = compare(replace(new, program=release), new, names, arguments.rounds)
            print(f"{instructions}, {new.threads} threads\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
