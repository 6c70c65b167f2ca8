"""Python and the command line agree."""

import json
import signal
import subprocess
import sys
import typing
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pdfw
from conftest import SHARED, command
from pdfw import _flags, _options

SCRIPT = Path(sys.executable).with_name("pdfw")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--algorithm fbp", {"algorithm": "fbp"}),
        (
            "--lambda 1e-3 --iterations 4 --schedule s2 --min none --views 1::2 --pad",
            {"lambda_": 1e-3, "iterations": 4, "schedule": "s2", "min": None, "pad": True}
            | {"views": np.s_[1::2]},
        ),
        (
            "--lambda 0.5 --iterations 2 --bin 1,2 --crop 2:22,: --centre 31 --air -0.01 "
            "--rings=false --weights poisson --memory 1GB",
            {"lambda_": np.float32(0.5), "iterations": np.int64(2), "bin": (1, 2), "centre": 31}
            | {"crop": np.s_[2:22, :], "air": -0.01, "rings": False, "weights": "poisson"}
            | {"memory": 1e9, "pad": False, "delta": None},
        ),
    ],
)
def test_volumes_are_identical(desk: Path, flags: str, options: dict[str, Any]) -> None:
    printed = command("reconstruct", "scan.toml", "-o", "cli.npy", "--json", *flags.split())
    expected = json.loads(printed)
    result = pdfw.reconstruct("scan.toml", **options)
    assert_array_equal(result.volume, np.load("cli.npy"), strict=True)
    assert result.summary.keys() == expected.keys()
    assert (result.lambda_, result.cost) == (expected["lambda"], expected["cost"])
    assert result.iterations == expected["iterations"]
    assert result.grid == pdfw.Grid((20, 44, 48), 0.5)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real scans are absent")
@pytest.mark.filterwarnings("ignore::pdfw.ScanWarning")
@pytest.mark.parametrize("name", ["htc2022/scan.toml", "tooth/tooth.h5"])
def test_real_scans_are_identical(desk: Path, name: str) -> None:
    path, flags = SHARED / "data" / name, "--views ::6 --lambda 0.01 --iterations 2"
    command("reconstruct", path, "-o", "cli.npy", *flags.split())
    result = pdfw.reconstruct(path, views="::6", lambda_=0.01, iterations=2)
    assert_array_equal(result.volume, np.load("cli.npy"))


def test_the_projectors_are_identical(desk: Path) -> None:
    command("project", "volume.npy", "--scan", "scan.toml", "-o", "ax.npy")
    assert_array_equal(pdfw.project(np.load("volume.npy"), "scan.toml"), np.load("ax.npy"))
    command("backproject", "scan.toml", "-o", "atb.npy")
    assert_array_equal(pdfw.backproject("scan.toml"), np.load("atb.npy"))


def test_a_file_is_written_and_planned_as_by_the_command(desk: Path) -> None:
    result = pdfw.reconstruct("scan.toml", algorithm="fbp", output=Path("größe 1.npy"))
    assert not hasattr(result, "volume")
    assert_array_equal(np.load("größe 1.npy"), np.load("volume.npy"))
    expected = json.loads(command("plan", "scan.toml", "--json"))
    found = pdfw.plan("scan.toml", output="any.npy").summary
    # The module and the command differ in the size of their code.
    for plan in (found, expected):
        plan["buffers"] = [it for it in plan["buffers"] if it["name"] != "program"]
    assert found["buffers"] == expected["buffers"]


def test_reading_first_changes_nothing(samples: Path) -> None:
    folder, options = samples / "my-scan", {"centre": 30.5, "bin": 2}
    direct = pdfw.fbp(folder, **options).volume
    assert_array_equal(pdfw.fbp(*pdfw.read(folder, **options)).volume, direct)


def test_the_type_hints_name_every_option_and_choice() -> None:
    hints = typing.get_type_hints(_options.Solving)
    flags = _flags.READING | _flags.SOLVING
    assert hints.keys() - {*_options.BEYOND_FLAGS} == flags.keys() - {"geometry"}
    for name, flag in flags.items():
        words = [choice for choice in flag.choices if choice not in ["true", "false"]]
        assert all(repr(word) in str(hints[name]) for word in words), name
    machine = _options.Machine.__annotations__.keys() - _options.Reading.__annotations__.keys()
    assert machine == _flags.MACHINE.keys()


def test_the_script_is_the_command_and_counts_the_interpreter(desk: Path) -> None:
    run = [SCRIPT, "reconstruct", "scan.toml", "--algorithm", "fbp", "--json", "-o", "pip.npy"]
    done = subprocess.run(run, check=True, capture_output=True, text=True)
    assert "wrote pip.npy" in done.stderr
    assert_array_equal(np.load("pip.npy"), np.load("volume.npy"))
    buffers = json.loads(done.stdout)["plan"]["buffers"]
    assert next(line["bytes"] for line in buffers if line["name"] == "Python") > 5e6
    assert subprocess.run([SCRIPT, "plan", "absent.toml"], capture_output=True).returncode == 2


def test_the_script_ends_on_ctrl_c_without_a_traceback(desk: Path) -> None:
    run = [SCRIPT, "reconstruct", "scan.toml", "--lambda=0", "--iterations=999999", "-o", "v.npy"]
    with subprocess.Popen(run, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == -signal.SIGINT


def test_bash_completes_commands_and_options() -> None:
    def completed(*words: str) -> list[str]:
        line = f"COMP_WORDS=(pdfw {' '.join(words)}); COMP_CWORD={len(words)}"
        call = f'_pdfw pdfw {words[-1]} {["pdfw", *words][-2]}; echo "${{COMPREPLY[@]}}"'
        script = "\n".join([command("completions", "bash"), line, call])
        done = subprocess.run(["bash"], input=script, check=True, capture_output=True, text=True)
        return done.stdout.split()

    assert completed("rec") == ["reconstruct"]
    assert completed("reconstruct", "--lam") == ["--lambda"]
    assert completed("reconstruct", "--schedule", "s") == ["s1", "s2"]
