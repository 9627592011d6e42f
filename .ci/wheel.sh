#!/usr/bin/env bash
# Build a wheel in the given folder, tag it for manylinux in dist/, and audit it.
set -euo pipefail
python -m build --wheel --outdir "$1/built"
auditwheel repair --wheel-dir "$1/repaired" "$1"/built/*.whl
auditwheel show "$1"/repaired/*manylinux*.whl
abi3audit --strict --summary "$1"/repaired/*-abi3-manylinux*.whl
mkdir -p dist && cp "$1"/repaired/*.whl dist/
