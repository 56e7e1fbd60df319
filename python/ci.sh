#!/usr/bin/env bash
# Builds the wheel, installs it in a virtual environment under target/, and runs pytest, ruff and mypy.
set -euo pipefail
cd "$(dirname "$0")"
root=$(dirname "$PWD")
work=$root/target/python

[ -x "$work/venv/bin/pip" ] || python3 -m venv "$work/venv"
source "$work/venv/bin/activate"
pip install --quiet --disable-pip-version-check maturin numpy scipy scipy-stubs matplotlib pytest ruff mypy

export CARGO_TARGET_DIR=$work/build
rm -rf "$work/wheels"
maturin build --release --locked --out "$work/wheels"
pip install --quiet --disable-pip-version-check --force-reinstall --no-deps "$work"/wheels/*-abi3-*.whl

pytest --quiet -o cache_dir="$work/pytest"
(cd "$root" && ruff check --no-cache --config python/pyproject.toml .)
(cd "$root" && ruff format --no-cache --check --config python/pyproject.toml .)
mypy --cache-dir "$work/mypy"
mypy --cache-dir "$work/mypy" --ignore-missing-imports ../peers/compare ../examples/fit_lines.py ../problem/tests/images/make.py
cargo fmt --check
cargo clippy --release --locked --all-targets -- -D warnings
