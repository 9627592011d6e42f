# %% [markdown]
# # What if the rows do not fit in memory?
#
# A simulated server logs its load and its delay once a second, in one Parquet file a
# day. How much does a unit of load add to the delay? The true answer is 2. This needs
# the `dask` extra.

# %%
import tempfile

import dask.dataframe as dd
import numpy as np
import pandas as pd

import obstat

DAY, DAYS = 86_400, 14
load = obstat.datasets.ar1(DAY * DAYS, 0.999, rng=1)["y"]
noise = obstat.datasets.ar1(DAY * DAYS, 0.995, rng=2)["y"]
log = pd.DataFrame({"load": load, "delay": 20 + 2 * load + 3 * noise})
folder = tempfile.TemporaryDirectory()
for day, rows in log.groupby(np.arange(len(log)) // DAY):
    rows.to_parquet(f"{folder.name}/day-{day:02}.parquet")

# %% [markdown]
# The call is the same as for a pandas frame. Each file is reduced to sums over blocks
# of rows, and only those are collected. With a `distributed.Client` open, the work
# goes to its cluster.

# %%
files = dd.read_parquet(folder.name)
fit = obstat.ci("delay ~ load", files)
print(fit, end="\n\n")
ax = fit.plot(term="load")

# %% [markdown]
# The interval for `load` holds the true 2. This log is small enough to check against
# the fit in memory, which differs because batches here start on whole blocks, and
# because only in memory does a slope get batches of its own.

# %%
table = obstat.compare({"files": fit, "memory": obstat.ci("delay ~ load", log)})
print(table, end="\n\n")

# %% [markdown]
# ## How many independent readings is that?

# %%
print(obstat.lrvar("load + delay ~ 1", files).ess.round(), end="\n\n")

# %% [markdown]
# Over a million rows are worth a thousand or so independent ones.
#
# Quantiles need no gathering of the rows either.

# %%
print(obstat.ci("delay ~ 1", files, statistic="median").conf_int().round(2))
folder.cleanup()
