#!/bin/sh
# Works the report and the previews in Chromium, which must be on the PATH. It is not a part of the
# usual run. Screenshots are left in target/pages.
set -eu
cd "$(dirname "$0")/../.."
build=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "${CARGO_TARGET_DIR:-target}" && pwd)

venv=$build/python/pages
[ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet playwright numpy pytest
cargo build --locked
PDFW=$build/debug/pdfw SCREENSHOTS=$build/pages exec "$venv/bin/pytest" tests/pages "$@"
