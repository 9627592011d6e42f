# %% [markdown]
# # Did the new checkout raise spending?
#
# In this simulated A/B test, 4,000 users were assigned at random, and the log has a row
# for each of their visits. The new checkout makes every order 10% larger.

# %%
import warnings

import numpy as np
import pandas as pd

import obstat

rng = np.random.default_rng(0)
user = np.repeat(np.arange(4_000), rng.geometric(0.1, 4_000))
arm = rng.choice(["control", "new"], 4_000)[user]
ordered = rng.random(len(user)) < rng.beta(2, 3, 4_000)[user]
basket = rng.lognormal(3, 0.6, 4_000)[user] * rng.gamma(4, 1 / 4, len(user))
spend = ordered * basket * np.where(arm == "new", 1.1, 1)
visits = pd.DataFrame({"user": user, "arm": arm, "ordered": ordered, "spend": spend})

# %% [markdown]
# One user's visits are alike, so `cluster` resamples whole users. `by` estimates each
# arm, and `differences` compares them.

# %%
test = {"by": "arm", "cluster": "user", "n_resamples": 1999, "rng": 0}
fit = obstat.bootstrap("spend ~ 1", visits, **test)
print(fit, end="\n\n")
print(fit.differences(relative=True), end="\n\n")

# %% [markdown]
# ## Other metrics
#
# The same call serves a rate, a ratio and a quantile. The true lift is 0 for the share
# of visits with an order, and 10% for the others. The last row resamples visits as if
# they were independent, and its interval is too narrow, as a warning says.

# %%
with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
    naive = obstat.bootstrap("spend ~ 1", visits, **test | {"cluster": None})
orders = visits[visits["ordered"]]
metrics = {
    "orders a visit": obstat.bootstrap("ordered ~ 1", visits, **test),
    "spend an order": obstat.bootstrap(
        "spend + ordered ~ 1", visits, statistic="ratio", **test
    ),
    "median order": obstat.bootstrap("spend ~ 1", orders, statistic="median", **test),
    "spend a visit": fit,
    "the same, ignoring users": naive,
}
lifts = pd.concat(
    {name: one.differences(relative=True).tidy() for name, one in metrics.items()}
)
print(lifts.droplevel(1)[["estimate", "conf_low", "conf_high"]].round(3))
ax = fit.plot()
