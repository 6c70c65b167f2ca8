"""Run one peer on a pdfw scan file, and print its time and peak memory as JSON.

    python peers.py rtk-fdk scan.toml --threads 2 -o volume.npy

Start it once per measurement, so that each has a process of its own. It needs Linux, numpy and
the peer's package: itk-rtk, mbirjax or svmbir. The volume is saved in pdfw's axes and units.
"""

import argparse
import importlib
import json
import os
import re
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]
Report = dict[str, Any]


@dataclass(frozen=True)
class Scan:
    """A circular scan on a flat detector. Tuples are in array order."""

    projections: Array
    degrees: NDArray[np.float64]
    source_to_axis: float
    source_to_detector: float
    pitch: tuple[float, ...]
    centre: tuple[float, ...]
    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    def centre_offset(self, axis: int) -> float:
        """Pixels from the middle of the detector to the central ray, along rows or columns."""
        return self.centre[axis] - (int(self.projections.shape[axis + 1]) - 1) / 2


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def read_scan(path: Path, beam: str) -> Scan:
    """Refuse whatever the peers would be told nothing of, as they would solve another problem."""
    tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    data, geometry = tables["projections"], tables["geometry"]
    detector, volume = tables["detector"], tables["volume"]
    for table, key, value in [
        (data, "values", "line-integrals"),
        (geometry, "beam", beam),
        (detector, "shape", "flat"),
    ]:
        require(table.pop(key, value) == value, f'this peer needs {key} = "{value}"')
    projections = np.ascontiguousarray(np.load(path.parent / data.pop("file")), np.float32)
    angles = geometry.pop("angles")
    if isinstance(angles, dict):
        angles = angles.get("start", 0) + angles["step"] * np.arange(angles["count"])
    elif isinstance(angles, str):
        angles = np.loadtxt(path.parent / angles)
    views, rows, columns = projections.shape
    stated = (len(angles), detector.pop("rows", rows), detector.pop("columns", columns))
    require(stated == (views, rows, columns), f"the projections' shape is not {stated}")
    scan = Scan(
        projections=projections,
        degrees=np.asarray(angles, np.float64),
        source_to_axis=geometry.pop("source_to_axis") if beam == "cone" else 0.0,
        source_to_detector=geometry.pop("source_to_detector") if beam == "cone" else 0.0,
        pitch=(detector.pop("row_pitch"), detector.pop("column_pitch")),
        centre=(
            float(detector.pop("centre_row", (rows - 1) / 2)),
            float(detector.pop("centre_column", (columns - 1) / 2)),
        ),
        shape=tuple(volume.pop(f"n{axis}") for axis in "zyx"),
        spacing=tuple(volume.pop(f"d{axis}") for axis in "zyx"),
    )
    unused = [*data, *geometry, *detector, *volume]
    require(not unused, f"the peers are not set up for {unused}")
    return scan


def peak_bytes() -> int:
    """Unlike getrusage, this leaves out what the parent process held when it forked."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


@contextmanager
def timed(report: Report, key: str = "seconds") -> Iterator[None]:
    start = time.perf_counter()
    yield
    report[key] = time.perf_counter() - start


class Rtk:
    """A scan in RTK's axes, where X = x, Y = z and Z = -y."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.itk = importlib.import_module("itk")
        self.image = self.itk.Image[self.itk.F, 3]
        self.geometry = self.itk.ThreeDCircularProjectionGeometry.New()
        for angle in scan.degrees:
            self.geometry.AddProjection(scan.source_to_axis, scan.source_to_detector, angle)

    def projections(self, values: Array) -> Any:
        (row_pitch, column_pitch), (row, column) = self.scan.pitch, self.scan.centre
        image = self.itk.image_view_from_array(values)
        image.SetSpacing([column_pitch, row_pitch, 1.0])
        image.SetOrigin([-column * column_pitch, -row * row_pitch, 0.0])
        return image

    def empty_volume(self) -> Any:
        (nz, ny, nx), (dz, dy, dx) = self.scan.shape, self.scan.spacing
        origin = [-(nx - 1) / 2 * dx, -(nz - 1) / 2 * dz, -(ny - 1) / 2 * dy]
        return self.itk.ConstantImageSource[self.image].New(
            Size=[nx, nz, ny], Spacing=[dx, dz, dy], Origin=origin, Constant=0.0
        )

    def connect(self, kind: Any, first: Any, second: Any) -> Any:
        stage = kind.New()
        stage.SetInput(0, first)
        stage.SetInput(1, second)
        stage.SetGeometry(self.geometry)
        return stage

    def volume(self, stage: Any) -> Array:
        values: Array = self.itk.array_view_from_image(stage.GetOutput())
        return values.transpose(1, 0, 2)[:, ::-1]


def rtk_pair(rtk: Rtk, _: argparse.Namespace, report: Report) -> Array:
    """RTK's fastest pair: voxel-based back projection, then Joseph projection of the result."""
    itk, image, empty = rtk.itk, rtk.image, rtk.empty_volume()
    measured = rtk.projections(rtk.scan.projections)
    back = rtk.connect(itk.BackProjectionImageFilter[image, image], empty.GetOutput(), measured)
    blank = rtk.projections(np.zeros_like(rtk.scan.projections))
    joseph = itk.JosephForwardProjectionImageFilter[image, image]
    forward = rtk.connect(joseph, blank, back.GetOutput())
    with timed(report, "back_seconds"):
        back.Update()
    with timed(report, "forward_seconds"):
        forward.Update()
    report["seconds"] = report["back_seconds"] + report["forward_seconds"]
    return rtk.volume(back)


def rtk_fdk(rtk: Rtk, _: argparse.Namespace, report: Report) -> Array:
    empty, measured = rtk.empty_volume(), rtk.projections(rtk.scan.projections)
    kind = rtk.itk.FDKConeBeamReconstructionFilter[rtk.image]
    fdk = rtk.connect(kind, empty.GetOutput(), measured)
    with timed(report):
        fdk.Update()
    return rtk.volume(fdk)


def rtk_admm_tv(rtk: Rtk, options: argparse.Namespace, report: Report) -> Array:
    itk, image, empty = rtk.itk, rtk.image, rtk.empty_volume()
    # The filter overwrites its inputs and asks for them again, so each needs a source.
    measured = itk.MultiplyImageFilter[image, image, image].New(Constant=1.0, InPlace=False)
    measured.SetInput(rtk.projections(rtk.scan.projections))
    kind = itk.ADMMTotalVariationConeBeamReconstructionFilter[image]
    admm = rtk.connect(kind, empty.GetOutput(), measured.GetOutput())
    admm.SetAlpha(options.alpha)
    admm.SetBeta(options.beta)
    admm.SetAL_iterations(options.iterations)
    admm.SetCG_iterations(options.cg_iterations)
    # These weights are for half-fan scans; they would change the cost.
    admm.SetDisableDisplacedDetectorFilter(True)
    with timed(report):
        admm.Update()
    return rtk.volume(admm)


RTK_JOBS = {"rtk-pair": rtk_pair, "rtk-fdk": rtk_fdk, "rtk-admm-tv": rtk_admm_tv}


def run_rtk(scan: Scan, options: argparse.Namespace, report: Report) -> Array:
    job = RTK_JOBS[options.peer]
    # RTK compiles nothing at run time, so a few voxels and views load all that it needs.
    few = slice(None, None, max(len(scan.degrees) // 4, 1))
    tiny = replace(
        scan, projections=scan.projections[few].copy(), degrees=scan.degrees[few], shape=(4, 4, 4)
    )
    with timed(report, "warm_up_seconds"):
        job(Rtk(tiny), argparse.Namespace(**vars(options) | {"iterations": 1}), {})
    report["import_bytes"] = peak_bytes()
    return job(Rtk(scan), options, report)


def run_mbirjax(scan: Scan, options: argparse.Namespace, report: Report) -> Array:
    # With a device for each processor, JAX can deadlock. One device still uses them all.
    os.environ["MBIRJAX_NUM_CPU_DEVICES"] = "1"
    mbirjax = importlib.import_module("mbirjax")
    report["import_bytes"] = peak_bytes()
    (nz, ny, nx), (dz, dy, dx) = scan.shape, scan.spacing
    model = mbirjax.ConeBeamModel(
        scan.projections.shape,
        np.radians(scan.degrees),
        source_detector_dist=scan.source_to_detector,
        source_iso_dist=scan.source_to_axis,
    )
    model.set_params(
        delta_det_row=scan.pitch[0],
        delta_det_channel=scan.pitch[1],
        det_row_offset=scan.centre_offset(0) * scan.pitch[0],
        det_channel_offset=scan.centre_offset(1) * scan.pitch[1],
        recon_shape=(ny, nx, nz),
        delta_voxel=dx,
        voxel_row_aspect=dy / dx,
        voxel_slice_aspect=dz / dx,
        recon_slice_offset=0.0,
        positivity_flag=True,
        verbose=0,
        **regularisation(options),
    )

    def reconstruct(iterations: int) -> Array:
        np.random.seed(0)  # It draws its subsets from numpy's global generator.
        volume, _ = model.recon(
            scan.projections,
            max_iterations=iterations,
            stop_threshold_change_pct=0.0,
            logfile_path=None,
            print_logs=False,
        )
        return np.asarray(volume).transpose(2, 0, 1)[:, ::-1]

    # Each partition is compiled at its first use, and the sequence starts with one of each.
    steps = len(set(model.get_params("partition_sequence")))
    return after_warm_up(reconstruct, min(steps, options.iterations), options, report)


def run_svmbir(scan: Scan, options: argparse.Namespace, report: Report) -> Array:
    (nz, ny, nx), (dz, dy, dx) = scan.shape, scan.spacing
    rows = (scan.projections.shape[1], scan.pitch[0], scan.centre_offset(0))
    require(rows == (nz, dz, 0) and dx == dy, "svmbir needs a slice on each row, and dx = dy")
    svmbir = importlib.import_module("svmbir")
    report["import_bytes"] = peak_bytes()

    def reconstruct(iterations: int) -> Array:
        volume: Array = svmbir.recon(
            scan.projections,
            -np.radians(scan.degrees) - np.pi / 2,
            num_rows=ny,
            num_cols=nx,
            delta_channel=scan.pitch[1],
            delta_pixel=dx,
            center_offset=scan.centre_offset(1),
            max_iterations=iterations,
            stop_threshold=0.0,
            num_threads=options.threads,
            svmbir_lib_path=cache,
            verbose=0,
            **regularisation(options),
        )
        return volume[:, ::-1]

    # The warm-up computes the system matrices and leaves them in the cache.
    with tempfile.TemporaryDirectory() as cache:
        return after_warm_up(reconstruct, 1, options, report)


def regularisation(options: argparse.Namespace) -> dict[str, float]:
    given = {"sharpness": options.sharpness, "snr_db": options.snr_db}
    return {name: value for name, value in given.items() if value is not None}


def after_warm_up(
    reconstruct: Callable[[int], Array], warm_up: int, options: argparse.Namespace, report: Report
) -> Array:
    with timed(report, "warm_up_seconds"):
        reconstruct(warm_up)
    with timed(report):
        return reconstruct(options.iterations)


PEERS = dict.fromkeys(RTK_JOBS, run_rtk) | {"mbirjax": run_mbirjax, "svmbir": run_svmbir}


def limit_threads(count: int) -> None:
    """JAX has no thread setting, so the process is also confined to that many processors."""
    processors = sorted(os.sched_getaffinity(0))
    require(1 <= count <= len(processors), f"give 1 to {len(processors)} threads")
    os.sched_setaffinity(0, processors[:count])
    for name in ["OMP_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"]:
        os.environ[name] = str(count)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("scan", type=Path)
    parser.add_argument("-o", "--output", type=Path, help="the volume, as .npy")
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--iterations", type=int, default=10, help="svmbir: at each resolution")
    parser.add_argument("--alpha", type=float, default=1e5, help="ADMM: the weight of TV")
    parser.add_argument("--beta", type=float, default=1e4, help="ADMM: the penalty")
    parser.add_argument("--cg-iterations", type=int, default=4, help="ADMM: inner steps")
    parser.add_argument("--sharpness", type=float, help="MBIR: in place of the peer's default")
    parser.add_argument("--snr-db", type=float, help="MBIR: in place of the peer's default")
    options = parser.parse_args()
    # The peers print from C as well as from Python, and stdout is for the report alone.
    stdout = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        limit_threads(options.threads)
        scan = read_scan(options.scan, "parallel" if options.peer == "svmbir" else "cone")
    except KeyError as key:
        parser.error(f"{options.scan}: {key} is missing")
    except (OSError, ValueError) as error:
        parser.error(f"{options.scan}: {error}")
    report: Report = {"peer": options.peer, "threads": options.threads}
    volume = PEERS[options.peer](scan, options, report)
    report["peak_bytes"] = peak_bytes()
    if options.output:
        np.save(options.output, np.ascontiguousarray(volume, np.float32))
    print(json.dumps(report), file=stdout, flush=True)


if __name__ == "__main__":
    main()
