#!/bin/sh
# Runs every test. It needs Rust and Python, and no GPU.
set -eu
cd "$(dirname "$0")/.."

cargo test --locked --no-fail-fast
tests/python/run.sh

# One build with both features serves the last two.
if command -v mpicc >/dev/null; then
    tests/cuda/run.sh --features mpi
    tests/cuda/simulate.sh tests/mpi/run.sh --features cuda
else
    tests/cuda/run.sh
    echo "skipped: the MPI tests, as there is no mpicc; see tests/mpi/run.sh"
fi
