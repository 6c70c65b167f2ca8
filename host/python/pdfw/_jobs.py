"""The commands, as functions."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from . import _arrays, _flags, _inputs, _native, _request
from ._arrays import Floats
from ._geometry import Geometry, Grid
from ._inputs import AnyGeometry, AnyGrid, AnyScan
from ._messages import Caller
from ._options import BEYOND_FLAGS, File, Machine, Reading, Selecting, Solving, Weighing
from ._results import Plan, Reconstruction, Scan, Series, Summary


def _prepared(
    scan: AnyScan,
    geometry: AnyGeometry | None,
    grid: AnyGrid | None,
    output: File | None,
    options: Mapping[str, Any],
) -> tuple[_inputs.Input, _request.Request]:
    _flags.check_names(options, [*_flags.READING, *_flags.SOLVING, *BEYOND_FLAGS])
    given = _inputs.measured(scan, geometry, grid, options)
    return given, _request.request(output, options, given.their_volume)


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
        scan: A scan file, a scanner's own file or folder, or an array of counts or line integrals.
        geometry: For an array: a `Geometry`, ASTRA's projection geometry, or a scan file.
        grid: The voxels: a `Grid` or ASTRA's volume geometry. By default the scan file's, or else
            those that the detector sees.
        output: A file to write in place of returning `.volume`, which then need not fit in memory.
        options: Those of `pdfw reconstruct --help`, such as `lambda_=0.001`, `views=np.s_[::8]`,
            `min=None` or `memory="2GB"`. `flat`, `dark`, `weights` and `init` may be arrays.
            `steps(k)` or `steps(k, L)` gives τ, σ, α and θ of each iteration. `progress` is called
            with a `Progress` between steps, and stops the job by raising an exception.
            `callback` is called with each `Iterate`, and makes it the result by raising
            `StopIteration`. `history=True` keeps the cost of every iteration in `.history`.
    """
    given, request = _prepared(scan, geometry, grid, output, options)
    return _request.result(*_native.reconstruct(given.scan, request), given.their_volume)


def series(
    scans: Iterable[File] | Mapping[str, AnyScan],
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    *,
    output: File,
    each: bool = False,
    **options: Unpack[Solving],
) -> Series:
    """Reconstructs many scans by one recipe, so that their grey values compare.

    A scan that fails raises nothing: see `Series.failed`. One that is finished is skipped.

    Args:
        scans: Paths, or arrays or paths by their names. Each is read when its turn comes.
        geometry: That of all the arrays.
        output: Where each volume goes, with `{name}` for the scan's name.
        each: Whether each scan decides its own recipe, in place of following the first.
        options: Those of `reconstruct`, but for `callback` and `steps`.
    """
    _flags.check_names(options, [*_flags.READING, *_flags.SOLVING, "progress", "report"])
    if _inputs.is_file(scans):
        raise TypeError("scans is one path; give a list, as from sorted(Path('scans').iterdir())")
    if isinstance(scans, Mapping):
        named = [(str(name), partial(scans.__getitem__, name)) for name in scans]
    else:
        paths = list(scans)
        if not all(map(_inputs.is_file, paths)):
            raise TypeError("arrays need names; give them as {'first': array, 'second': other}")
        pairs = [(_native.series_name(path), path) for path in paths]
        named = [(name, partial(os.fspath, path)) for name, path in pairs if name is not None]

    def source(fetch: Callable[[], AnyScan]) -> _inputs.Source:
        return _inputs.source(fetch(), geometry, grid, options)

    sources = [(name, partial(source, fetch)) for name, fetch in named]
    request = _request.request(output, options, lambda volume: volume)
    text, table = _native.series(sources, _inputs.reading_arguments(options), each, request)
    return Series(json.loads(text), table)


def correct(
    scan: AnyScan,
    geometry: AnyGeometry | None = None,
    grid: AnyGrid | None = None,
    *,
    output: File,
    **options: Unpack[Weighing],
) -> dict[str, Any]:
    """Writes corrected line integrals and a scan file, and returns what `--json` would print.

    `read` returns them in memory.
    """
    arguments = machine(options)
    given = _inputs.measured(scan, geometry, grid, options)
    return dict(json.loads(_native.correct(given.scan, output, *arguments)))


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
    given, request = _prepared(scan, geometry, grid, output, options)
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
    given = _inputs.as_they_are(scan, geometry, grid, options)
    return given.their_volume(_native.backproject(given.scan, *arguments))


def read(scan: AnyScan, geometry: AnyGeometry | None = None, **options: Unpack[Reading]) -> Scan:
    """A scan's line integrals in memory, corrected as for a reconstruction, but without weights."""
    _flags.check_names(options, [*_flags.READING, "progress"])
    caller = Caller(options.get("progress"))
    opened = _inputs.measured(scan, geometry, None, options).scan
    grid = Grid(*opened.grid()) if opened.has_grid() else None
    return Scan(_native.line_integrals(opened, caller), Geometry(opened.rays(caller)), grid)
