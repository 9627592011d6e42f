# %% [markdown]
# # A difference in differences with few treated states
#
# Did "castle doctrine" laws, which widen the right to use force in self-defence, change
# the homicide rate? The panel is Cheng and Hoekstra's (2013), from the causaldata
# package. To see what few treated states can show, take the four whose laws were first
# in force in 2008, and the states that passed none.

# %%
import warnings

import statsmodels.formula.api as smf
from causaldata import castle

import obstat

data = castle.load_pandas().data[["sid", "year", "post", "l_homicide"]]
data = data.rename(columns={"post": "law"})
first = data["year"].where(data["law"] == 1).groupby(data["sid"]).transform("min")
states = data[first.isna() | (first == 2008)]
print(states.groupby("sid")["law"].max().value_counts(), end="\n\n")

formula = "l_homicide ~ law | sid + year"
fit = obstat.ci(formula, states, cluster="sid")
print(fit, end="\n\n")

# %% [markdown]
# The effect rests on four states, and the summary gives its degrees of freedom. The
# usual clustered errors count every state, and so claim more than the data can show.
# `bootstrap` gives the same default as `ci`, and its restricted wild bootstrap is the
# other sound choice. BCa warns, since some of its resamples hold no treated state.

# %%
usual = smf.ols("l_homicide ~ law + C(sid) + C(year)", states).fit(
    cov_type="cluster", cov_kwds={"groups": states["sid"]}
)
print("statsmodels:", usual.conf_int().loc["law"].round(3).tolist(), end="\n\n")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", obstat.ObstatWarning)  # the notes below repeat it
    bca = obstat.bootstrap(formula, states, cluster="sid", interval="bca", rng=0)
table = obstat.compare(
    {
        "default": fit,
        "bootstrap": obstat.bootstrap(formula, states, cluster="sid", rng=0),
        "wild": obstat.bootstrap(formula, states, cluster="sid", scheme="wild", rng=0),
        "BCa": bca,
    }
)
print(table, end="\n\n")
ax = table.plot()

# %% [markdown]
# ## One treated state
#
# Florida's law came first. With one treated state, nothing in the data shows how much
# the treated vary, and obstat warns of that.

# %%
florida = data[first.isna() | (first == first.min())]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    obstat.ci(formula, florida, cluster="sid")
print(*(warning.message for warning in caught), sep="\n")
