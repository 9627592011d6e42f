"""Install from a git URL, and a wheel built from the sdist; run each install."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = """
import sys, obstat, _obstat_native
from statsmodels.datasets import nile
assert _obstat_native.__file__.startswith(sys.argv[1]), _obstat_native.__file__
assert obstat.__file__.startswith(sys.argv[2]), obstat.__file__
fit = obstat.ci("volume ~ 1", nile.load_pandas().data, method="OB-II", beta=0.25)
assert "900.12" in str(fit), fit
"""


def python(*arguments: object, cwd: Path = ROOT, path: object = "") -> None:
    """Run Python with ``path`` ahead of the installed packages."""
    env = {**os.environ, "PYTHONPATH": str(path), "OBSTAT_WERROR": "ON"}
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=cwd, env=env, check=True, stdout=subprocess.DEVNULL)


def check(name: str, source: object, scratch: Path) -> None:
    """Install from one source, and run the program."""
    target = scratch / name
    python("-m", "pip", "install", "--no-deps", "--target", target, source)
    python("-c", PROGRAM, target, target, cwd=scratch, path=target)
    if name != "git":  # which holds the last commit, not the working tree
        python("-c", PROGRAM, target, ROOT, path=target)
    print(f"{name}: installs and runs")


with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
    scratch, checks = Path(folder).resolve(), []
    if (ROOT / ".git").exists():
        checks.append(pool.submit(check, "git", f"git+{ROOT.as_uri()}", scratch))
    python("-m", "build", "--outdir", scratch)
    (wheel,) = scratch.glob("*-abi3-*.whl")
    checks.append(pool.submit(check, "wheel", wheel, scratch))
    for finished in checks:
        finished.result()
