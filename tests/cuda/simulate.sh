#!/bin/sh
# Runs a command with the simulated driver in place of NVIDIA's:
#   tests/cuda/simulate.sh pdfw selftest --size 16
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
build=${CARGO_TARGET_DIR:-$root/target}
(cd "$root" && cargo build --quiet --package simulated-cuda)

driver=$(mkdir -p "$build/simulated-cuda" && cd "$build/simulated-cuda" && pwd)
[ -e "$driver/libcuda.so.1" ] || ln -sf ../debug/libsimulated_cuda.so "$driver/libcuda.so.1"
export LD_LIBRARY_PATH="$driver${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
exec "$@"
