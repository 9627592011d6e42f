# %% [markdown]
# # Which design of a queue is best?
#
# A bank has three tellers. Should customers join one line, the shortest of three lines,
# or any line at random? SimPy simulates each design, and obstat reads its records as
# they are: a row for each customer, with the design and the replication.

# %%
import numpy as np
import pandas as pd
import simpy

import obstat


def simulate(design, seed, customers=2_000):
    """Yield a record for each customer; one seed gives every design the same ones."""
    rng, env, records = np.random.default_rng(seed), simpy.Environment(), []
    gaps, services = rng.exponential([[1 / 2.4], [1]], (2, customers))
    sizes = [3] if design == "one line" else [1, 1, 1]
    lines = [simpy.Resource(env, size) for size in sizes]

    def visit(number):
        line, arrived = lines[rng.integers(len(lines))], env.now
        if design == "shortest line":
            line = min(lines, key=lambda one: one.count + len(one.queue))
        with line.request() as turn:
            yield turn
            records.append((design, seed, number, env.now - arrived))
            yield env.timeout(services[number])

    def arrive():
        for number, gap in enumerate(gaps):
            yield env.timeout(gap)
            env.process(visit(number))

    env.process(arrive())
    env.run()
    yield from sorted(records)


designs = ["one line", "shortest line", "any line"]
log = pd.DataFrame(
    [row for design in designs for seed in range(10) for row in simulate(design, seed)],
    columns=["design", "replication", "customer", "wait"],
)

# %% [markdown]
# Each run starts empty, so `burn_in` drops its first 200 customers. `series` names the
# replications, and `by` gives an estimate for each design. Theory puts the mean wait at
# 1.08 for one line and at 4 for any line.

# %%
layout = {"by": "design", "series": "replication", "burn_in": 200}
fit = obstat.ci("wait ~ 1", log, **layout)
print(fit, end="\n\n")
ax = fit.plot()

# %% [markdown]
# ## The same customers
#
# The intervals of the two good designs overlap. But every design served the same
# customers, so their waits rise and fall together. `time` tells obstat which rows
# match, and the difference of those two is then about five times sharper. Pairing does
# little for "any line", whose queues follow its own random choices. Its interval grows,
# because `time` also allows for shocks that the replications share.

# %%
paired = obstat.ci("wait ~ 1", log, time="customer", **layout)
for name, one in {"Unpaired": fit, "Paired": paired}.items():
    gaps = one.differences("one line").conf_int(simultaneous=True)
    print(name, gaps.round(2), sep="\n", end="\n\n")

best = paired.best(smallest=True)
print(best, end="\n\n")
ax = best.plot()

# %% [markdown]
# ## The unlucky customers
#
# A mean hides the long waits. One call gives several quantiles for each design.

# %%
tails = obstat.ci("wait ~ 1", log, statistic="quantile", q=[0.5, 0.95], **layout)
print(tails.tidy()[["term", "estimate", "conf_low", "conf_high"]].round(2))
ax = tails.plot()
