"""Repeat the paper's experiment: Table 1, Figure 1 and Figure 2.

    python tests/benchmarks/paper.py --size half --table-size paper -o paper

It needs Linux or macOS, numpy and matplotlib, and builds pdfw with cargo unless --pdfw names it.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
SIZES = ["small", "half", "paper"]
PROBLEM = ["--lambda", "4096", "--neighbours", "13", "--min", "none", "--init", "fbp"]
WINDOW = (800, 1200)
MARKED_ITERATIONS = [20, 100, 500]


@dataclass(frozen=True)
class Method:
    """A row of Table 1, and a curve of Figure 2."""

    name: str
    label: str
    options: list[str]
    arrays: tuple[int, int, int]
    printed_gb: float


METHODS = [
    Method("lalm", "LALM", ["--algorithm", "lalm"], (4, 2, 2), 3.02),
    Method("pdcp", "PDCP", ["--algorithm", "pdcp"], (2, 1, 2), 1.60),
    Method("s2", "PDFW, S2 (θ = 1)", ["--schedule", "s2"], (3, 0, 2), 0.47),
    Method("s1", "PDFW, S1 (θ = 0)", ["--schedule", "s1"], (2, 0, 2), 0.38),
]


@dataclass(frozen=True)
class Pdfw:
    """The program, with the options that every run shares."""

    program: Path
    shared: list[str]

    def run(self, *words: object) -> dict[str, Any]:
        """The command's result, with the peak resident memory of its process as peak_bytes."""
        print("pdfw", *words, file=sys.stderr)
        command = [str(self.program), *map(str, words), *self.shared, "--json", "--quiet"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            sys.exit(f"pdfw ended with status {os.waitstatus_to_exitcode(status)}")
        unit = 1 if sys.platform == "darwin" else 1024
        return {**json.loads(output), "peak_bytes": usage.ru_maxrss * unit}

    def simulate(self, size: str, folder: Path) -> None:
        """Leave scan.toml in the folder, and its FDK as volume.npy."""
        self.run("demo", "--size", size, "--algorithm", "fbp", "-o", folder)

    def solve(self, volume: Path, iterations: int, *options: object) -> dict[str, Any]:
        """Solve the paper's problem for the scan that lies beside the volume."""
        scan = volume.with_name("scan.toml")
        settings = [*PROBLEM, "--layout", "resident", "--iterations", iterations, *options]
        return self.run("reconstruct", scan, "-o", volume, *settings)


def build() -> Path:
    command = ["cargo", "build", "--release", "--bin", "pdfw", "--message-format", "json"]
    built = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    programs = (json.loads(line).get("executable") for line in built.stdout.splitlines())
    return Path(next(filter(None, programs)))


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def table_1(pdfw: Pdfw, folder: Path) -> str:
    """Two iterations touch every array."""
    rows = []
    for method in METHODS:
        result = pdfw.solve(folder / "table.npy", 2, *method.options)
        ours = [
            f"{size / 1e9:.3f}" for size in (result["plan"]["host_bytes"], result["peak_bytes"])
        ]
        rows.append([method.label, *map(str, method.arrays), f"{method.printed_gb:.2f}", *ours])
    sizes = ["Printed for paper size, GB", "Planned, GB", "Measured, GB"]
    return markdown(["Method", "Images", "Size of Dx", "Data", *sizes], rows)


def curves(history: Path, least_cost: float) -> dict[str, list[float]]:
    """The history's columns, with the cost normalised."""
    with history.open(newline="") as file:
        rows = list(csv.DictReader(file))
    columns = {name: [float(row[name]) for row in rows] for name in rows[0]}
    return {**columns, "cost": [cost / least_cost - 1 for cost in columns["cost"]]}


def convergence_table(histories: dict[str, dict[str, list[float]]], iterations: int) -> str:
    marks = [mark for mark in MARKED_ITERATIONS if mark < iterations] + [iterations]
    header = [f"{name} at {mark}" for name in ("Cost", "RMSD") for mark in marks]
    rows = [
        [label]
        + [f"{history['cost'][mark]:.1e}" for mark in marks]
        + [f"{history['rmsd'][mark]:.2f}" for mark in marks]
        for label, history in histories.items()
    ]
    return markdown(["Method", *header], rows)


def figure_1(volumes: dict[str, Path], path: Path) -> None:
    # A child's peak memory starts from its parent's, so these wait until Table 1 is measured.
    import numpy as np
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 2.8), layout="constrained")
    for index, (title, file) in enumerate(volumes.items()):
        volume = np.load(file, mmap_mode="r")
        nz, ny, nx = volume.shape
        torso = volume[nz // 2, ny // 5 : -(ny // 5), nx // 10 : -(nx // 10)]
        axes = figure.add_subplot(1, len(volumes), index + 1, title=title)
        low, high = WINDOW
        axes.imshow(torso, "gray", vmin=low, vmax=high, origin="lower", interpolation="nearest")
        axes.set_axis_off()
    figure.savefig(path, dpi=100)


def figure_2(histories: dict[str, dict[str, list[float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for index, (column, title) in enumerate([("cost", "Normalised cost"), ("rmsd", "RMSD, HU")]):
        axes = figure.add_subplot(1, 2, index + 1, xlabel="Iteration", ylabel=title)
        for (label, history), style in zip(histories.items(), ["-.", "--", "-", ":"], strict=True):
            axes.semilogy(history["iteration"], history[column], style, label=label)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=100)


def figures(pdfw: Pdfw, folder: Path, iterations: int, reference_iterations: int) -> str:
    """Draw both figures beside the folder, and return the second as a table."""
    reference = folder / "reference.npy"
    least_cost = pdfw.solve(reference, reference_iterations, "--algorithm", "lalm")["cost"]
    histories = {}
    for method in METHODS:
        history = folder / f"{method.name}.csv"
        watching = ["--reference", reference, "--history", history]
        pdfw.solve(folder / f"{method.name}.npy", iterations, *method.options, *watching)
        histories[method.label] = curves(history, least_cost)
    volumes = {
        "FDK": folder / "volume.npy",
        f"Reference: LALM, {reference_iterations} iterations": reference,
        f"PDFW, S2, {iterations} iterations": folder / "s2.npy",
    }
    figure_1(volumes, folder.with_name("figure-1.png"))
    figure_2(histories, folder.with_name("figure-2.png"))
    return convergence_table(histories, iterations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", choices=SIZES, default="small")
    parser.add_argument("--table-size", choices=SIZES, help="for Table 1 (default: --size)")
    parser.add_argument("--only", choices=["table", "figures"])
    parser.add_argument("--iterations", type=int, default=500)
    parser.add_argument("--reference-iterations", type=int, default=3000)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--pdfw", type=Path, help="the program, if it is built already")
    parser.add_argument("-o", "--output", type=Path, default=Path("paper"))
    arguments = parser.parse_args()

    threads = ["--threads", str(arguments.threads)] if arguments.threads else []
    pdfw = Pdfw(arguments.pdfw or build(), ["--device", "cpu", *threads])
    sizes = {"table": arguments.table_size or arguments.size, "figures": arguments.size}
    parts = [arguments.only] if arguments.only else list(sizes)
    for size in {sizes[part] for part in parts}:
        pdfw.simulate(size, arguments.output / size)
    for part in parts:
        folder = arguments.output / sizes[part]
        if part == "table":
            table = table_1(pdfw, folder)
        else:
            table = figures(pdfw, folder, arguments.iterations, arguments.reference_iterations)
        text = f"At {sizes[part]} size:\n\n{table}"
        (arguments.output / f"{part}.md").write_text(text, encoding="utf-8")
        print(text)


if __name__ == "__main__":
    main()
