"""Runs programs within a step's time, and collects the step's part of the report."""

from __future__ import annotations

import argparse
import json
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from scans import Scan, Sizes


class Failed(Exception):
    """What is left of a step, or of a row of its table, cannot be done."""


class Skipped(Exception):
    """This machine lacks what a step needs."""


def tool(name: str) -> str:
    """One of NVIDIA's programs, which the toolkit does not put on the PATH."""
    found = shutil.which(name) or shutil.which(name, path="/usr/local/cuda/bin")
    if not found:
        raise Skipped(f"{name} is not installed")
    return found


class Session:
    def __init__(self, given: argparse.Namespace, sizes: Sizes, folder: Path) -> None:
        self.given, self.sizes, self.folder = given, sizes, folder
        self.gpu = f"cuda:{given.gpu}"
        self.selftest: dict[str, Any] = {}
        self.begin(0)

    def begin(self, deadline: float) -> None:
        self.deadline, self.has_failed = deadline, False
        self.lines: list[str] = []

    def table(self, *header: str) -> None:
        self.lines += ["", f"| {' | '.join(header)} |", "|---" * len(header) + "|"]

    def row(self, *cells: object, passes: bool = True) -> None:
        texts = [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells]
        texts[0] += "" if passes else " **FAILED**"
        self.lines.append("| " + " | ".join(it.replace("|", "\\|") for it in texts) + " |")
        self.has_failed |= not passes

    def quote(self, text: str) -> None:
        self.lines += ["", *(f"    {line}" for line in text.strip().splitlines())]

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """A failure in here costs one row of the table, and the step goes on."""
        try:
            yield
        except Failed as error:
            self.row(name, " ".join(str(error).split())[-600:], passes=False)

    @contextmanager
    def started(self, *words: object, log: str = "log", **variables: str) -> Iterator[Any]:
        """A process that prints to LOG.out and LOG.err. It and its children end with the block."""
        out, err = (self.folder / f"{log}.{stream}" for stream in ("out", "err"))
        with out.open("wb") as stdout, err.open("wb") as stderr:
            process = subprocess.Popen(
                [str(word) for word in words],
                cwd=self.folder,
                env={**os.environ, **variables},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                # A process that is stuck in the driver may never end.
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)

    def wait(self, process: Any) -> int:
        try:
            return process.wait(max(0, self.deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            raise Failed(f"out of time in {' '.join(process.args)}") from None

    def printed(self, name: str) -> str:
        return (self.folder / name).read_text(encoding="utf-8", errors="replace")

    def run(self, *words: object, statuses: Sequence[int] = (0,), **variables: str) -> str:
        with self.started(*words, **variables) as process:
            status = self.wait(process)
        if status not in statuses:
            last = (self.printed("log.out")[-1500:] + self.printed("log.err")[-1500:]).strip()
            raise Failed(f"status {status} from {' '.join(process.args)}\n{last}")
        return self.printed("log.out")

    def pdfw(self, *words: object) -> dict[str, Any]:
        return json.loads(self.run(self.given.pdfw, *words, "--json"))

    def reconstruct(self, scan: object, options: str, device: str, output: str) -> dict[str, Any]:
        return self.pdfw("reconstruct", scan, *options.split(), "--device", device, "-o", output)

    def simulated(self, scan: Scan, phantom: str = "torso") -> str:
        """The name of its scan file."""
        name = f"{scan.name}.toml"
        if not (self.folder / f"{scan.name}.npy").exists():
            (self.folder / name).write_text(scan.text())
            noise = ["--photons", "1e5"] if scan.is_noisy else []
            self.pdfw("simulate", name, "--phantom", phantom, *noise, "-o", f"{scan.name}.npy")
        return name
