#!/bin/sh
# Runs random jobs with random options: 1000, or as many as the first argument says. With Open MPI
# installed, some also run on two ranks. It needs Python with NumPy, and GNU time for the peaks.
set -eu
cd "$(dirname "$0")/../.."
build=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "${CARGO_TARGET_DIR:-target}" && pwd)

PDFW_CUDA=$(tests/cuda/simulate.sh printenv LD_LIBRARY_PATH)
export PDFW_CUDA PDFW="$build/debug/pdfw"
if command -v mpirun >/dev/null; then
    cargo build --quiet --features mpi
    export PDFW_MPI="$PDFW"
else
    cargo build --quiet
fi
exec "${PYTHON:-python3}" tests/combinations/search.py "$@"
