"""The commands, as functions."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from . import _arrays, _flags, _inputs, _native
from ._arrays import Floats
from ._geometry import Geometry, Grid
from ._inputs import AnyGeometry, AnyGrid, AnyScan
from ._messages import Caller
from ._options import BEYOND_FLAGS, File, Machine, Reading, Selecting, Solving
from ._results import Iterate, Measurement, Plan, Reconstruction, Scan, Summary


@dataclass
class Request:
    """What the library's `reconstruct` and `plan` are given besides the scan."""

    arguments: list[str]
    init: _native.Array | None
    output: File | None
    report: File | None
    keeps_history: bool
    on_image: Callable[[str, Floats], object] | None
    caller: Caller


def _request(
    scan: AnyScan,
    geometry: AnyGeometry | None,
    grid: AnyGrid | None,
    output: File | None,
    options: Mapping[str, Any],
) -> tuple[_inputs.Input, Request]:
    _flags.check_names(options, [*_flags.READING, *_flags.SOLVING, *BEYOND_FLAGS])
    rest, init = dict(options), None
    if not (rest.get("init") is None or _inputs.is_file(rest["init"])):
        init = _arrays.copy_volume("init", rest.pop("init"))
    keeps_history = isinstance(rest.get("history"), bool) and rest.pop("history")
    callback = rest.get("callback")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback is {callback!r}; give a function that takes a pdfw.Iterate")
    arguments, caller = _flags.arguments(_flags.SOLVING, rest), Caller(rest.get("progress"))
    given = _inputs.measured(scan, geometry, grid, rest)

    def show(measurement: str, volume: Floats) -> None:
        if callback is not None:
            callback(Iterate(**json.loads(measurement), volume=given.their_volume(volume)))

    on_image = None if callback is None else show
    report = rest.get("report")
    return given, Request(arguments, init, output, report, keeps_history, on_image, caller)


@overload
def reconstruct(
    scan: AnyScan,
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    *,
    output: None = None,
    **options: Unpack[Solving],
) -> Reconstruction: ...
@overload
def reconstruct(
    scan: AnyScan,
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    *,
    output: File,
    **options: Unpack[Solving],
) -> Summary: ...
def reconstruct(
    scan: AnyScan,
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    *,
    output: File | None = None,
    **options: Unpack[Solving],
) -> Summary:
    """Reconstructs a scan.

    Args:
        scan: A scan file, a scanner's own file or folder, or an array of line integrals.
        geometry: For an array: a `Geometry`, ASTRA's projection geometry, or a scan file.
        grid: The voxels: a `Grid` or ASTRA's volume geometry. By default the scan file's, or else
            those that the detector sees.
        output: A file to write in place of returning `.volume`, which then need not fit in memory.
        options: Those of `pdfw reconstruct --help`, such as `lambda_=0.001`, `views=np.s_[::8]`,
            `min=None` or `memory="2GB"`. `init` and `weights` may be arrays. `progress` is called
            with a `Progress` between steps, and stops the job by raising an exception.
            `callback` is called with each `Iterate`, and makes it the result by raising
            `StopIteration`. `history=True` keeps the cost of every iteration in `.history`.
    """
    given, request = _request(scan, geometry, grid, output, options)
    text, volume = _native.reconstruct(given.scan, request)
    summary, lines = json.loads(text)
    history = [Measurement(**line) for line in lines]
    if volume is None:
        return Summary(summary, history=history)
    return Reconstruction(summary, given.their_volume(volume), history=history)


def fbp(
    scan: AnyScan,
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    **options: Unpack[Selecting],
) -> Reconstruction:
    """Filtered back projection, which on a cone beam is FDK. The arguments are `reconstruct`'s."""
    return reconstruct(scan, geometry, grid, algorithm="fbp", **options)


def plan(
    scan: AnyScan,
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    *,
    output: File | None = None,
    **options: Unpack[Solving],
) -> Plan:
    """The memory that `reconstruct` takes with the same arguments. Nothing is written."""
    given, request = _request(scan, geometry, grid, output, options)
    text, table = _native.plan(given.scan, request)
    found = json.loads(text)
    return Plan(found["host_bytes"], found["device_bytes"], found["scratch_bytes"], found, table)


def preview(
    scan: File, output: File, *, try_: str | None = None, **options: Unpack[Solving]
) -> dict[str, Any]:
    """Writes a page or a PNG as `pdfw preview` does, and returns what it prints as JSON.

    `try_` is `--try`, such as "centre" or "smoothing=1,2,4".
    """
    _flags.check_names(options, [*_flags.READING, *_flags.SOLVING, "progress"])
    reading, solving = (_flags.arguments(it, options) for it in [_flags.READING, _flags.SOLVING])
    found = _native.preview(scan, output, reading, solving, try_, Caller(options.get("progress")))
    return dict(json.loads(found))


def machine(options: Mapping[str, Any]) -> tuple[list[str], Caller]:
    """The last arguments of the library's `project` and `backproject`."""
    _flags.check_names(options, [*_flags.READING, *_flags.MACHINE, "progress"])
    return _flags.arguments(_flags.MACHINE, options), Caller(options.get("progress"))


def project(
    volume: ArrayLike,
    geometry: AnyGeometry,
    grid: AnyGrid | None = None,
    **options: Unpack[Machine],
) -> Floats:
    """Ax: the line integrals of a volume [z, y, x], or the sinogram of a slice [y, x].

    With no grid, the voxels are as large as the pixels are at the axis.
    """
    arguments, array = machine(options), _arrays.real("the volume", volume, (2, 3))
    given = replace(_inputs.rays(geometry, grid, options), is_2d=array.ndim == 2)
    ours = _native.project(given.scan, _arrays.copy_volume("the volume", array), *arguments)
    return given.their_projections(ours)


def backproject(
    scan: AnyScan,
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    **options: Unpack[Machine],
) -> Floats:
    """Aᵀb: the transpose of `project`, unfiltered and unweighted."""
    arguments = machine(options)
    given = _inputs.measured(scan, geometry, grid, options)
    return given.their_volume(_native.backproject(given.scan, *arguments))


def read(scan: File, geometry: File | None = None, **options: Unpack[Reading]) -> Scan:
    """Reads a scan's files into memory, corrected as for a reconstruction, but without weights."""
    _flags.check_names(options, [*_flags.READING, "progress"])
    caller = Caller(options.get("progress"))
    opened = _inputs.measured(scan, geometry, None, options).scan
    grid = Grid(*opened.grid()) if opened.has_grid() else None
    return Scan(_native.line_integrals(opened, caller), Geometry(opened.rays(caller)), grid)
