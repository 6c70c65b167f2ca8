#!/bin/sh
# Runs the tests. It needs Rust and Python, and no GPU. docs/architecture.md lists the slower checks.
set -eu
cd "$(dirname "$0")/.."

# Last of all, where it is read, and whether or not the tests pass.
summarise() {
    if [ ! -d ../shared/data ]; then
        echo
        echo "NO MEASURED DATA WERE TESTED: ../shared/data is absent, so every test of a real scan was"
        echo "skipped. The scans that were tested are all simulated. docs/benchmarks.md lists the real ones."
    fi
}
trap summarise EXIT

cargo test --locked --no-fail-fast
tests/python/run.sh

cargo test --locked --package ptx-build --package simulated-cuda --lib
