#!/bin/sh
# Runs every test. It needs Rust and Python, and no GPU.
set -eu
cd "$(dirname "$0")/.."

cargo test --locked --no-fail-fast
tests/python/run.sh

cargo test --locked --package ptx-build --package simulated-cuda --lib

if command -v mpicc >/dev/null; then
    tests/mpi/run.sh
else
    echo "skipped: the MPI tests, as there is no mpicc; see tests/mpi/run.sh"
fi
