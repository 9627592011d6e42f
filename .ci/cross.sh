#!/usr/bin/env bash
# Compile the C core for Windows and aarch64 in the given folder, and run the kernel
# tests for aarch64 under qemu, on conda-forge's Python and NumPy for that processor.
set -euo pipefail
work=$1 && shift
flags=(-std=c11 -O3 -Wall -Wextra -Wvla -Werror -ffp-contract=off -fno-math-errno -fopenmp-simd -shared -Icsrc)

x86_64-w64-mingw32-gcc "${flags[@]}" csrc/*.c -o "$work/obstat.dll"
echo "Windows: compiled and linked"

arm=$work/aarch64 version=3.13
[ -x "$arm/bin/python" ] || micromamba create --yes --no-pyc --prefix "$arm" \
    --platform linux-aarch64 --channel conda-forge \
    "python=$version" cffi hypothesis joblib numpy pytest scipy threadpoolctl
grep -Ev '^#(ifndef|endif|include|define OBSTAT_H)' csrc/obstat.h > "$work/cdef.h"
echo '#include "obstat.h"' > "$work/prelude.h"
python -m cffi.gen_src read-sources _obstat_native "$work"/{cdef.h,prelude.h,binding.c}
aarch64-linux-gnu-gcc "${flags[@]}" -fPIC -I"$arm/include/python$version" "$work/binding.c" csrc/*.c \
    -lm -o "$arm/lib/python$version/site-packages/_obstat_native.abi3.so"
# qemu cannot map the 34 GB sparse file of the one test that is left out.
OBSTAT_EXAMPLES=${OBSTAT_EXAMPLES:-20} qemu-aarch64 -L /usr/aarch64-linux-gnu "$arm/bin/python" \
    -m pytest tests/native -q -p no:cacheprovider -k "not past_32_bits" "$@"
