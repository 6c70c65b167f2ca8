#!/bin/sh
# Tries pdfw on a real GPU for ten minutes at most, and writes one report:
#   hardware.sh PDFW [--wheel FILE.whl] [--scan SCAN] [-o REPORT.md]
# It needs the folder `hardware` beside it and Python 3.8, and neither Rust nor a network.
exec "${PYTHON:-python3}" -B "$(dirname "$0")/hardware/main.py" "$@"
