#!/bin/sh
# The checks that need more than stable Rust: the kernels still compile to PTX, NVIDIA's assembler
# takes both that and the committed PTX without spills, and they build with no allocator.
set -eu
cd "$(dirname "$0")/.."

has_source() {
    [ -d "$("$1" --print sysroot 2>/dev/null)/lib/rustlib/src/rust/library/core" ]
}
if ! has_source rustc && ! has_source /usr/bin/rustc; then
    if command -v apt-get >/dev/null && apt-get update -qq && apt-cache show rust-web-src >/dev/null 2>&1; then
        apt-get install --yes --no-install-recommends rustc-web cargo-web rust-web-src
    else
        rustup component add rust-src
    fi
fi
if ! command -v ptxas >/dev/null; then
    [ -d target/ptxas ] || python3 -m pip install --quiet --target target/ptxas 'nvidia-cuda-nvcc-cu12>=12.8'
    PATH=$PWD/target/ptxas/nvidia/cuda_nvcc/bin:$PATH
fi

cargo ptx fresh
cargo ptx assemble
cargo ptx rebuild >/dev/null
cargo ptx bare-metal
