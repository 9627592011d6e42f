# %% [markdown]
# # Which bootstrap?
#
# A resample must vary as new data would. Three real data sets need three schemes.
#
# ## Independent rows of unequal spread
#
# Engel's 235 Belgian households: how much of an extra franc goes on food?

# %%
import warnings

import numpy as np
from statsmodels.datasets import engel, grunfeld, macrodata

import obstat

food = engel.load_pandas().data
fit = obstat.bootstrap("foodexp ~ income", food, rng=0)
print(fit, end="\n\n")
ax = fit.plot(term="income")

# %% [markdown]
# The shoulder on the right holds the resamples that lack the richest household.
# Rich households also vary more. Drawing residuals ignores that, and its standard error
# is far too small; only studentizing rescues its interval.

# %%
fits = {
    scheme: obstat.bootstrap("foodexp ~ income", food, scheme=scheme, rng=0)
    for scheme in ("iid", "wild", "residual")
}
slopes = {scheme: one.t_test("income") for scheme, one in fits.items()}
print(obstat.compare(slopes).tidy()[["model", "std_error", "conf_low", "conf_high"]])

# %% [markdown]
# ## Clusters
#
# Grunfeld's investment data has 220 rows, but from only 11 firms. `cluster` resamples
# whole firms, and the default interval allows for how few and how unequal they are.

# %%
firms, formula = grunfeld.load_pandas().data, "invest ~ value + capital"
with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
    rows = obstat.bootstrap(formula, firms, rng=0)  # the notes repeat its warning
table = obstat.compare(
    {"rows": rows, "firms": obstat.bootstrap(formula, firms, cluster="firm", rng=0)}
)
print(f"\n{table}\n")

# %% [markdown]
# ## A series
#
# Good quarters for the US economy follow good ones. Blocks of rows keep that, and
# their length is chosen from the data. Here is the median growth of GDP, in % a year.

# %%
growth = 400 * np.log(macrodata.load_pandas().data["realgdp"]).diff().rename("growth")
fit = obstat.bootstrap(growth[1:], statistic="median", scheme="stationary", rng=0)
print(fit, end="\n\n")
print(fit.conf_int(interval="percentile").round(2), end="\n\n")

# %% [markdown]
# The percentile interval is narrower, and covers less often on such series.
#
# ## One draw in place of thousands
#
# A pivot estimates the distribution of 20 million simulated incomes from 2,000 of them,
# and reads no other row.

# %%
incomes = {"income": np.random.default_rng(0).lognormal(7, 0.5, 20_000_000)}
points = [500, 750, 1000, 1500, 2000, 3000]
shares = obstat.pivot(
    "income ~ 1", incomes, at=points, target="sample", scale="resample", m=2000, rng=1
)
print(shares)
print(
    "\nFrom all rows:",
    [float(np.mean(incomes["income"] <= x).round(3)) for x in points],
)
ax = shares.plot()
