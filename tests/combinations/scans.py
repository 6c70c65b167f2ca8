"""Small random scans of ellipsoids, with exact line integrals and an exact truth."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

MAGNIFICATION = 2
# The rays along a pixel and the points along a voxel. They must agree, or a flat end differs.
FINE = 4
FLAT, DARK = 20_000, 100


@dataclass(frozen=True)
class Scan:
    """Lengths are in pixels at the axis."""

    beam: str
    views: int
    span: float
    columns: int
    rows: int
    offset: float  # of the axis from the middle of the detector
    feed: float
    volume: str  # "default", "stated", "coarse" or "region"
    holds_counts: bool
    photons: float
    seed: int

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Scan":
        def one(*choices: object) -> object:
            return choices[rng.integers(len(choices))]

        beam, columns = one("parallel", "fan", "cone", "cone"), int(rng.integers(24, 49))
        rows = one(9, 12, 16) if beam == "cone" else one(1, 2, 5, 12)
        is_helix = beam == "cone" and rng.random() < 0.15
        span = 720 if is_helix else one(360, 360, 180 if beam == "parallel" else 220, 140)
        is_half = span == 360 and rng.random() < 0.2
        return cls(
            beam=beam,
            views=one(48, 72) if is_helix else one(13, 20, 31, 48, 64, 128),
            span=span,
            columns=columns,
            rows=rows,
            offset=0.3 * columns * one(-1, 1) if is_half else one(0, 0, 1.3, -2.5),
            feed=rows / 2 if is_helix else 0,
            volume=one("default", "default", "stated", "coarse", "region"),
            holds_counts=one(False, True),
            photons=one(2e3, 2e4),
            seed=int(rng.integers(1 << 30)),
        )

    @property
    def radius(self) -> float:
        """Of the object, which stays in view."""
        side = abs(self.offset) if abs(self.offset) > 5 else -abs(self.offset)
        return 0.78 * (self.columns / 2 + side)

    @property
    def value(self) -> float:
        """Of its main material."""
        return 0.7 / self.radius

    @property
    def source(self) -> float:
        return 5.0 * self.columns

    def shapes(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """The value, the centre and the semi-axes of each."""
        rng, r = np.random.default_rng(self.seed), self.radius
        height = 1e3 if self.beam != "cone" or self.seed % 2 else 0.38 * (self.rows + 2 * self.feed)
        shapes = [(self.value, np.zeros(3), np.array([r, 0.85 * r, height]))]
        for turn, value in enumerate([-0.5, 0.6, 0.9, -0.4]):
            angle = turn * np.pi / 2 + rng.uniform(-0.3, 0.3)
            centre = 0.42 * r * np.array([np.cos(angle), np.sin(angle), 0])
            axes = np.append(rng.uniform(0.13, 0.24, 2) * r, 0.6 * height)
            shapes.append((value / r, centre, axes))
        return shapes

    def integrals(self) -> np.ndarray:
        """[view, row, column], each the mean of FINE × FINE rays."""
        angle = np.radians(np.arange(self.views) * self.span / self.views)[:, None, None]
        u = (np.arange(FINE * self.columns) + 0.5) / FINE - self.columns / 2 - self.offset
        v = ((np.arange(FINE * self.rows) + 0.5) / FINE - self.rows / 2)[:, None]
        rise = self.feed * (angle - angle.mean()) / (2 * np.pi)
        cos, sin = np.cos(angle), np.sin(angle)
        point = np.stack(np.broadcast_arrays(u * cos, u * sin, v + rise), -1)
        along = np.stack(np.broadcast_arrays(-sin, cos, 0 * u * v), -1)
        if self.beam != "parallel":
            spread = point - [0, 0, 1] * (rise if self.beam == "cone" else v + rise)[..., None]
            along = self.source * along + spread
        along = along / np.linalg.norm(along, axis=-1, keepdims=True)
        total = 0
        for value, centre, axes in self.shapes():
            p, d = (point - centre) / axes, along / axes
            a, b, c = (d * d).sum(-1), (p * d).sum(-1), (p * p).sum(-1) - 1
            total = total + value * 2 * np.sqrt(np.maximum(b * b - a * c, 0)) / a
        return total.reshape(self.views, self.rows, FINE, self.columns, FINE).mean((2, 4))

    def truth(self, grid: dict) -> np.ndarray:
        """The mean of the object in each voxel of a run's grid."""
        counts = [grid["n" + axis] for axis in "zyx"]
        places = [
            ((np.arange(FINE * n) + 0.5) / FINE - n / 2) * grid["d" + axis] + middle
            for n, axis, middle in zip(counts, "zyx", grid["centre"][::-1], strict=True)
        ]
        z, y, x = np.ix_(*places)
        fine = sum(
            value
            * (sum(((p - c) / a) ** 2 for p, c, a in zip((x, y, z), centre, axes, strict=True)) < 1)
            for value, centre, axes in self.shapes()
        )
        return fine.reshape(counts[0], FINE, counts[1], FINE, counts[2], FINE).mean((1, 3, 5))

    def write(self, folder: Path) -> None:
        """Writes scan.toml and its data."""
        rng = np.random.default_rng(self.seed)
        share = np.maximum(rng.poisson(self.photons * np.exp(-self.integrals())), 1) / self.photons
        projections = {"file": "frames.npy", "values": "line-integrals"}
        if self.holds_counts:
            np.save(folder / "frames.npy", (DARK + FLAT * share).round().astype("u2"))
            projections = {"file": "frames.npy", "flat": FLAT + DARK, "dark": DARK}
        else:
            np.save(folder / "frames.npy", -np.log(share).astype("f4"))
        geometry = {
            "beam": self.beam,
            "angles": [n * self.span / self.views for n in range(self.views)],
        }
        pitch = 1 if self.beam == "parallel" else MAGNIFICATION
        if self.beam != "parallel":
            geometry |= {"source_to_axis": self.source, "source_to_detector": pitch * self.source}
        if self.feed:
            geometry["feed"] = self.feed
        detector = {
            "column_pitch": pitch,
            "row_pitch": pitch if self.beam == "cone" else 1,
            "centre_column": (self.columns - 1) / 2 + self.offset,
        }
        tables = {"projections": projections, "geometry": geometry, "detector": detector}
        if self.volume != "default":
            size = 1.5 if self.volume == "coarse" else 1
            across = int(self.radius * (1.1 if self.volume == "region" else 2.4) / size)
            tables["volume"] = {"nx": across, "ny": across + 1, "nz": self.rows}
            tables["volume"] |= {"dx": size, "dy": size, "dz": 1}
        lines = ["version = 1"]
        for name, keys in tables.items():
            lines += [f"[{name}]", *(f"{key} = {json.dumps(it)}" for key, it in keys.items())]
        (folder / "scan.toml").write_text("\n".join(lines) + "\n")
