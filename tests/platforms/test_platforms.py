"""A build for another system, which FOREIGN_PDFW starts, against the native one in PDFW."""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pytest

FOREIGN = os.environ["FOREIGN_PDFW"].split()
ON_WINDOWS = FOREIGN[0] == "wine"
DATA = Path(__file__).resolve().parents[3] / "shared/data"
SCAN = """version = 1
projections = { file = "b.npy" }
detector = { rows = 14, columns = 46, column_pitch = 15.0 }
volume = { nx = 35, ny = 37, nz = 14, dx = 9.0, dy = 9.0, dz = 8.0 }

[geometry]
beam = "cone"
source_to_axis = 500.0
source_to_detector = 900.0
angles = { step = 14.0, count = 26 }
"""
SOLVE = "reconstruct scan.toml --lambda 300"


def run(program: list[str], line: str, *paths: str) -> Any:
    words = [*program, *line.split(), *paths, "--json"]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def foreign(line: str, *paths: str) -> Any:
    return run(FOREIGN, line, *paths)


def native(line: str, *paths: str) -> Any:
    return run([os.environ["PDFW"]], line, *paths)


def refusal(line: str) -> str:
    done = subprocess.run([*FOREIGN, *line.split()], capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    return done.stderr


def start(line: str) -> subprocess.Popen[str]:
    """Returns once the job has announced its plan."""
    process = subprocess.Popen([*FOREIGN, *line.split()], stderr=subprocess.PIPE, text=True)
    assert process.stderr is not None and any("layout" in line for line in process.stderr)
    return process


def theirs(path: Path) -> str:
    """The absolute path as the other system spells it."""
    text = str(path.resolve())
    return "Z:" + text.replace("/", "\\") if ON_WINDOWS else text


def apart(found: str | Path, expected: str) -> float:
    return float(
        np.linalg.norm(np.load(found) - np.load(expected)) / np.linalg.norm(np.load(expected))
    )


@pytest.fixture(autouse=True)
def desk(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    Path("scan.toml").write_text(SCAN)
    native("simulate scan.toml -o b.npy")


def test_the_vector_kernels_agree_with_the_plain_ones() -> None:
    report = foreign("selftest --device cpu --size 8")
    assert report["checks"] and all(it["error"] < report["tolerance"] for it in report["checks"])


def test_the_demo() -> None:
    # An emulated processor is about a hundred times slower, so it gets a part of the work.
    demo = "demo --lambda 4096 " + (
        "--iterations 2" if ON_WINDOWS else "--iterations 1 --views ::8"
    )
    found, expected = foreign(f"{demo} -o theirs"), native(f"{demo} -o ours")
    assert found["cost"] == pytest.approx(expected["cost"], rel=1e-3)
    assert apart("theirs/volume.npy", "ours/volume.npy") < 0.01
    assert Path("theirs/demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not DATA.is_dir(), reason="the real scans are absent")
def test_a_real_scan() -> None:
    line, tooth = "reconstruct --bin 4 --lambda 0.01 --iterations 3", DATA / "tooth/tooth.h5"
    foreign(f"{line} -o theirs.npy", theirs(tooth))
    native(f"{line} -o ours.npy", str(tooth))
    assert apart("theirs.npy", "ours.npy") < 0.01


def test_the_default_budget_is_what_is_free() -> None:
    volume = "volume = { nx = 9000, ny = 9000, nz = 9000, dx = 0.01, dy = 0.01, dz = 0.01 }"
    Path("scan.toml").write_text(re.sub("volume = .*", volume, SCAN))
    message = refusal("plan scan.toml --lambda 1 --layout resident")
    number, unit = re.findall(r"but ([\d.]+)([MG])B is free", message)[0]
    available = int(re.findall(r"MemAvailable: *(\d+)", Path("/proc/meminfo").read_text())[0]) << 10
    assert 0.1 < float(number) * {"M": 1e6, "G": 1e9}[unit] / available < 1.5


def test_a_small_budget_streams_through_scratch_files() -> None:
    line = f"{SOLVE} --iterations 3"
    least = re.findall(r"\((\d+) bytes\)", refusal(f"{line} --memory 1kB -o x.npy"))[0]
    assert foreign(f"{line} --memory {least} -o x.npy")["plan"]["host_bytes"] <= int(least)
    assert foreign(f"{line} --layout streamed -o x.npy")["plan"]["scratch_bytes"] > 0
    native(f"{line} -o ours.npy")
    assert apart("x.npy", "ours.npy") < 0.01
    assert not list(Path().glob(".*"))


def test_a_disk_without_room_is_found_before_the_work() -> None:
    step = 360 / (2 * shutil.disk_usage(".").free // (4 * 4000**2))
    text = SCAN.replace("rows = 14, columns = 46", "rows = 4000, columns = 4000")
    text = text.replace("step = 14.0, count = 26", f"step = {step}, count = {round(360 / step)}")
    Path("huge.toml").write_text(text.replace("b.npy", "huge.npy").replace("15.0", "0.2"))
    assert "no room" in refusal("simulate huge.toml -o huge.npy")


def test_ctrl_c_saves_a_checkpoint_that_resumes() -> None:
    line = f"{SOLVE} --checkpoint state -o x.npy"
    foreign(f"{line} --iterations 1")
    with start(f"{line} --resume --iterations 1000000 --checkpoint-every 0") as process:
        first = Path("state").stat().st_mtime_ns
        while process.poll() is None and Path("state").stat().st_mtime_ns == first:
            pass
        process.send_signal(signal.SIGINT)
        saved = re.search(r"after iteration (\d+), which is saved", process.communicate()[1])
    assert process.returncode == 1 and saved
    done = int(saved[1])
    foreign(f"{line} --resume --iterations {done + 2}")
    foreign(f"{SOLVE} --iterations {done + 2} -o straight.npy")
    assert np.array_equal(np.load("x.npy"), np.load("straight.npy"))


def test_ctrl_c_leaves_the_earlier_file_and_nothing_else() -> None:
    Path("x.npy").write_text("earlier")
    before = sorted(Path().iterdir())
    with start(f"{SOLVE} --iterations 1000000 -o x.npy") as process:
        process.send_signal(signal.SIGINT)
    assert process.returncode not in [0, 1, 2]
    assert sorted(Path().iterdir()) == before and Path("x.npy").read_text() == "earlier"


def test_paths_with_spaces_and_accents() -> None:
    folder = Path("Größe d'été 試料")
    (folder / "frames").mkdir(parents=True)
    for view, frame in enumerate(np.load("b.npy")):
        np.save(folder / f"frames/vue é {view}.npy", frame)
    scan = folder / "my scan.toml"
    scan.write_text(SCAN.replace("b.npy", "frames/vue é *.npy"), encoding="utf-8", newline="\r\n")
    again, volume = folder / "frames/à nouveau.toml", folder / "le résultat.npy"
    foreign("inspect", theirs(scan), "-o", theirs(again))
    for _ in ["new", "replaced"]:
        foreign("reconstruct --algorithm fbp", theirs(again), "-o", theirs(volume))
    native("reconstruct scan.toml --algorithm fbp -o ours.npy")
    assert apart(volume, "ours.npy") < 1e-4


@pytest.mark.skipif(not ON_WINDOWS, reason="only Windows refuses to replace an open file")
def test_a_file_that_a_viewer_holds_costs_no_work() -> None:
    def hold() -> subprocess.Popen[bytes]:
        words = ["wine", Path(FOREIGN[1]).with_name("hold.exe"), "x.npy"]
        viewer = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert viewer.stdout is not None and viewer.stdout.readline().strip() == b"open"
        return viewer

    Path("x.npy").write_text("earlier")
    line = f"{SOLVE} --iterations 20 -o x.npy"
    with hold():
        assert "another program has it open" in refusal(line)
    with start(line) as process:
        process.send_signal(signal.SIGSTOP)
        with hold():
            process.send_signal(signal.SIGCONT)
            assert "the new file is kept as" in process.communicate()[1]
    (kept,) = Path().glob("new-*-x.npy")
    assert np.load(kept).shape == (14, 37, 35) and Path("x.npy").read_text() == "earlier"
