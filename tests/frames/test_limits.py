"""Sizes past a stated limit are refused before memory is spent on them."""

import subprocess
import sys

import patsy
import pytest

from obstat.frames.formula.parsing import parse

PROGRAM = """
import resource
import numpy as np, pandas as pd, psutil, obstat
from obstat import bag, bootstrap, cate, ci, coverage, lrvar, markov, rdd

n = 200_000
rows = np.arange(n)
data = pd.DataFrame({"y": rows % 7.0, "id": rows, "a": rows % 1999, "on": rows > n / 2})
wide = pd.DataFrame(np.ones((9, 3000))).add_prefix("x").assign(y=range(9))
size = psutil.Process().memory_info().vms + (300 << 20)
resource.setrlimit(resource.RLIMIT_AS, (size, size))
for limit, call in [
    ("10,000,000", lambda: bootstrap("y ~ 1", data, n_resamples=10**12)),
    ("10,000,000", lambda: markov("~ y", data, n_resamples=10**12)),
    ("100,000", lambda: bag("on ~ y", data, n_resamples=10**12)),
    ("10,000,000", lambda: coverage(ci, obstat.datasets.ar1, n_sims=10**12)),
    ("2,000", lambda: ci("y ~ C(id)", data)),
    ("50,000", lambda: ci("y ~ C(a):C(y):C(id % 11)", data)),
    ("2,000", lambda: rdd("y ~ on + C(id)", data, running="id")),
    ("2,000", lambda: cate("y ~ on + C(id)", data)),
    ("1,000", lambda: bag("a ~ y", data)),
    ("10,000", lambda: lrvar("y ~ 1", data, chain="id")),
    ("2,000", lambda: lrvar(pd.concat([wide] * 2), chain_axis=None).sigma2),
    ("100,000", lambda: markov("~ C(id)", data)),
    ("100,000", lambda: markov("~ y", data, states=range(10**12))),
    ("5,000,000", lambda: markov("~ C(id % 9000) + a", data)),
    ("1,000,000", lambda: ci("y ~ " + "a + " * 10**6 + "a", data)),
    ("50", lambda: ci("y ~ " + "(" * 10**5 + "a" + ")" * 10**5, data)),
    ("50", lambda: ci("y ~ " + "abs(" * 300 + "a" + ")" * 300, data)),
    ("50,000", lambda: ci("y ~ " + "*".join(wide.columns[:40]), wide)),
    ("50,000", lambda: ci("y ~ (" + "+".join(wide.columns[:40]) + ")**20", wide)),
    ("50,000", lambda: ci("y ~ .**2", wide)),
    ("50,000", lambda: ci("y ~ " + "a+" * 10**5 + "a", data)),
]:
    try:
        call()
    except obstat.ObstatError as error:
        assert limit in str(error), error
    else:
        raise AssertionError(f"a call passed the limit of {limit}")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_limits_hold_under_a_memory_cap():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "extra", ["", " + x3:x4 - x7", " + 0 + np.log(x1) + Q('a b') + x2", " - 1 + x9*z"]
)
def test_a_long_typed_sum_is_what_patsy_makes_of_it(extra):
    right = " + ".join(f"x{i}" for i in range(220)) + extra + " + u + v"
    terms = patsy.ModelDesc.from_formula(right).rhs_termlist
    expected = tuple(tuple(factor.code for factor in term.factors) for term in terms)
    assert parse("y ~ " + right, []).terms == expected


def test_thousands_of_terms_may_be_typed():
    names = [f"x{i}" for i in range(20_000)]
    calls = [f"log({name})" for name in names[:700]]
    parsed = parse(" + ".join(names[:900]) + " ~ " + " + ".join(names + calls), [])
    assert parsed.responses == tuple(names[:900])
    assert parsed.terms == ((), *((code,) for code in names + calls))
