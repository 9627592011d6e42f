# %% [markdown]
# # How long do customers wait?
#
# One long run of a simulated queue: a single server, exponential arrivals and service,
# busy 80% of the time. Theory gives the true answers, so each interval can be checked.

# %%
import numpy as np
import pandas as pd

import obstat
from obstat import functionals

LOAD, CUSTOMERS, WARM_UP = 0.8, 100_000, 1_000
rng = np.random.default_rng(0)
gaps = rng.exponential(1 / LOAD, CUSTOMERS)
service = rng.exponential(1, CUSTOMERS)


def waits(service):
    """Lindley's recursion, as a random walk less its running minimum."""
    walk = np.append(0, np.cumsum(service[:-1] - gaps[1:]))
    return walk - np.minimum.accumulate(walk)


queue = pd.DataFrame({"wait": waits(service), "faster": waits(0.9 * service)})[WARM_UP:]
fit = obstat.ci("wait ~ 1", queue)
print(fit)
print(f"\nTrue mean wait: {LOAD / (1 - LOAD):.2f}")
print(f"Standard error if waits were independent: {queue['wait'].sem():.4f}\n")
ax = fit.plot(series=False)

# %% [markdown]
# One long wait causes the next, so the honest standard error is many times the
# textbook one.
#
# ## The whole distribution
#
# What share waits at most 0, 5, 10 or 20 service times? Simultaneous intervals hold at
# all four points at once.

# %%
points = np.array([0, 5, 10, 20])
shares = obstat.ci("wait ~ 1", queue, statistic=functionals.CDF(points))
band = shares.conf_int(simultaneous=True).set_axis(["lower", "upper"], axis=1)
print(band.assign(truth=1 - LOAD * np.exp(-(1 - LOAD) * points)).round(4), end="\n\n")

# %% [markdown]
# ## What wait should we promise?
#
# Suppose that each unit of time promised costs 1, and each unit by which we break the
# promise costs 10. The best promise minimises the mean of that loss; in theory it is
# the 0.9 quantile.


# %%
def cost(promise, wait):
    return promise + 10 * np.maximum(wait - promise, 0)


best = functionals.Minimizer(cost, start=5, names=["wait"])
table = obstat.compare(
    {
        "minimiser": obstat.ci("wait ~ 1", queue, statistic=best),
        "0.9 quantile": obstat.ci("wait ~ 1", queue, statistic="quantile", q=0.9),
        "subsampled": obstat.ci(
            "wait ~ 1", queue, statistic="quantile", q=0.9, method="subsampling"
        ),
    }
)
print(table)
print(f"\nTrue 0.9 quantile: {np.log(LOAD / 0.1) / (1 - LOAD):.2f}\n")
ax = table.plot()

# %% [markdown]
# The minimiser is the quantile. Subsampling takes its distribution from windows of 446
# customers, whose estimates are strongly skewed, so its interval is lopsided. The truth
# lies at the lower edge: just inside two intervals, and just outside the first.
#
# ## Is a faster server worth it?
#
# The second column has the same customers with 10% shorter service. The two runs rise
# and fall together, so their ratio is known far better than either mean.

# %%
print(obstat.ci("faster + wait ~ 1", queue, statistic="ratio"))
print(f"\nTrue ratio: {0.9 * 0.72 / (1 - 0.72) / (LOAD / (1 - LOAD)):.4f}")
