# %% [markdown]
# # Has the sampler run long enough?
#
# Random-walk Metropolis for a Bayesian logistic regression, on data of Spector
# and Mazzeo: did a new way of teaching raise the probability of a better grade?

# %%
import json
import textwrap
import warnings

import numpy as np
import pandas as pd
from statsmodels.datasets import spector

import obstat

data = spector.load_pandas().data
x = np.column_stack([np.ones(len(data)), data["GPA"] - data["GPA"].mean(), data["PSI"]])
sign, names = 2 * data["GRADE"].to_numpy() - 1, ["intercept", "gpa", "method"]
rng = np.random.default_rng(0)


def log_posterior(beta):
    """Normal priors with a standard deviation of 5."""
    return -np.logaddexp(0, -sign * (x @ beta)).sum() - beta @ beta / 50


class Metropolis:
    def __init__(self, step):
        self.step, self.beta = step, rng.normal(0, 10, 3)

    def __call__(self, n):
        draws, level = np.empty((n, 3)), log_posterior(self.beta)
        moves, slack = rng.normal(0, self.step, (n, 3)), rng.exponential(size=n)
        for i in range(n):
            proposed = log_posterior(self.beta + moves[i])
            if proposed > level - slack[i]:
                self.beta, level = self.beta + moves[i], proposed
            draws[i] = self.beta
        return pd.DataFrame(draws, columns=names)


# %% [markdown]
# ## Four chains
#
# They start far apart. MSER finds where each has forgotten its start.

# %%
fit = obstat.lrvar([Metropolis(1.0)(8000) for _ in range(4)], burn_in="mser")
print(fit, fit.quantiles([0.025, 0.975]), sep="\n\n", end="\n\n")
ax = fit.plot()
ax = fit.plot_ellipse(["intercept", "method"])

diagnosis = fit.diagnose()
print(diagnosis.verdict, end="\n\n")
ax = diagnosis.plot()

# %% [markdown]
# The intervals are for the posterior's means and quantiles: they show the error of the
# simulation, and shrink as it runs. The ESS is a few per cent of the draws.
#
# ## A badly tuned sampler
#
# With tiny steps the chains crawl. The fit warns of that, and `diagnose()` says why.

# %%
with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
    slow = obstat.lrvar([Metropolis(0.03)(2000) for _ in range(4)], burn_in=0.5)
print(textwrap.fill(slow.diagnose().verdict, 79), end="\n\n")

# %% [markdown]
# ## Run until the answer is good to 0.05
#
# The draws go into a stream, which holds only sums of them and can be saved.

# %%
sampler = Metropolis(1.0)
run = obstat.run_until(sampler, half_width={"method": 0.05}, burn_in=500)
print(run, end="\n\n")

saved = json.dumps(run.stream.to_dict())
stream = obstat.Stream.from_dict(json.loads(saved))
stream.update(sampler(5000))
print(stream, stream.lrvar().conf_int().round(3), sep="\n")
