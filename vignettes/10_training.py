# %% [markdown]
# # Whom does a treatment help?
#
# A simulated job-training programme is taken mostly by the young and the poorly paid.
# It helps people with little schooling more. Can we recover that from who took it and
# what they earned afterwards?

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import obstat

rng, n = np.random.default_rng(0), 3000
people = pd.DataFrame(
    {
        "age": rng.integers(18, 60, n),
        "school": rng.integers(6, 19, n),
        "before": rng.gamma(4, 5, n),
        "region": rng.choice(["east", "north", "south"], n),
    }
)
odds = np.exp(2 - 0.04 * people.age - 0.04 * people.before)
people["trained"] = rng.random(n) < odds / (1 + odds)
gain = 0.8 * np.maximum(13 - people.school, 0)
people["earned"] = (
    0.8 * people.before + 5 * np.log(people.age) + gain * people.trained
) + rng.normal(0, 4, n)

raw = people.groupby("trained").earned.mean().diff().iloc[-1]
print(f"True average effect: {gain.mean():.2f}. Raw difference: {raw:.2f}.", end="\n\n")

# %% [markdown]
# The raw difference has the wrong sign, because trainees were poorer to begin with.
#
# ## Adjust, and project

# %%
fit = obstat.cate("earned ~ trained + age + school + before + region", people, rng=0)
print(fit, end="\n\n")

# %% [markdown]
# The first table is the best straight-line summary of the effect: each year of school
# lowers it, and nothing else matters. The last shows that the arms overlap.
#
# ## Is the variation real, and what shape has it?

# %%
print(fit.calibration(), end="\n\n")
print(fit.groups("school", n_groups=4), end="\n\n")

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot(left, by="school")
ax = fit.plot(right, kind="overlap")

# %% [markdown]
# The benefit fades out at about 13 years of school, which a straight line would miss.
#
# ## Predict, with intervals
#
# A linear effect model gives intervals. Its terms need not be straight lines.

# %%
curve = obstat.cate(
    "earned ~ trained + age + before + region",
    people,
    modifiers="bs(school, df=4)",
    effect_model="linear",
    rng=0,
)
new = pd.DataFrame({"school": [8, 12, 16]}, index=["8 years", "12 years", "16 years"])
print(curve.predict(new, interval=True).round(2))

# %% [markdown]
# ## A real programme
#
# The National Supported Work Demonstration gave its places by lot (LaLonde 1986;
# Dehejia and Wahba's sample, from `pip install causaldata`). So the probability of
# treatment is known. The outcome is earnings in 1978, in dollars.

# %%
from causaldata import nsw_mixtape

men = nsw_mixtape.load_pandas().data
trial = obstat.cate(
    "re78 ~ treat + age + educ + marr + re74 + re75",
    men,
    propensity=men["treat"].mean(),
    rng=0,
)
print(trial.ate, trial.calibration(), sep="\n\n")

# %% [markdown]
# The programme raised earnings on average. These 445 men cannot show for whom.
#
# ## The same men, with controls from a survey
#
# LaLonde asked whether the experiment's answer, 1,794 dollars, could be found without
# its controls. We put 16,000 men from the Current Population Survey in their place. Few
# of them are like the trainees, so the average over all men is an extrapolation. The
# average effect on the treated needs only a match for each trainee.

# %%
import warnings

from causaldata import cps_mixtape

mixed = pd.concat([men[men["treat"] == 1], cps_mixtape.load_pandas().data])
with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
    survey = obstat.cate("re78 ~ treat + . - data_id", mixed, modifiers="1", rng=0)
print(survey, survey.att, sep="\n\n")
