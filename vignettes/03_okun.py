# %% [markdown]
# # How much does growth cut unemployment?
#
# Okun's law says that unemployment falls when output grows quickly. statsmodels ships
# quarterly US figures for 1959 to 2009, from the Federal Reserve Bank of St. Louis and
# the Bureau of Labor Statistics.

# %%
import numpy as np
import statsmodels.api as sm

import obstat

macro = sm.datasets.macrodata.load_pandas().data
data = macro.assign(
    date=macro["year"] + (macro["quarter"] - 1) / 4,
    growth=100 * np.log(macro["realgdp"]).diff(),
    change=macro["unemp"].diff(),
)
formula = "change ~ growth + lag(growth)"
fit = obstat.ci(formula, data, time="date")
print(fit, end="\n\n")

# %% [markdown]
# The coefficients are those of ordinary least squares. Their intervals allow for errors
# that persist and for a variance that changes. Growth varies fast, so its slopes take
# short batches. The plot shows the refits on every run of 50 quarters.

# %%
ax = fit.plot()

# %% [markdown]
# ## The effect over two quarters
#
# A point of growth acts in this quarter and the next. `t_test` gives an interval for
# the sum, and here tests it against a rule of thumb, -0.5.

# %%
print(fit.t_test("growth + lag(growth) = -0.5"), end="\n\n")

# %% [markdown]
# The data rule that figure out.
#
# `wald_test` asks whether growth matters at all. Its critical value is above the
# chi-square's 5.99, because the covariance matrix is itself a rough estimate.

# %%
print(fit.wald_test(), end="\n\n")

# %% [markdown]
# ## Is it different in bad quarters?
#
# With regressors, a quantile is quantile regression. The 0.8 quantile describes the
# quarters in which unemployment does worse than growth would suggest.

# %%
bad = obstat.ci(formula, data, statistic="quantile", q=0.8, time="date")
table = obstat.compare({"mean": fit, "0.8 quantile": bad})
print(table, end="\n\n")
ax = table.plot()

# %% [markdown]
# The intercept is higher, as it must be, but the slopes are much alike.
#
# ## The probability that unemployment rises
#
# Any statsmodels model can be the statistic.

# %%
print(obstat.ci("I(change > 0) ~ growth", data, statistic=sm.Logit, time="date"))

# %% [markdown]
# The whole interval for growth is negative: faster growth makes a rise less likely.
