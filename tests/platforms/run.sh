#!/bin/bash
# Builds pdfw for Windows and for ARM Linux, runs it under Wine and qemu-user beside the native
# build, and type-checks it for macOS. It is not a part of the usual run.
#
#     tests/platforms/run.sh [windows] [arm] [macos]
#
# It needs x86-64 Debian with these packages, whose Rust comes with the standard library's source:
#
#     rustc-web cargo-web rust-web-src python3-venv
#     gcc-mingw-w64-x86-64 wine wine64
#     gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
set -euo pipefail
cd "$(dirname "$0")/../.."
build=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "${CARGO_TARGET_DIR:-target}" && pwd)
cross=$build/platforms

# Only pdfw's own loops need to be optimised, and the rest builds several times sooner without.
cross_cargo() {
    RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 CARGO_INCREMENTAL=0 /usr/bin/cargo "$@" -Zbuild-std \
        --locked --target-dir "$cross" \
        --config profile.dev.opt-level=0 \
        --config profile.dev.package.pdfw.opt-level=1 \
        --config 'target.aarch64-unknown-linux-gnu.linker="aarch64-linux-gnu-gcc"' \
        --config 'target.aarch64-unknown-linux-gnu.runner="qemu-aarch64 -L /usr/aarch64-linux-gnu"'
}

# Runs test_platforms.py on the program that these words start.
try() {
    local venv=$build/python/platforms
    [ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/pip" install --quiet numpy pytest
    [ -n "${PDFW:-}" ] || cargo build --locked
    PDFW=${PDFW:-$build/debug/pdfw} FOREIGN_PDFW="$*" "$venv/bin/pytest" tests/platforms
}

windows() {
    local out=$cross/x86_64-pc-windows-gnu/debug
    cross_cargo build --package pdfw --target x86_64-pc-windows-gnu
    x86_64-w64-mingw32-gcc -shared -o "$out/bcryptprimitives.dll" tests/platforms/random.c -ladvapi32
    x86_64-w64-mingw32-gcc -o "$out/hold.exe" tests/platforms/hold.c
    export WINEPREFIX=$cross/wine WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" LC_ALL=C.UTF-8
    wineboot --init
    try wine "$out/pdfw.exe"
}

arm() {
    cross_cargo test --package pdfw-kernels --lib --target aarch64-unknown-linux-gnu
    cross_cargo build --package pdfw --target aarch64-unknown-linux-gnu
    try qemu-aarch64 -L /usr/aarch64-linux-gnu "$cross/aarch64-unknown-linux-gnu/debug/pdfw"
}

# Nothing is linked, so one dependency's assembly file need not be built.
macos() {
    CC_aarch64_apple_darwin=true AR_aarch64_apple_darwin=true cross_cargo check --package pdfw --target aarch64-apple-darwin
}

[ $# -gt 0 ] || set -- windows arm macos
for platform; do
    case $platform in
        windows | arm | macos) "$platform" ;;
        *) echo "usage: $0 [windows] [arm] [macos]" >&2 && exit 2 ;;
    esac
done
