"""Tries pdfw on a real GPU, and writes one report. It exits with 1 if any step fails.

At full size it takes 3 GB of disk, and 16 GB of main memory for the largest volume.
"""

from __future__ import annotations

import argparse
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from scans import FULL, TOY
from session import Failed, Session, Skipped
from steps import STEPS


def arguments() -> argparse.Namespace:
    names = [step.__name__ for step, _ in STEPS]
    parser = argparse.ArgumentParser(prog="hardware.sh", description=__doc__)
    parser.add_argument("pdfw", type=Path, help="the built program")
    parser.add_argument("--wheel", type=Path, help="the Python package, to run beside PyTorch")
    parser.add_argument("--scan", type=Path, help="a real scan, to reconstruct with no options")
    parser.add_argument("-o", "--output", type=Path, default=Path("gpu-report.md"))
    parser.add_argument("--gpu", type=int, default=0, help="its number, as the driver counts")
    parser.add_argument("--seconds", type=float, default=570, help="for all the steps together")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="|".join(names))
    parser.add_argument("--toy", action="store_true", help="sizes for the simulated driver")
    given = parser.parse_args()
    for path in (given.pdfw, given.wheel, given.scan, given.output.parent):
        if path and not path.exists():
            parser.error(f"{path} does not exist")
    for name in ("pdfw", "wheel", "scan"):
        setattr(given, name, getattr(given, name) and getattr(given, name).resolve())
    return given


def main() -> int:
    given = arguments()
    steps = [(step, weight) for step, weight in STEPS if step.__name__ in given.only]
    end, sections, verdicts = time.monotonic() + given.seconds, [], []
    # Whoever ends this also ends what it started, and frees the disk.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with tempfile.TemporaryDirectory(prefix="pdfw-gpu-") as folder:
        session = Session(given, TOY if given.toy else FULL, Path(folder))
        for index, (step, weight) in enumerate(steps):
            # A step may overrun its share, but leaves each later one half of its own.
            began, later = time.monotonic(), sum(it for _, it in steps[index + 1 :])
            session.begin(end - (end - began) * later / (later + weight) / 2)
            try:
                step(session)
                verdict = "FAILED" if session.has_failed else "passed"
            except Skipped as reason:
                verdict = f"skipped: {reason}"
            except Exception as error:
                verdict = "FAILED"
                session.quote(str(error) if isinstance(error, Failed) else traceback.format_exc())
            verdicts.append(f"| {step.__name__} | {verdict} | {time.monotonic() - began:.0f} |")
            print(verdicts[-1], file=sys.stderr, flush=True)
            sections += ["", f"## {step.__name__}", "", step.__doc__ or "", *session.lines]
            # Written each time, in case the machine is taken away.
            title = "# pdfw on a GPU" + (", rehearsed at toy size" if given.toy else "")
            lines = [title, "", "| Step | Outcome | Seconds |", "|---|---|---|", *verdicts]
            given.output.write_text("\n".join([*lines, *sections, ""]), encoding="utf-8")
    print(f"wrote {given.output}", file=sys.stderr)
    return int(any("FAILED" in verdict for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
