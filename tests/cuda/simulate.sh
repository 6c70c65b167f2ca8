#!/bin/sh
# Runs a command with the simulated driver in place of NVIDIA's, for linking and for running:
#   tests/cuda/simulate.sh cargo run --features cuda -- selftest --size 16
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
build=${CARGO_TARGET_DIR:-$root/target}
cargo build --quiet --manifest-path "$root/Cargo.toml" --package simulated-cuda

driver=$(mkdir -p "$build/simulated-cuda" && cd "$build/simulated-cuda" && pwd)
for name in libcuda.so libcuda.so.1; do
    ln -sf ../debug/libsimulated_cuda.so "$driver/$name"
done
export LIBRARY_PATH="$driver${LIBRARY_PATH:+:$LIBRARY_PATH}"
export LD_LIBRARY_PATH="$driver${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
exec "$@"
