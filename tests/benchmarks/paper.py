"""Repeat the paper's experiment: Table 1, Figure 1 and Figure 2.

python tests/benchmarks/paper.py --size half --table-size paper -o paper
"""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import CONVERGED_AFTER, PAPER_PROBLEM, Bench, Result, bench_for, command_line, markdown
from matplotlib.figure import Figure

SIZES = ["small", "half", "paper"]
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


def solve(bench: Bench, size: str, method: Method, iterations: int, *options: object) -> Result:
    settings = [*PAPER_PROBLEM, *method.options, "--layout", "resident", "--iterations", iterations]
    return bench.reconstruct(bench.demo(size), *settings, *options, output=f"{method.name}.npy")


def table_1(bench: Bench, size: str) -> str:
    """Two iterations touch every array."""
    rows = []
    for method in METHODS:
        result = solve(bench, size, method, 2)
        ours = [
            f"{held / 1e9:.3f}" for held in (result["plan"]["host_bytes"], result["peak_bytes"])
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
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for index, (column, title) in enumerate([("cost", "Normalised cost"), ("rmsd", "RMSD, HU")]):
        axes = figure.add_subplot(1, 2, index + 1, xlabel="Iteration", ylabel=title)
        for (label, history), style in zip(histories.items(), ["-.", "--", "-", ":"], strict=True):
            axes.semilogy(history["iteration"], history[column], style, label=label)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=100)


def figures(bench: Bench, size: str, iterations: int, output: Path) -> str:
    """Draw both figures, and return the second as a table."""
    (reference, least_cost), histories = bench.converged(size), {}
    for method in METHODS:
        history = f"{method.name}.csv"
        solve(bench, size, method, iterations, "--reference", reference, "--history", history)
        histories[method.label] = curves(bench.folder / history, least_cost)
    volumes = {
        "FDK": bench.folder / size / "volume.npy",
        f"Reference: LALM, {CONVERGED_AFTER} iterations": bench.folder / reference,
        f"PDFW, S2, {iterations} iterations": bench.folder / "s2.npy",
    }
    figure_1(volumes, output / "figure-1.png")
    figure_2(histories, output / "figure-2.png")
    return convergence_table(histories, iterations)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--size", choices=SIZES, default="small")
    parser.add_argument("--table-size", choices=SIZES, help="for Table 1 (default: --size)")
    parser.add_argument("--only", choices=["table", "figures"])
    parser.add_argument("--iterations", type=int, default=500)
    parser.add_argument("-o", "--output", type=Path, default=Path("paper"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    def save(name: str, size: str, table: str) -> None:
        text = f"At {size} size:\n\n{table}"
        (arguments.output / name).write_text(text, encoding="utf-8")
        print(text)

    with bench_for(arguments) as bench:
        if arguments.only != "figures":
            size = arguments.table_size or arguments.size
            save("table.md", size, table_1(bench, size))
        if arguments.only != "table":
            size = arguments.size
            save("figures.md", size, figures(bench, size, arguments.iterations, arguments.output))


if __name__ == "__main__":
    main()
