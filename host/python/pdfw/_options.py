"""The keyword arguments, for editors and type checkers. A test holds them to the flags."""

from collections.abc import Callable
from os import PathLike
from typing import Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from ._messages import Progress
from ._results import Iterate

File: TypeAlias = str | PathLike[str]
Auto: TypeAlias = Literal["auto"]

# The keywords that the extension module takes otherwise than as flags.
BEYOND_FLAGS = ["progress", "callback", "report", "steps"]


class Reading(TypedDict, total=False):
    """How a scan's frames are read."""

    angles: File | None
    angle_unit: Literal["degrees", "radians"] | None
    direction: Literal["forward", "reversed", "auto"] | None
    centre: float | Auto | None
    roll: float | Auto | None
    tilt_axis: float | None
    source_to_axis: float | None
    source_to_detector: float | None
    flip_rows: bool | None
    pixel_size: float | Auto | None
    values: Literal["line-integrals", "counts", "auto"] | None
    flat: ArrayLike | File | None
    dark: ArrayLike | File | None
    dead_pixels: bool | None
    hot_pixels: bool | None
    bad_pixels: bool | None
    bright_spots: bool | None
    blank_frames: bool | None
    flat_drift: bool | None
    phase: float | Auto | None
    delta_over_beta: float | None
    beam_hardening: list[float] | tuple[float, ...] | Auto | None
    align: bool | None
    transpose: bool | None
    air: float | Auto | None
    rings: bool | Auto | None
    straighten: bool | None
    calibrate: bool | None
    crop: str | slice | tuple[slice, slice] | None
    bin: int | tuple[int, int] | None
    progress: Callable[[Progress], object] | None


class Machine(Reading, total=False):
    """Also where the work is done, and in how much memory."""

    device: str | None
    threads: int | None
    memory: int | float | str | None
    layout: Literal["auto", "resident", "lean", "compact", "streamed"] | None
    scratch: File | None


class Weighing(Machine, total=False):
    """Also how far to trust each pixel."""

    weights: ArrayLike | File | None


class Selecting(Weighing, total=False):
    """Also what any reconstruction takes."""

    views: slice | str | None
    slices: slice | int | str | None
    reference: File | None
    report: File | None
    window: Literal["ram-lak", "shepp-logan", "cosine", "hann"] | None
    cutoff: float | None


class Solving(Selecting, total=False):
    """Also the problem and the method."""

    algorithm: Literal["pdfw", "fbp", "pdcp", "lalm", "sirt", "cgls"] | None
    schedule: Literal["auto", "s1", "s2"] | None
    steps: Callable[[int], object] | Callable[[int, float], object] | None
    subsets: int | None
    lambda_: float | Auto | None
    smoothing: float | None
    iterations: int | Auto | None
    tolerance: float | None
    init: ArrayLike | File | None
    min: float | Auto | None
    max: float | Auto | None
    support: File | None
    prior: File | None
    prior_weight: float | None
    isotropic: bool | None
    wedge: float | Auto | None
    neighbours: Literal[3, 13] | None
    differences: Literal["first", "second"] | None
    by_distance: bool | None
    filters: File | None
    potential: Literal["l1", "huber", "fair"] | None
    delta: float | None
    pad: bool | None
    misfit: Literal["auto", "squares", "huber"] | None
    offsets: bool | None
    dtype: Literal["f32", "u16", "u8"] | None
    range: str | Auto | None
    like: File | None
    residual: File | None
    history: File | bool | None
    callback: Callable[[Iterate], object] | None
    checkpoint: File | None
    checkpoint_every: float | None
    resume: bool | None
