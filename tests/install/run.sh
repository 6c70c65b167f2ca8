#!/bin/bash
# Installs the last commit in each documented way, outside the checkout, and runs the demo and the
# walnut with each. Each must find the simulated GPU. It compiles pdfw for every way,
# so it is not a part of CI.
#
#   tests/install/run.sh [--debug] [git] [crates] [pip] [wheel] [sdist] [library]
#
# --debug builds in the dev profile. With no way named, all are tried.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
walnut=$root/../shared/data/walnut/scan.toml
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_NO_CACHE_DIR=1

profile=release
if [ "${1:-}" = --debug ]; then
    profile=dev
    export MATURIN_PEP517_ARGS="--profile dev"
    shift
fi
[ $# -gt 0 ] || set -- git crates pip wheel sdist library

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$root" "$work/clone"

# Each of these installs into the current folder.

by_git() {
    cargo install --locked --git "file://$work/clone" pdfw --profile $profile --root .
}

by_crates() {
    (cd ../clone && cargo package --locked --no-verify --package pdfw-kernels --package pdfw)
    local version crate
    version=$(cd ../clone && cargo pkgid pdfw | sed 's/.*[#@]//')
    for crate in pdfw-kernels pdfw; do
        mkdir $crate
        # With today's dates, or cargo would take an earlier build for this one.
        tar -xmzf "$CARGO_TARGET_DIR/package/$crate-$version.crate" -C $crate --strip-components 1
        ls $crate/README.md $crate/LICENSE
    done
    ls pdfw/src/backend/cuda/kernels.ptx
    # The unpacked kernels stand in for the registry's. A package carries no profiles, so it is
    # given the workspace's.
    sed -n '/^\[profile/,$p' ../clone/Cargo.toml >config.toml
    printf '[patch.crates-io]\npdfw-kernels.path = "%s"\n' "$PWD/pdfw-kernels" >>config.toml
    cargo update --config config.toml --manifest-path pdfw/Cargo.toml --workspace
    cargo install --config config.toml --locked --path pdfw --profile $profile --root .
}

by_pip() {
    python3 -m venv .
    bin/pip install "git+file://$work/clone"
}

by_wheel() {
    python3 -m venv .
    bin/pip wheel --no-deps --wheel-dir dist ../clone
    # With no compiler to be found.
    PATH=$PWD/bin bin/pip install dist/pdfw-*-abi3-*.whl
}

by_sdist() {
    python3 -m venv .
    bin/pip install build
    bin/python -m build --sdist --outdir dist ../clone
    bin/pip install dist/pdfw-*.tar.gz
}

# A crate that depends on pdfw must build as it is, and gets the GPU by copying the patches.
by_library() {
    cargo new --quiet --vcs none user
    echo 'pdfw.path = "../../clone/host"' >>user/Cargo.toml
    cp ../clone/host/src/main.rs user/src
    cargo check --manifest-path user/Cargo.toml
    sed -n '/^\[patch/,/^$/s|"host/|"../../clone/host/|;/^\[patch/,/^$/p;/^\[profile/,$p' \
        ../clone/Cargo.toml >>user/Cargo.toml
    cargo install --path user --profile $profile --root .
    mv bin/user bin/pdfw
}

try_it() {
    bin/pdfw demo -o demo
    test -s demo/demo.png
    "$root/tests/cuda/simulate.sh" bin/pdfw selftest --device cuda --size 8 >/dev/null
    if [ -e "$walnut" ]; then
        bin/pdfw reconstruct "$walnut" --views ::8 --lambda 0.001 --iterations 3 -o walnut.npy
        # Every way must give the volume that the first gave.
        [ -e ../walnut.npy ] || cp walnut.npy ..
        cmp walnut.npy ../walnut.npy
    else
        echo "the walnut is skipped: there is no $walnut"
    fi
    [ ! -e bin/python ] || bin/python - <<'END'
from importlib.resources import files
import numpy, pdfw
assert (pdfw.reconstruct("demo/scan.toml").volume == numpy.load("demo/volume.npy")).all()
assert all((files(pdfw) / name).is_file() for name in ["py.typed", "_native.pyi"])
END
}

for way in "$@"; do
    echo "== $way"
    mkdir "$work/$way"
    cd "$work/$way"
    "by_$way"
    try_it
done
echo "$# passed, 0 failed"
