"""Progress, stopping, threads, messages and exceptions."""

import logging
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pdfw

ENDLESS: dict[str, Any] = {"lambda_": 1e-3, "iterations": 10**9}
RAYS = pdfw.Geometry.parallel(np.arange(0, 180, 18), 16)
SINOGRAM = np.ones((10, 16))


def test_progress_counts_the_iterations(scan: Path) -> None:
    seen: list[pdfw.Progress] = []
    pdfw.reconstruct(scan, lambda_=1e-3, iterations=3, progress=seen.append)
    assert [(it.done, it.total) for it in seen if it.stage == "iterating"] == [
        (done, 3) for done in range(4)
    ]
    assert "reading" in {progress.stage for progress in seen}


def test_a_callbacks_exception_stops_the_job_and_leaves_a_checkpoint(desk: Path) -> None:
    def stop(progress: pdfw.Progress) -> None:
        if progress.stage == "iterating" and progress.done == 2:
            raise LookupError("enough")

    job: dict[str, Any] = {"lambda_": 1e-3, "iterations": 5}
    earlier = Path("volume.npy").read_bytes()
    with pytest.raises(LookupError, match="enough"):
        pdfw.reconstruct("scan.toml", output="volume.npy", checkpoint="state", progress=stop, **job)
    assert Path("volume.npy").read_bytes() == earlier
    resumed = pdfw.reconstruct("scan.toml", checkpoint="state", resume=True, **job)
    assert_array_equal(resumed.volume, pdfw.reconstruct("scan.toml", **job).volume)


def test_the_projectors_can_be_stopped() -> None:
    with pytest.raises(ZeroDivisionError):
        pdfw.project(np.ones((16, 16)), RAYS, progress=lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        pdfw.backproject(SINOGRAM, RAYS, progress=lambda _: 1 / 0)


def test_ctrl_c_from_another_thread_stops_a_job(scan: Path) -> None:
    # The thread can send the signal only if the job, which has no callback, has released the GIL.
    program = f"""
import logging, os, signal, sys, threading, time, pdfw
# A job in the background of a shell starts with the signal ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
began = threading.Event()
class Notice(logging.Handler):
    def emit(self, record):
        began.set()
logging.basicConfig(level=logging.INFO, handlers=[Notice()])
def interrupt():
    began.wait()
    time.sleep(0.3)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt).start()
pdfw.reconstruct(sys.argv[1], **{ENDLESS})
"""
    run = [sys.executable, "-c", program, scan]
    done = subprocess.run(run, capture_output=True, text=True, timeout=120)
    assert done.stderr.rstrip().endswith("KeyboardInterrupt")
    assert done.returncode == -signal.SIGINT


def test_two_jobs_run_at_once(scan: Path) -> None:
    both, volumes = threading.Barrier(2, timeout=120), []

    def work() -> None:
        job: dict[str, Any] = {"lambda_": 1e-3, "iterations": 2}
        volumes.append(pdfw.reconstruct(scan, progress=lambda _: both.wait(), **job).volume)

    other = threading.Thread(target=work)
    other.start()
    work()
    other.join()
    assert_array_equal(*volumes)


def test_notes_are_logged(scan: Path, caplog: pytest.LogCaptureFixture) -> None:
    with caplog.at_level(logging.INFO, logger="pdfw"):
        pdfw.fbp(scan, centre="auto")
    assert any(name == "pdfw" and "31.5" in text for name, _, text in caplog.record_tuples)


def test_warnings_point_at_the_caller_and_can_be_errors(scan: Path) -> None:
    with pytest.warns(pdfw.ScanWarning, match="is free") as caught:
        pdfw.fbp(scan, memory="900TB")
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"), pytest.raises(pdfw.ScanWarning):
        pdfw.reconstruct(scan, memory="900TB", **ENDLESS)
    with pytest.warns(pdfw.ScanWarning, match="radians"):
        pdfw.Geometry.parallel(np.linspace(0, np.pi, 90), 16)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"lam": 1}, TypeError, "did you mean 'lambda_'"),
        ({"iteratons": 1}, TypeError, "did you mean 'iterations'"),
        ({"iterations": 2.5}, ValueError, "--iterations"),
        ({"schedule": "s3"}, ValueError, "s1, s2"),
        ({"lambda_": -1}, ValueError, "0 or more"),
        ({"lambda_": float("nan")}, ValueError, "0 or more"),
        ({"by_distance": "yes"}, TypeError, "True or False"),
        ({"views": [1, 2]}, TypeError, "START:STOP:STEP"),
        ({"progress": True}, TypeError, "give a function"),
        ({"bin": 0}, ValueError, "bin is 0"),
        ({"memory": "1MB"}, MemoryError, "smallest budget"),
        ({"weights": np.ones(3)}, ValueError, "weights has the shape"),
        ({"weights": -1}, ValueError, "weight"),
        ({"init": np.ones((3, 3))}, ValueError, "shape"),
        ({"grid": (16, 16)}, TypeError, "pdfw.Grid"),
        ({"grid": pdfw.Grid((16, 16), -1)}, ValueError, "positive length"),
        ({"geometry": None}, TypeError, "needs a geometry"),
        ({"scan": SINOGRAM.T}, ValueError, r"\(10, 16\) \(views, columns\)"),
        ({"scan": SINOGRAM.ravel()}, ValueError, "2 or 3 axes"),
        ({"scan": SINOGRAM * 1j}, TypeError, "real numbers"),
        ({"scan": SINOGRAM * np.nan}, ValueError, "NaN"),
        ({"scan": np.ma.masked_equal(SINOGRAM, 1)}, ValueError, "masked"),
        ({"scan": "absent.toml", "geometry": None}, FileNotFoundError, "absent.toml"),
        ({"output": "absent/volume.npy"}, ValueError, "absent"),
    ],
)
def test_mistakes_raise_ordinary_exceptions(
    options: dict[str, Any], kind: type[Exception], message: str
) -> None:
    with pytest.raises(kind, match=message):
        pdfw.reconstruct(**{"scan": SINOGRAM, "geometry": RAYS, "lambda_": 0.1, **options})


def test_scipy_is_optional() -> None:
    program = "import sys, pdfw; assert not {'scipy', 'astra'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", program], check=True)
