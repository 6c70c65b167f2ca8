"""What the jobs return."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ._arrays import Floats
from ._geometry import Geometry, Grid


@dataclass(frozen=True)
class Measurement:
    """One line of the history."""

    iteration: int
    """The iterations that are done. The starting image has 0."""
    seconds: float
    """Spent iterating, without the time taken to measure."""
    cost: float
    rmsd: float | None
    """From the `reference`, if there is one."""


@dataclass(frozen=True, eq=False)
class Iterate(Measurement):
    """The image after some iterations, as a `callback` sees it."""

    volume: Floats = field(repr=False)
    """A copy, which may be kept."""


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """How a reconstruction went."""

    summary: dict[str, Any]
    """All that `pdfw reconstruct --json` prints."""
    history: list[Measurement] = field(default_factory=list, kw_only=True)
    """The result's line and, with `history` or a `callback`, that of every image before it."""

    @property
    def iterations(self) -> int:
        """The passes over all views."""
        return int(self.summary["iterations"])

    @property
    def lambda_(self) -> float | None:
        """The λ that was given or chosen. FBP has none."""
        return self._number("lambda")

    @property
    def cost(self) -> float | None:
        """The cost of the result. FBP has none."""
        return self._number("cost")

    @property
    def trust(self) -> dict[str, float | None]:
        """`gain_over_fbp` in dB, and `unexplained`. Each is None where it cannot be told."""
        return dict(self.summary["trust"])

    @property
    def warnings(self) -> list[str]:
        """Every warning and guess."""
        return list(self.summary["warnings"])

    @property
    def grid(self) -> Grid:
        """The voxels of the result."""
        grid = self.summary["grid"]
        shape, spacing = ([grid[kind + axis] for axis in "zyx"] for kind in "nd")
        return Grid(shape, spacing, grid["centre"][::-1])

    def _number(self, key: str) -> float | None:
        return None if self.summary[key] is None else float(self.summary[key])

    def __repr__(self) -> str:
        facts = f"iterations={self.iterations}, lambda_={self.lambda_}, cost={self.cost}"
        return f"<pdfw.{type(self).__name__} of {self.grid.shape} voxels, {facts}>"


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Summary):
    """A volume, and how it came about."""

    volume: Floats
    """Indexed [z, y, x], or [y, x] for a 2D sinogram."""


@dataclass(frozen=True, repr=False)
class Plan:
    """The memory that a reconstruction takes. It prints as a table."""

    host_bytes: int
    device_bytes: int
    scratch_bytes: int
    summary: dict[str, Any]
    """All that `pdfw plan --json` prints, such as "layout" and "buffers"."""
    _table: str = field(compare=False)

    def __repr__(self) -> str:
        return self._table.rstrip()


@dataclass(frozen=True, repr=False)
class Series:
    """How a series went. It prints as a table."""

    scans: list[dict[str, Any]]
    """For each: "name", "output", "status", "lambda", "trust", "warnings" and "error"."""
    _table: str = field(compare=False)

    @property
    def failed(self) -> dict[str, str]:
        """Why each scan failed that did, by its name."""
        return {scan["name"]: scan["error"] for scan in self.scans if scan["error"]}

    def __repr__(self) -> str:
        return self._table.rstrip()


class Scan(NamedTuple):
    """A scan in memory: the first three arguments of `reconstruct`."""

    projections: Floats
    """Corrected line integrals, indexed [view, row, column]."""
    geometry: Geometry
    grid: Grid | None
    """None if the file gives no volume."""
