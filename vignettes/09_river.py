# %% [markdown]
# # How good is a policy, and how sure is that?
#
# A simulated swimmer earns 1 a step by resting at the river's mouth, and 10 for each
# stroke at its source. The log shows a swimmer who goes right, against the
# current, four times in five. Would another policy do better?

# %%
import warnings

import obstat

warnings.simplefilter("ignore", obstat.ObstatWarning)  # the summaries repeat them
log = obstat.datasets.river_swim(3000)
print(log.head(), end="\n\n")

fit = obstat.markov("next_state ~ state + action", log, episode="episode", rng=0)
print(fit, end="\n\n")

# %% [markdown]
# ## The best policy
#
# It is solved anew on each simulated log. `agreement` is the share of them that choose
# the same action.

# %%
task = {"reward": "reward", "discount": 0.95}
best = fit.value("optimal", **task)
print(best, end="\n\n")
ax = best.plot()
print("True V(5):", round(log.attrs["truth"]["optimal"]["V(5)"], 2), end="\n\n")

# %% [markdown]
# At the mouth, the log cannot tell resting from swimming. In truth they differ by 0.02.
#
# ## Is a change worth making?
#
# A difference uses the same resamples for both policies, so shared noise cancels.

# %%
cautious = {0: "left", 1: "left", 2: "right", 3: "right", 4: "right", 5: "right"}
gains = {
    "always right": fit.difference("right", "behaviour", **task, start=2),
    "cautious": fit.difference(cautious, "behaviour", **task, start=2),
    "uniform": fit.difference("uniform", "behaviour", **task, start=2),
}
table = obstat.compare(gains)
print(table, end="\n\n")
ax = table.plot()

# %% [markdown]
# ## Too short a log
#
# In 100 steps the swimmer may never reach the source. No resampling can show what the
# log does not hold, so the summary names the gaps.

# %%
short = obstat.markov(
    "next_state ~ state + action", log[:100], episode="episode", states=range(6), rng=0
)
print(short.value("right", reward=log.attrs["truth"]["reward"], discount=0.95))
