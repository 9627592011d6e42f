#!/usr/bin/env bash
# Run a command with the sanitizers' library loaded first, as an instrumented module needs.
set -euo pipefail
core=$(python -c "import importlib.util as u; print(u.find_spec('_obstat_native').origin)")
grep -q __asan_report "$core" && grep -q __ubsan_handle "$core" ||
    { echo "$core was built without the sanitizers" >&2; exit 1; }
# Python never frees its own state, so leaks are not checked; the core allocates nothing.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
    ASAN_OPTIONS=detect_leaks=0 exec "$@"
