# %% [markdown]
# # Has the sampler run long enough?
#
# Spector and Mazzeo asked whether a new way of teaching economics raised the
# probability of a better grade. We fit a Bayesian logistic regression to their 32
# students with emcee, and ask how much of the output can be trusted.

# %%
import json
import textwrap
import warnings

import emcee
import numpy as np
from statsmodels.datasets import spector

import obstat

data = spector.load_pandas().data
sign, gpa = 2 * data["GRADE"].to_numpy() - 1, (data["GPA"] - 3).to_numpy()
taught, names = data["PSI"].to_numpy(), ["intercept", "gpa", "method"]


def log_posterior(b):
    """Normal priors with a standard deviation of 5."""
    odds = b["intercept"] + b["gpa"] * gpa + b["method"] * taught
    return -np.logaddexp(0, -sign * odds).sum() - sum(b[n] ** 2 for n in names) / 50


sampler = emcee.EnsembleSampler(16, 3, log_posterior, parameter_names=names)
sampler.random_state = np.random.RandomState(0).get_state()
state = sampler.run_mcmc(np.random.default_rng(0).normal(0, 10, (16, 3)), 200)

# %% [markdown]
# ## Too short a run
#
# `lrvar` takes the sampler itself, and treats each walker as a chain. After 200 steps
# the walkers still remember where they started. The fit warns of that, and `diagnose()`
# says why.

# %%
with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
    early = obstat.lrvar(sampler)
print(textwrap.fill(early.diagnose().verdict, 79), end="\n\n")
ax = early.plot_trace()

# %% [markdown]
# ## A longer one
#
# The summary opens with the digits that can be trusted. Its first table is about the
# error of the simulation, which shrinks as the sampler runs. Its second is about the
# posterior itself, with the effective sample sizes and R-hat.

# %%
state = sampler.run_mcmc(state, 6000)
fit = obstat.lrvar(sampler, burn_in=500)
print(fit, end="\n\n")
ax = fit.plot_rank()

# %% [markdown]
# The rank histograms are about flat, so no walker keeps to its own part of the
# posterior. The limits of a credible interval have Monte Carlo errors too, and these
# are larger than the mean's.

# %%
method = obstat.lrvar("method ~ 1", sampler, burn_in=500)
print(method.quantiles([0.025, 0.975]).tidy().round(3).iloc[:, :3], end="\n\n")

# %% [markdown]
# ## Run until the mean is good to 0.05
#
# `run_until` asks for more steps until the interval is narrow enough. Each draw here is
# the mean of the walkers at one step. The draws go into a stream, which holds only sums
# of them and can be saved.


# %%
def steps(n):
    sampler.run_mcmc(None, n)
    return {"method": sampler.get_chain()[-n:, :, 2].mean(axis=1)}


run = obstat.run_until(steps, half_width=0.05)
print(run, end="\n\n")

saved = json.dumps(run.stream.to_dict())
stream = obstat.Stream.from_dict(json.loads(saved))
stream.update(steps(500))
print(stream, stream.ci(method="auto").conf_int().round(3), sep="\n")
