"""The `pdfw` command, as pip installs it."""

import mmap
import signal
import sys
from pathlib import Path

from . import _native

# Where the system does not say what Python and NumPy hold. On Linux they hold less.
_USUAL_BYTES = 40_000_000


def _resident_bytes() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return _USUAL_BYTES


def main() -> int:
    """Runs the command line, and returns its exit status."""
    # The command handles Ctrl-C itself; Python's handler would add a traceback afterwards.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["pdfw", *sys.argv[1:]], _resident_bytes())


if __name__ == "__main__":
    sys.exit(main())
