"""The steps, most valuable first. Each one's docstring opens its part of the report."""

from __future__ import annotations

import json
import math
import os
import platform
import re
import signal
import sys
import time
import zipfile
from array import array
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from scans import SMALL, Scan
from session import Failed, Session, Skipped, tool

HERE = Path(__file__).resolve().parent
# sign() turns a difference in rounding into one of a whole step, so correct runs drift apart.
DRIFT = 0.03
# With a smooth potential they do not, but for the rounding of the compact layout's 16 bits.
SMOOTH, SMOOTH_DRIFT = "--lambda 4096 --potential huber --delta 50", 1e-3
TIMED = ("flat", "large image", "large data")
PAPER = "--lambda 4096 --neighbours 13 --min none --init fbp --layout resident"
# With the gigabytes that the paper's Table 1 prints.
METHODS = {
    "--algorithm lalm": 3.02,
    "--algorithm pdcp": 1.60,
    "--schedule s2": 0.47,
    "--schedule s1": 0.38,
}
COUNTERS = """gpu__time_duration.sum smsp__inst_executed.sum dram__bytes.sum
    lts__t_sector_hit_rate.pct sm__throughput.avg.pct_of_peak_sustained_elapsed
    dram__throughput.avg.pct_of_peak_sustained_elapsed
    sm__warps_active.avg.pct_of_peak_sustained_active"""


def difference(s: Session, found: str, wanted: str) -> float:
    """The RMS of the difference between two .npy volumes, over the RMS of the second."""
    error = size = 0.0
    with (s.folder / found).open("rb") as ours, (s.folder / wanted).open("rb") as theirs:
        if ours.readline() != theirs.readline():
            raise Failed(f"{found} and {wanted} have different shapes")
        while chunk := theirs.read(1 << 20):
            values = array("f", chunk)
            error += math.dist(array("f", ours.read(1 << 20)), values) ** 2
            size += math.hypot(*values) ** 2
    return math.sqrt(error / size) if size else math.inf


def compare_defaults(s: Session, scans: dict[str, Any]) -> None:
    s.table("Scan", "Voxels", "GPU, s", "CPU, s", "λ on each", "Passes on each", "Difference")
    for name, scan in scans.items():
        with s.attempt(name):
            path = s.simulated(scan) if isinstance(scan, Scan) else scan
            gpu = s.reconstruct(path, "", s.gpu, "gpu.npy")
            cpu = s.reconstruct(path, "", "cpu", "cpu.npy")
            apart = difference(s, "gpu.npy", "cpu.npy")
            voxels = " × ".join(str(gpu["grid"][axis]) for axis in ("nx", "ny", "nz"))
            both = [f"{gpu[key]:.4g}, {cpu[key]:.4g}" for key in ("lambda", "iterations")]
            s.row(name, voxels, gpu["seconds"], cpu["seconds"], *both, apart, passes=apart < DRIFT)


def checked(s: Session, *options: object) -> dict[str, Any]:
    """What selftest finds, with a table of each check that is timed or fails."""
    words = ["selftest", "--device", s.gpu, "--json", *options]
    printed = s.run(s.given.pdfw, *words, statuses=(0, 1))
    if '"checks"' not in printed:
        raise Failed(s.printed("log.err"))
    outcome = json.loads(printed)
    s.quote(json.dumps({key: it for key, it in outcome.items() if key != "checks"}, indent=1))
    s.table("Kernel", "Case", "Error", "GPU, ms", "CPU, ms", "The model's least, ms")
    for check in outcome["checks"]:
        passes = check["error"] is not None and check["error"] <= check["tolerance"]
        if not passes or check["model_seconds"] or check["case"].startswith(TIMED):
            times = (check[f"{whose}seconds"] for whose in ("", "reference_", "model_"))
            cells = [1e3 * seconds if seconds else "" for seconds in times]
            s.row(check["kernel"], check["case"], check["error"], *cells, passes=passes)
    worst = max(check["error"] or 0 for check in outcome["checks"])
    s.lines += ["", f"The largest error of {len(outcome['checks'])} checks is {worst:.1e}."]
    return outcome


def selftest(s: Session) -> None:
    """Every kernel against the CPU, and the main kernels' times for 12 of the paper's views."""
    s.quote(f"{platform.platform()}, {os.cpu_count()} processors")
    with suppress(Skipped, Failed):
        s.quote(s.run(tool("nvidia-smi")))
    s.selftest = checked(s, "--size", s.sizes.selftest)


def scan(s: Session) -> None:
    """The real scan with no options, on both devices."""
    if not s.given.scan:
        raise Skipped("no --scan was given")
    compare_defaults(s, {s.given.scan.name: s.given.scan})


def defaults(s: Session) -> None:
    """Simulated scans with no options, on both devices."""
    compare_defaults(s, {kind.name: kind for kind in s.sizes.kinds()})


def sanitizer(s: Session) -> None:
    """A small streamed job under compute-sanitizer, after the check of every kernel by `auto`."""
    program, path = tool("compute-sanitizer"), s.simulated(SMALL)
    job = f"reconstruct {path} {SMOOTH} --iterations 1 --layout streamed -o gpu.npy --json"
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    only = visible[s.given.gpu] if visible[0] else str(s.given.gpu)
    s.table("Tool", "Its last line")
    for name in ("memcheck", "racecheck", "initcheck"):
        with s.attempt(name):
            words = [program, "--tool", name, "--error-exitcode", 9, s.given.pdfw, *job.split()]
            printed = s.run(*words, CUDA_VISIBLE_DEVICES=only)
            if '"device":"cuda' not in printed:
                raise Failed(s.printed("log.err"))
            s.row(name, printed.strip().splitlines()[-1][:200])


def papers_scan(s: Session) -> str:
    if not s.sizes.demo:
        return s.simulated(s.sizes.kinds()[0])
    if not (s.folder / "demo/volume.npy").exists():
        s.pdfw("demo", "--size", s.sizes.demo, "-o", "demo", "--algorithm", "fbp")
    return "demo/scan.toml"


def watched(s: Session, path: str, options: str) -> tuple[dict[str, Any], list[object]]:
    """A job's result, and its gigabytes: planned, by the driver, and by nvidia-smi."""
    (s.folder / "used.out").write_text("")
    with ExitStack() as stack:
        with suppress(Skipped):
            query = ["--query-gpu=index,memory.used", "--format=csv,noheader,nounits"]
            before = s.run(tool("nvidia-smi"), *query)
            stack.enter_context(s.started(tool("nvidia-smi"), *query, "-lms", 50, log="used"))
        result = s.reconstruct(path, f"{options} --verbose", s.gpu, "gpu.npy")
    counted = re.findall(r"the driver counts (\d+) bytes", s.printed("log.err"))
    sizes: list[object] = [result["plan"]["device_bytes"] / 1e9, max(map(int, counted)) / 1e9, ""]
    if samples := re.findall(r"(\d+), (\d+)\n", s.printed("used.out")):
        idle = dict(re.findall(r"(\d+), (\d+)\n", before))
        sizes[2] = max(int(used) - int(idle[index]) for index, used in samples) * 2**20 / 1e9
    return result, sizes


MEMORY = ["Planned, GB", "The driver's count, GB", "nvidia-smi's with the context, GB"]


def paper(s: Session) -> None:
    """The paper's four methods on its problem, with the device's memory beside Table 1."""
    path, passes = papers_scan(s), 100 if s.sizes.demo else 2
    s.table("Method", "Table 1, GB", *MEMORY, "An iteration, s", f"Cost after {passes}")
    for method, printed in METHODS.items():
        with s.attempt(method):
            result, sizes = watched(s, path, f"{PAPER} {method} --iterations {passes}")
            each = result["iteration_seconds"] / passes
            s.row(method, printed, *sizes, each, result["cost"], passes=sizes[1] < printed)


def layouts(s: Session) -> None:
    """Each layout against the CPU's, and a run that Ctrl-C stops and that resumes."""
    path, job = s.simulated(s.sizes.kinds()[3]), f"{SMOOTH} --iterations 3"
    s.table("Run", "Seconds", "Difference")
    for layout in ("resident", "lean", "compact", "streamed"):
        with s.attempt(layout):
            s.reconstruct(path, f"{job} --layout {layout}", "cpu", "cpu.npy")
            result = s.reconstruct(path, f"{job} --layout {layout}", s.gpu, "gpu.npy")
            apart = difference(s, "gpu.npy", "cpu.npy")
            s.row(layout, result["seconds"], apart, passes=apart < SMOOTH_DRIFT)

    job = f"{SMOOTH} --iterations {40 if s.sizes.demo else 6}"
    saving = f"{job} --checkpoint state --checkpoint-every 0 --device {s.gpu} -o gpu.npy"
    with s.started(s.given.pdfw, "reconstruct", path, *saving.split()) as process:
        while process.poll() is None and time.monotonic() < s.deadline:
            if (s.folder / "state").exists():
                process.send_signal(signal.SIGINT)
                break
            time.sleep(0.002)
        name = "stopped and resumed" if s.wait(process) else "resumed, but ended before the signal"
    result = s.reconstruct(path, f"{job} --checkpoint state --resume", s.gpu, "gpu.npy")
    s.reconstruct(path, job, s.gpu, "unbroken.npy")
    apart = difference(s, "gpu.npy", "unbroken.npy")
    s.row(f"{name}, against unbroken", result["seconds"], apart, passes=apart == 0)


def huge(s: Session) -> None:
    """A cube of voxels under a budget that holds less than two such, and its cost on the CPU."""
    side, budget = s.sizes.huge, s.sizes.budget
    path = s.simulated(Scan("huge", side, side, 24 if s.sizes.demo else 4, is_noisy=False), "ball")
    job = f"{SMOOTH} --iterations 2 --init zero --dtype u8"
    s.table("Run", "Layout", *MEMORY, "Seconds", "A pass, s", "Cost")
    gpu, sizes = watched(s, path, f"{job} --memory {budget}")
    layout = gpu["plan"]["layout"]
    times = [gpu["seconds"], gpu["iteration_seconds"] / 2]
    s.row(f"{side}³ under --memory {budget}", layout, *sizes, *times, gpu["cost"])
    cpu = s.reconstruct(path, f"{job} --layout {layout}", "cpu", "gpu.npy")
    agrees = abs(gpu["cost"] / cpu["cost"] - 1) < SMOOTH_DRIFT
    times = [cpu["seconds"], cpu["iteration_seconds"] / 2]
    s.row("On the CPU", layout, "", "", "", *times, cpu["cost"], passes=agrees)


def transpose(s: Session) -> None:
    """A against Aᵀ on an image, and on data, past 2³¹ elements. The times are of A, then of Aᵀ."""
    try:
        checked(s, "--large", s.sizes.large)
    except Failed as error:
        if needed := re.search(r"needs \d+ bytes on \S+ but only \d+ are free", str(error)):
            raise Skipped(f"it {needed[0]}") from None
        raise


def baselines(s: Session) -> None:
    """The flat panel of the selftest by other programs, with their arrays on the GPU too."""
    checks = [it for it in s.selftest.get("checks", []) if it["case"] == "flat"]
    ours = {check["kernel"]: 1e3 * check["seconds"] for check in checks}
    s.table("Program", "A, ms", "Aᵀ, ms", "A over pdfw's", "Aᵀ over pdfw's")
    s.row("pdfw", ours.get("project", ""), ours.get("backproject", ""))
    has_any = False
    for name in ("astra", "leap", "texture"):
        with s.attempt(name):
            printed = s.run(sys.executable, "-B", HERE / "baselines.py", name, s.given.gpu)
            if times := json.loads(printed.splitlines()[-1]):
                ratios = [times[key] / ours[key] for key in times if key in ours]
                s.row(name, times["project"], times["backproject"], *ratios)
                has_any = True
    if not has_any and not s.has_failed:
        raise Skipped("none of ASTRA, LEAP with PyTorch, and CuPy is installed")


def counters(s: Session) -> None:
    """Nsight Compute's counters for one launch of each main kernel, on the paper's problem."""
    program, path = tool("ncu"), papers_scan(s)
    job = f"reconstruct {path} --lambda 4096 --iterations 1 --init zero -q -o gpu.npy"
    for kernel in ("project", "backproject_cone", "update_z", "filter_rows"):
        which = ["--kernel-name", kernel, "--launch-skip", 1, "--launch-count", 1]
        words = [program, *which, "--metrics", ",".join(COUNTERS.split()), s.given.pdfw]
        try:
            s.quote(s.run(*words, *job.split(), "--device", s.gpu))
        except Failed as error:
            if "ERR_NVGPUCTRPERM" in str(error):
                raise Skipped("this user may not read the GPU's counters") from None
            raise


def wheel(s: Session) -> None:
    """The Python package in one process with PyTorch, which shares the GPU's context."""
    if not s.given.wheel:
        raise Skipped("no --wheel was given")
    with zipfile.ZipFile(s.given.wheel) as archive:
        archive.extractall(s.folder / "wheel")
    folders = os.pathsep.join([str(s.folder / "wheel"), os.environ.get("PYTHONPATH", "")])
    script = [sys.executable, "-B", HERE / "beside_torch.py", s.simulated(SMALL), s.gpu]
    s.quote(s.run(*script, PYTHONPATH=folders.rstrip(os.pathsep)))


# With the seconds that each may expect, of 570.
STEPS = [
    (selftest, 50),
    (scan, 90),
    (defaults, 80),
    (layouts, 30),
    (sanitizer, 60),
    (paper, 40),
    (baselines, 30),
    (wheel, 30),
    (transpose, 40),
    (counters, 30),
    (huge, 90),
]
