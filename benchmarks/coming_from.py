"""Run both sides of every row in docs/coming-from.md, and print them together.

R's side needs Rscript with the packages that the rows name.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import obstat
from benchmarks.pages import DOCS

SETUP = """
import arviz, emcee, numpy as np, statsmodels.formula.api as smf
from arch.bootstrap import *
from arch.covariance.kernel import Bartlett
from rddensity import rddensity
from rdhonest import RDHonest
from rdrobust import rdrobust
from scipy import stats
from obstat import bootstrap, cate, ci, lrvar, rdd
from obstat.functionals import Custom

y, f, gap = d.y.to_numpy(), np.mean, lambda a, b: np.mean(a) - np.mean(b)
draws = arviz.load_arviz_data("centered_eight")
sampler = emcee.EnsembleSampler(16, 2, lambda p: -(p * p).sum(1) / 2, vectorize=True)
sampler.run_mcmc(np.random.default_rng(0).normal(size=(16, 2)), 5000)
"""
R_SETUP = "d <- read.csv(commandArgs(TRUE)[1]); y <- d$y; f <- mean"


def simulated() -> pd.DataFrame:
    rng, t = np.random.default_rng(0), np.arange(-200, 200)
    x, noise = (obstat.datasets.ar1(400, 0.5, rng=rng).y for _ in "xy")
    data = pd.DataFrame({"t": t, "x": x, "post": 1 * (t >= 0), "n": 1000})
    data["firm"], data["year"] = np.divmod(np.arange(400), 20)
    data["w"], data["count"] = (
        rng.integers(2, size=400),
        rng.poisson(50 - 9 * data.post),
    )
    return data.assign(y=x + data.post + data.w + noise)


def main() -> int:
    warnings.simplefilter("ignore")
    names, failures = {"d": simulated()}, 0
    exec(SETUP, names)
    with tempfile.TemporaryDirectory() as folder:
        rows, script = Path(folder) / "d.csv", Path(folder) / "row.R"
        names["d"].to_csv(rows, index=False)
        for section in (DOCS / "coming-from.md").read_text().split("\n## ")[1:]:
            for pair in re.findall(r"^\| `(.+?)` \| `(.+?)` \|", section, re.M):
                theirs, ours = (code.replace("\\|", "|") for code in pair)
                if section.startswith("R\n"):
                    script.write_text(f"{R_SETUP}\nprint({theirs})\n")
                    run = subprocess.run(
                        ["Rscript", script, rows], capture_output=True, text=True
                    )
                    said = run.stderr if run.returncode else run.stdout
                    failures += bool(run.returncode)
                else:
                    said = eval(theirs, names)
                print(f"> {theirs}\n{said}\n>>> {ours}\n{eval(ours, names)}\n")
    print(f"{failures} of R's calls failed.")
    return failures


if __name__ == "__main__":
    sys.exit(main())
