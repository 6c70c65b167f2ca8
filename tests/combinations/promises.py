"""One random job, and what must hold of it whatever its options are.

PDFW names the program. Where they are set, PDFW_CUDA is the library path of the simulated driver,
and PDFW_MPI a build for several ranks.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scans import Scan

# Each of these must change the image, or draw a warning that names it.
SHAPING = [
    "--smoothing 3", "--lambda 0.02", "--iterations 7", "--views ::2", "--views 1:", "--bin 2",
    "--slices 0:1", "--crop :,1:", "--weights poisson", "--min 0.004", "--max 0.03",
    "--support disc", "--support auto", "--prior earlier.npy", "--init earlier.npy", "--init zero",
    "--isotropic", "--neighbours 3", "--differences second", "--potential huber", "--air 0.02",
    "--potential fair --delta 0.004", "--beam-hardening 1,0.1", "--phase 1.5",
    "--algorithm fbp", "--algorithm fbp --window hann", "--algorithm sirt --iterations 5",
    "--algorithm cgls --iterations 4", "--algorithm pdcp --iterations 9",
    "--algorithm lalm --subsets 2 --iterations 4", "--schedule s2 --iterations 9",
    "--schedule s1 --iterations 9", "--roll 0.7",
]  # fmt: skip
# These change it only where the scan calls for them.
CONDITIONAL = [
    "--pad", "--pad=false", "--offsets", "--offsets=false", "--misfit huber", "--min none",
    "--max auto", "--calibrate=false", "--centre auto", "--wedge 0.5", "--by-distance",
    "--tolerance 0.02", "--phase auto", "--beam-hardening auto", "--align", "--air auto",
    "--rings",
]  # fmt: skip
# These leave it alone, but for rounding, and write the file that they name.
ASIDE = [
    "--residual left.npy", "--history costs.csv", "--report page.html", "--reference earlier.npy",
    "--layout lean", "--layout compact", "--layout streamed", "--memory 40MB", "--threads 3",
]  # fmt: skip
NO_RECIPE = ("--layout", "--memory", "--slices")
TWINS = ["threads", "resume", "like", "layout", "budget", "ranks", "gpu", "without"]
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --timeout 120 --mca pml ob1 "
    "--mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1 -n 2"
)
# sign() amplifies rounding, so two sound runs drift this far apart.
ROUNDING = 0.03
# In fewer columns the error is mostly that of voxels at edges, which no view shows. FBP's softness
# hides it, and about one such scan in forty beats the default, by less than this.
FEWEST_COLUMNS, COARSELY = 32, 1.25


class Broken(AssertionError):
    """A promise does not hold. Its first argument says which."""


def demand(holds: object, promise: str, *evidence: object) -> None:
    if not holds:
        raise Broken(promise, *evidence)


@dataclass(frozen=True)
class Job:
    scan: Scan
    options: tuple[str, ...]
    twin: str  # the second run that it is held to

    @classmethod
    def draw(cls, seed: int) -> "Job":
        rng = np.random.default_rng(seed)
        scan, drawn = Scan.draw(rng), {}
        for option in rng.choice(SHAPING + CONDITIONAL + ASIDE, rng.choice([0, 0, 1, 2, 3, 4, 5])):
            flags = frozenset(re.findall(r"--[a-z-]+", option))
            if not any(flags & other for other in drawn):
                drawn[flags] = str(option)
        twin = TWINS[seed % len(TWINS)]
        if twin == "gpu":
            # The simulated driver runs one thread's instructions at a time.
            small = {
                "columns": 16,
                "rows": min(scan.rows, 4),
                "views": 13,
                "span": min(scan.span, 360),
            }
            scan = replace(scan, **small, offset=0.3, feed=0)
        return cls(scan, tuple(drawn.values()), twin)

    def check(self) -> str:
        """Returns "refused" or "done", or raises `Broken`."""
        with tempfile.TemporaryDirectory() as name:
            return Desk(self, Path(name)).check()

    def shrunk(self, promise: str) -> "Job":
        """With the fewest of its options that still break the promise."""
        for dropped in self.options:
            fewer = replace(self, options=tuple(it for it in self.options if it != dropped))
            try:
                fewer.check()
            except Broken as broken:
                if broken.args[0] == promise:
                    return fewer.shrunk(promise)
        return self


@dataclass
class Run:
    volume: np.ndarray | None  # none after a refusal
    summary: dict
    said: str

    def warns_of(self, option: str) -> bool:
        return any(option.split()[0] in warning for warning in self.summary["warnings"])


class Desk:
    """A job's folder."""

    def __init__(self, job: Job, folder: Path) -> None:
        self.job, self.folder, self.options = job, folder, " ".join(job.options)
        job.scan.write(folder)
        for bystander in ["volume.json", "volume.raw", "notes.txt"]:
            (folder / bystander).write_text("mine")
        if "earlier.npy" in self.options:
            same_grid = (it for it in job.options if it.startswith(("--bin", "--crop")))
            # A prior that is the start to the bit would leave sign() nothing but rounding.
            self.run("--algorithm fbp --window hann " + " ".join(same_grid), "earlier.npy")
        self.given = {path: path.read_bytes() for path in folder.iterdir()}

    def run(self, options: str, output: str = "twin.npy", start: list[str] | None = None) -> Run:
        words = ["reconstruct", "scan.toml", "--json", "-o", output, "--threads", "1"]
        timer = ["time", "-f", "%M", "-o", "peak"]
        is_timed = start is None and sys.platform == "linux" and shutil.which("time")
        start = start or [*(timer if is_timed else []), os.environ["PDFW"]]
        device = [] if "--device" in options else ["--device", "cpu"]
        command = [*start, *words, *device, *options.split()]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=300)
        if done.returncode:
            is_clear = done.returncode == 2 and "error: " in done.stderr
            demand(is_clear, "a failure is a clear refusal", options, done.stderr)
            return Run(None, {}, done.stderr)
        summary, volume = json.loads(done.stdout), np.load(self.folder / output)
        demand(np.isfinite(volume).all(), "the volume is finite", options)
        planned = summary["plan"]["host_bytes"]
        if is_timed:
            peak = 1024 * int((self.folder / "peak").read_text())
            demand(peak <= planned, "the peak is within the plan", options, peak, planned)
        for budget in re.findall(r"--memory (\d+)(MB)?", options)[-1:]:
            allowed = int(budget[0]) * (10**6 if budget[1] else 1)
            used = summary["plan"]["device_bytes"] or planned
            demand(used <= allowed, "the plan is within the budget", options, used)
        return Run(volume, summary, done.stderr)

    def check(self) -> str:
        first = self.run(self.options, "volume.npy")
        if not self.job.options:
            demand(first.volume is not None, "a sound scan is not refused", first.said)
        if not self.job.options and self.job.twin != "gpu":
            self.beats_fbp(first)
        if first.volume is not None:
            for flag, name in re.findall(r"(\S+) (left.npy|costs.csv|page.html)", self.options):
                is_heeded = (self.folder / name).exists() or first.warns_of(flag)
                demand(is_heeded, "no option is ignored", flag)
            getattr(self, self.job.twin)(first)
        for path, content in self.given.items():
            is_kept = path.name == "peak" or path.read_bytes() == content
            demand(is_kept, "inputs and bystanders are unchanged", path.name)
        return (
            "done"
            if first.summary
            else "refused: " + re.sub(r"[\d.]+", "#", first.said.split("error: ")[1][:70])
        )

    def beats_fbp(self, first: Run) -> None:
        fbp = self.run("--algorithm fbp").volume
        if fbp is not None:
            truth = self.job.scan.truth(first.summary["grid"])
            ours, its = (rms(it - truth) / rms(truth) for it in (first.volume, fbp))
            allowed = 1 if self.job.scan.columns >= FEWEST_COLUMNS else COARSELY
            demand(ours <= allowed * its, "the default is no worse than FBP", ours, its)

    def same_bits(self, first: Run, second: Run, promise: str) -> None:
        demand(second.volume is not None, promise, second.said)
        demand(
            np.array_equal(first.volume, second.volume), promise, rms(first.volume - second.volume)
        )

    def same_image(self, first: Run, second: Run, promise: str) -> None:
        demand(second.volume is not None, promise, second.said)
        lambdas = [run.summary["lambda"] or 1 for run in (first, second)]
        demand(abs(np.log(lambdas[0] / lambdas[1])) < 0.1, promise, lambdas)
        if "compact" not in [run.summary["plan"]["layout"] for run in (first, second)]:
            apart = rms(first.volume - second.volume) / self.job.scan.value
            demand(apart < ROUNDING, promise, apart)

    @property
    def elsewhere(self) -> str:
        """The paper's schedules swing so that any change of λ shows, and are given the same one."""
        return self.options + " --like volume.npy.json" * ("--schedule s" in self.options)

    def threads(self, first: Run) -> None:
        # A thread takes memory, so under a budget the plan may change with their number.
        if "--memory" not in self.options:
            second = self.run(self.options + " --threads 2")
            self.same_bits(first, second, "threads change no bit")

    def resume(self, first: Run) -> None:
        if first.summary["iterations"] > 2 and "--memory" not in self.options:
            unending = self.options.replace("--tolerance 0.02", "")
            self.run(unending + " --checkpoint state --iterations 2")
            second = self.run(self.options + " --checkpoint state --resume")
            self.same_bits(first, second, "a stop and a resume change no bit")

    def like(self, first: Run) -> None:
        machine = " ".join(it for it in self.job.options if it.startswith(NO_RECIPE))
        second = self.run(f"--like volume.npy.json {machine}")
        self.same_bits(first, second, "--like changes no bit")

    def layout(self, first: Run) -> None:
        other = "resident" if "streamed" in self.options else "streamed"
        second = self.run(f"{self.elsewhere} --layout {other} --memory 200MB")
        self.same_image(first, second, "a layout changes only the rounding")

    def budget(self, first: Run) -> None:
        refusal = self.run(self.options + " --memory 1MB").said
        least = re.search(r"\((\d+) bytes\)", refusal)
        demand(least, "a refusal names a budget", refusal)
        second = self.run(f"{self.elsewhere} --memory {least[1]}")
        self.same_image(first, second, "the least budget changes only the rounding")

    def ranks(self, first: Run) -> None:
        if program := os.environ.get("PDFW_MPI"):
            second = self.run(self.elsewhere + " --memory 400MB", start=[*MPIRUN.split(), program])
            if not re.search(r"too few for|several ranks|one process", second.said):
                self.same_image(first, second, "ranks change only the rounding")

    def gpu(self, first: Run) -> None:
        if (path := os.environ.get("PDFW_CUDA")) and sys.platform == "linux":
            start = ["env", f"LD_LIBRARY_PATH={path}", os.environ["PDFW"]]
            second = self.run(self.elsewhere + " --device cuda", start=start)
            self.same_image(first, second, "a GPU changes only the rounding")

    def without(self, first: Run) -> None:
        for option in self.job.options[:2]:
            second = self.run(" ".join(it for it in self.job.options if it != option))
            if second.volume is None or option in CONDITIONAL:
                continue
            if option in ASIDE:
                self.same_image(first, second, "an option changes only what it names")
                continue
            is_whole = option.startswith("--slices") and len(second.volume) == 1
            # SIRT and CGLS start from zero anyway, and FBP may beat every regulariser.
            is_moot = option == "--init zero" and re.search("sirt|cgls", self.options)
            is_moot = is_moot or first.summary["recipe"].get("finish", {}).get("kind") == "fbp"
            is_same = np.array_equal(first.volume, second.volume) and not is_moot
            demand(
                not is_same or first.warns_of(option) or is_whole, "no option is ignored", option
            )


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype="f8"))))
