"""The Python client that was frozen with release 0.1.0 still works."""

import shutil
import subprocess
import sys
from pathlib import Path

from conftest import ROOT


def test_the_frozen_client_works(tmp_path: Path) -> None:
    folder = shutil.copytree(ROOT / "tests/release/frozen", tmp_path / "frozen")
    subprocess.run([sys.executable, "client.py"], cwd=folder, check=True)
