#!/usr/bin/env bash
# Builds the wheel, installs it in virtual environments under target/, and runs pytest, ruff and mypy.
set -euo pipefail
cd "$(dirname "$0")"
root=$(dirname "$PWD")
work=$root/target/python

[ -x "$work/venv/bin/pip" ] || python3 -m venv "$work/venv"
source "$work/venv/bin/activate"
pip install --quiet --disable-pip-version-check numpy scipy scipy-stubs matplotlib pytest ruff mypy

export CARGO_TARGET_DIR=$work/build
rm -rf "$work/wheels" "$work/bare"
pip wheel --quiet --disable-pip-version-check --no-deps --config-settings build-args=--locked --wheel-dir "$work/wheels" .
pip install --quiet --disable-pip-version-check --force-reinstall --no-deps "$work"/wheels/*-abi3-*.whl

# The wheel needs nothing but Python: here there is no Rust, nor any other program.
python -m venv "$work/bare"
(cd "$work/bare" && PATH=$PWD/bin && pip install --quiet --disable-pip-version-check --only-binary :all: ../wheels/*.whl && python "$root/python/tests/bare_wheel.py")

pytest --quiet -o cache_dir="$work/pytest"
(cd "$root" && ruff check --no-cache --config python/pyproject.toml .)
(cd "$root" && ruff format --no-cache --check --config python/pyproject.toml .)
mypy --cache-dir "$work/mypy"
mypy --cache-dir "$work/mypy" --ignore-missing-imports ../peers/compare ../problem/tests/images/make.py
cargo fmt --check
cargo clippy --release --locked --all-targets -- -D warnings
