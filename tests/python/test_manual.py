"""Runs the examples in README.md, in docs/ and in each command's help.

A page's `sh`, `python` and `toml` blocks run in order, in one folder that starts with the files of
the fixture `samples`, with two copies of my-scan in scans/, with tooth.h5, and with the real scans
at ../shared. Its Python blocks share their variables.
A `toml` block must be a scan file that `pdfw plan` accepts, or a phantom.

A comment on the line above a block changes that:

    <!-- not run: needs a GPU -->       The block is left out, for the reason given.
    <!-- file: my-scan/scan.toml -->    The block is saved under this name.

Two things differ from what a reader gets. `cargo install` and `pip install` do nothing, as
tests/install/run.sh tries them. And unless PDFW_FULL_EXAMPLES is set, the commands `demo` and
`reconstruct` stop after three iterations, and the demo has its small size.
"""

import os
import re
import shutil
import subprocess
import textwrap
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from conftest import ROOT, SHARED, command

PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"^(?: *<!-- (?P<marker>not run|file): (?P<detail>[^\n]+?) -->\n)?"
    r" *```(?P<language>[^\n]*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
PRELUDE = """
set -euo pipefail
cargo() { [ "$1" = install ]; }
pip() { [ "$1" = install ]; }
pdfw() {
    case ${PDFW_FULL_EXAMPLES:+full}$1 in
        demo) "$PDFW" "$@" --iterations 3 --size small ;;
        reconstruct) "$PDFW" "$@" --iterations 3 ;;
        *) "$PDFW" "$@" ;;
    esac
}
"""


class Example(NamedTuple):
    language: str
    code: str
    file: str | None = None


def examples_in(text: str) -> list[Example]:
    return [
        Example(block["language"], textwrap.dedent(block["code"]), block["detail"])
        for block in BLOCK.finditer(text)
        if block["marker"] == "file"
        or (not block["marker"] and block["language"] in ["sh", "bash", "python", "toml"])
    ]


def check_toml(code: str, file: Path) -> None:
    if "shape" in tomllib.loads(code):
        command("simulate", "scan.toml", "--phantom", file, "-o", "simulated.npy")
    else:
        command("plan", file)


def run(examples: list[Example], desk: Path) -> None:
    (desk.parent / "shared").symlink_to(SHARED)
    (desk / "tooth.h5").symlink_to(SHARED / "data/tooth/tooth.h5")
    for day in ["monday", "tuesday"]:
        shutil.copytree(desk / "my-scan", desk / "scans" / day)
    variables: dict[str, Any] = {}
    possible = [e for e in examples if SHARED.is_dir() or not re.search("shared/|tooth", e.code)]
    for language, code, name in possible:
        print(code)
        # A scan file with no name is kept apart from the samples, which it does not describe.
        file = desk / name if name else desk.parent / "example"
        file.parent.mkdir(exist_ok=True)
        file.write_text(code)
        if language == "toml":
            check_toml(code, file)
        elif language == "python" and not name:
            exec(compile(code, file, "exec"), variables)
        elif not name:
            environment = os.environ | {"HOME": str(desk)}
            subprocess.run(["bash", "-c", PRELUDE + code], check=True, env=environment)
    if possible != examples:
        pytest.skip("some examples need the real scans, which are absent")


@pytest.mark.filterwarnings("ignore::pdfw.ScanWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples_in(page.read_text())], ids=lambda page: page.name
)
def test_a_page(page: Path, desk: Path) -> None:
    run(examples_in(page.read_text()), desk)


def test_the_help(desk: Path) -> None:
    listed = command("--help").split("Commands:\n")[1].split("\n\n")[0]
    names = [name for name in re.findall(r"^  (\S+)", listed, re.MULTILINE) if name != "help"]
    lines = []
    for words in [[], *([name] for name in names)]:
        found = re.findall(r"^  (pdfw .*)", command(*words, "--help"), re.MULTILINE)
        assert found, f"{words} has no example"
        lines += found
    run([Example("sh", line) for line in dict.fromkeys(lines) if "cuda" not in line], desk)


@pytest.mark.parametrize(
    "block",
    [
        "```sh\npdfw plan scan.toml --no-such-flag\ntrue\n```",
        "```toml\nversion = 1\n[detector]\ncolums = 3\n```",
        "1. In a list:\n\n   ```python\n   assert False\n   ```",
    ],
)
def test_a_wrong_example_fails_unless_it_is_marked(block: str, desk: Path) -> None:
    with pytest.raises((subprocess.CalledProcessError, AssertionError)):
        run(examples_in(block), desk)
    assert not examples_in(block.replace("```", "<!-- not run: wrong -->\n```", 1))
