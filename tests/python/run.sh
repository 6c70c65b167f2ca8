#!/bin/sh
# Builds the Python package, lints all Python, and runs the tests of the package, of the manual's
# examples and of our files in other programs. Arguments go to pytest.
# After `cargo test`, only PyO3 and the extension module are left to compile.
set -eu
cd "$(dirname "$0")/../.."
build=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "${CARGO_TARGET_DIR:-target}" && pwd)

venv=$build/python/venv
packages="maturin ruff mypy pytest numpy scipy astra-toolbox tifffile nibabel SimpleITK h5py mrcfile ome-zarr
    ome-types lxml nexusformat algotom"
if [ "$(cat "$venv/installed" 2>/dev/null)" != "$packages" ]; then
    "${PYTHON:-python3}" -m venv --clear "$venv"
    # shellcheck disable=SC2086
    "$venv/bin/pip" install --quiet --disable-pip-version-check --no-compile $packages
    echo "$packages" >"$venv/installed"
fi
export VIRTUAL_ENV="$venv" PATH="$venv/bin:$PATH"

ruff check
ruff format --check
mypy

# `cargo build` would resolve other features than `cargo test` did, and compile pdfw again.
cargo test --quiet --no-run --test formats
maturin develop --quiet --profile dev
PDFW_CUDA=$(tests/cuda/simulate.sh printenv LD_LIBRARY_PATH)
PDFW=$build/debug/pdfw PDFW_CUDA=$PDFW_CUDA exec pytest "$@"
