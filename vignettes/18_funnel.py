# %% [markdown]
# # How many visitors will buy?
#
# A shop logs the pages that each visitor sees, until they buy or leave. The visits here
# are simulated. A third of the visitors are followed for only two steps, so the
# share who are seen to buy is too low.

# %%
import textwrap
import warnings

import numpy as np
import pandas as pd

import obstat

pages = ["home", "product", "cart", "buy", "leave"]
moves = np.array(
    [[0.2, 0.35, 0, 0, 0.45], [0.15, 0.1, 0.4, 0, 0.35], [0, 0.15, 0.05, 0.5, 0.3]]
)
rng, rows = np.random.default_rng(0), []
for visitor in range(3000):
    page, limit = 0, 2 if visitor % 3 == 0 else 100
    rows.append((visitor, "home"))
    while page < 3 and (limit := limit - 1) >= 0:
        page = rng.choice(5, p=moves[page])
        rows.append((visitor, pages[page]))
log = pd.DataFrame(rows, columns=["visitor", "page"])

truth = np.linalg.solve(np.eye(3) - moves[:, :3], moves[:, 3])[0]
seen = (log.page == "buy").sum() / 3000
print(f"True probability of buying: {truth:.3f}. Share seen to buy: {seen:.3f}.")

# %% [markdown]
# ## The chain
#
# Each row's next state is the following row's page. A visit that was cut off still
# shows the steps that it took.

# %%
fit = obstat.markov(
    "~ page", log, episode="visitor", states=pages, terminal=["buy", "leave"], rng=0
)
print(fit.transition_matrix().round(2))
ax = fit.plot(kind="matrix")

# %% [markdown]
# ## Where visits end, and when

# %%
ends = fit.absorption()
print(ends)
ax = ends.plot()

# %% [markdown]
# ## What a visitor is worth
#
# A sale earns 40, and each page costs 0.05 to serve. Every visit ends, so nothing needs
# to be discounted.

# %%
reward = {"home": -0.05, "product": -0.05, "cart": -0.05, "buy": 40}
print(fit.value(reward=reward, discount=1, start="home").conf_int().round(2))

# %% [markdown]
# ## From a table of counts
#
# Counts are all that the chain needs. In this simulated table, subscribers move between
# three plans from month to month. `stationary()` gives the share on each in the long
# run.

# %%
plans = ["free", "basic", "premium"]
counts = pd.DataFrame([[900, 80, 20], [60, 400, 40], [10, 30, 160]], plans, plans)
print(obstat.markov(counts, rng=0).stationary())

# %% [markdown]
# ## Customers who differ
#
# The default method takes every episode to come from one chain. These 200 simulated
# customers each have their own level of spending, over 40 weeks. The default notices,
# and names the remedy. The true value is 10.

# %%
customers = pd.DataFrame(
    {
        "customer": np.arange(200).repeat(40),
        "plan": rng.choice(plans, 8000),
        "spend": rng.poisson(rng.gamma(2, 0.5, 200).repeat(40)),
    }
)
warnings.simplefilter("ignore", obstat.ObstatWarning)  # the notes repeat them
for method in ("model", "episodic"):
    fit = obstat.markov("~ plan", customers, episode="customer", method=method, rng=0)
    worth = fit.value(reward="spend", discount=0.9, start="observed")
    print(method, worth.conf_int().round(2).to_numpy())
    for note in worth.notes:
        if note.startswith("Warning"):
            print(textwrap.fill(note, 80))
