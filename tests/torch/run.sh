#!/bin/sh
# Tests pdfw.torch. It is not a part of the usual run, as PyTorch is a large download.
# TORCH_PYTHON may name a Python 3.11 or later that already has PyTorch, NumPy and pytest.
set -eu
cd "$(dirname "$0")/../.."

# This leaves the extension module in host/python/pdfw.
tests/python/run.sh --quiet -k test_a_projector

venv=${CARGO_TARGET_DIR:-target}/python/torch
if [ -z "${TORCH_PYTHON:-}" ]; then
    [ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/pip" install --quiet torch numpy pytest
fi
PYTHONPATH=host/python exec "${TORCH_PYTHON:-$venv/bin/python}" -m pytest tests/torch "$@"
