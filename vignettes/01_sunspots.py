# %% [markdown]
# # How active is the Sun on average?
#
# statsmodels ships the yearly sunspot numbers for 1700 to 2008, from the US National
# Geophysical Data Center. Active years come in runs, so 309 years are worth far fewer
# than 309 independent readings.

# %%
from statsmodels.datasets import sunspots
from statsmodels.stats.weightstats import DescrStatsW

import obstat

data = sunspots.load_pandas().data.rename(columns={"SUNACTIVITY": "y", "YEAR": "year"})
fit = obstat.ci("y ~ 1", data, method="OB-II", beta=0.25, time="year")
print(fit)

# %% [markdown]
# Each of the 233 batches holds a quarter of the years. OB-II centres the interval on
# the average of their means and takes its standard error from their spread. That
# standard error is itself uncertain, so the critical value is 2.65 and not 1.96.
#
# The textbook t interval treats the years as independent, and is much too narrow:

# %%
low, high = DescrStatsW(data["y"]).tconfint_mean()
print(f"\nTextbook interval, for independent years: {low:.1f} to {high:.1f}\n")

# %% [markdown]
# The plot shows why. The batch means drift over the centuries, well beyond the
# 11-year cycle. (In a script, `matplotlib.pyplot.show()` opens the figures.)

# %%
ax = fit.plot()

# %% [markdown]
# ## Does the method matter?
#
# OB-I centres on the plain mean. OB-III measures drift within each batch, not between
# batches. The default, "auto", is OB-I with an allowance for persistence and skew.

# %%
methods = ["auto", "OB-I", "OB-II", "OB-III"]
table = obstat.compare({m: obstat.ci("y ~ 1", data, method=m) for m in methods})
print(table, end="\n\n")
ax = table.plot()

# %% [markdown]
# ## How bad does it get?
#
# A satellite operator cares about the active years. The 0.9 quantile is the level
# that one year in ten exceeds, and CVaR is the average of those years. Only an upper
# limit matters, so the interval is one-sided, and a count cannot be negative.

# %%
worst = obstat.ci(
    "y ~ 1", data, statistic="cvar", q=0.9, alternative="less", bounds=(0, None)
)
print(worst)

# %% [markdown]
# The most active tenth of the years average about 136 sunspots, and with 95%
# confidence their long-run average is below 168.
