# %% [markdown]
# # Does a 95% interval hold the truth 95% of the time?
#
# Waits in a simulated queue are persistent and skewed. Their true mean is 4.

# %%
from functools import partial

import numpy as np
import statsmodels.api as sm

import obstat

queue = obstat.datasets.hard_processes()["M/M/1 waits, load 0.8, n=5000"]
print(obstat.ci("y ~ 1", queue.simulate(1)), end="\n\n")

# %% [markdown]
# The note says what the default did about each. One interval cannot show whether that
# was enough, but many can.
#
# ## Three methods on the same draws


# %%
def newey_west(data):
    model = sm.OLS(data["y"].to_numpy(), np.ones(len(data)))
    return model.fit(cov_type="HAC", cov_kwds={"maxlags": 9})


methods = {
    "auto": partial(obstat.ci, "y ~ 1"),
    "OB-I": partial(obstat.ci, "y ~ 1", method="OB-I"),
    "Newey-West": newey_west,
}
study = obstat.coverage(methods, queue.simulate, n_sims=400, rng=0)
print(study)
ax = study.plot()

# %% [markdown]
# Newey-West, at its usual number of lags, is far too narrow. The other two miss mostly
# with the truth above the interval: a run with no long jam has both a low mean and a
# small standard error. The default reaches further on that side.
