#!/bin/sh
# Tests the GPU path with no GPU and no CUDA toolkit. Arguments go to cargo.
set -eu
cd "$(dirname "$0")/../.."
cargo test --package ptx-build --package simulated-cuda --lib
tests/cuda/simulate.sh cargo test --features cuda --test cuda "$@"
