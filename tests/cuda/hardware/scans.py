"""The simulated scans, at the sizes for a real GPU and for the simulated driver."""

from __future__ import annotations

from typing import NamedTuple


class Scan(NamedTuple):
    """Its volume is 500 mm wide, with pixels as large as its voxels at the axis."""

    name: str
    width: int
    slices: int
    views: int
    beam: str = "cone"
    turns: float = 1
    geometry: str = ""
    detector: str = ""
    is_noisy: bool = True

    def text(self) -> str:
        voxel, is_cone = 500 / self.width, self.beam == "cone"
        distances = "source_to_axis = 1000.0\nsource_to_detector = 1500.0" if is_cone else ""
        pitch, step = voxel * (1.5 if is_cone else 1), 360 * self.turns / self.views
        return f"""
            projections = {{ file = "{self.name}.npy", values = "line-integrals" }}
            [geometry]
            beam = "{self.beam}"
            angles = {{ start = 0.0, step = {step}, count = {self.views} }}
            {distances}
            {self.geometry}
            [detector]
            columns = {self.width + self.width // 8}
            rows = {self.slices // 2 if self.turns > 1 else self.slices}
            column_pitch = {pitch}
            row_pitch = {pitch}
            {self.detector}
            [volume]
            nx = {self.width}
            ny = {self.width}
            nz = {self.slices}
            dx = {voxel}
            dy = {voxel}
            dz = {voxel}
        """


class Sizes(NamedTuple):
    # Of the scans that both devices reconstruct.
    width: int
    slices: int
    views: int
    # The --size of selftest and of demo. With no demo, the cone beam stands in for the paper's.
    selftest: int
    demo: str | None
    # The elements in the test of the transpose.
    large: int
    # The side of the largest volume, and a budget for one and a half such volumes.
    huge: int
    budget: str

    def kinds(self) -> list[Scan]:
        cone = Scan("cone", self.width, self.slices, self.views)
        feed = f"feed = {250 * self.slices / self.width}"
        return [
            cone,
            cone._replace(name="parallel", beam="parallel", turns=0.5),
            cone._replace(name="helical", turns=2, views=2 * self.views, geometry=feed),
            cone._replace(name="tilted", detector="roll = 1.0"),
        ]


FULL = Sizes(256, 96, 90, 96, "paper", 2_200_000_000, 1024, "6GB")
TOY = Sizes(8, 16, 6, 8, None, 8000, 24, "83kB")
# It is large enough for every stream and for a levelled detector, and small enough to sanitise.
SMALL = Scan("small", 12, 16, 6, detector="roll = 1.0")
