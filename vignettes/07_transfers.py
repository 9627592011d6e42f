# %% [markdown]
# # Do cash transfers buy support?
#
# Uruguay paid households whose predicted income fell below a line. Manacorda, Miguel
# and Vigorito (2011) asked those near the line to rate the government, from 0 to 1.
# Their data comes with `pip install causaldata`.

# %%
from causaldata import gov_transfers, mortgages

import obstat

households = gov_transfers.load_pandas().data
fit = obstat.rdd("Support ~ Participation", households)
print(fit, end="\n\n")
ax = fit.plot()

# %% [markdown]
# obstat finds the running variable, the cutoff, and that the treated lie below it. The
# survey covers only a narrow band of incomes, so all of it is a fair window too.
# Here is how much the answer depends on that choice.

# %%
fits = {
    "chosen window": fit,
    "all rows": obstat.rdd("Support ~ Participation", households, bandwidth=0.02),
    "smooth": obstat.rdd("Support ~ Participation", households, method="gam").t_test(
        "Participation"
    ),
}
print(
    obstat.compare(fits).tidy()[["model", "estimate", "conf_low", "conf_high"]].round(3)
)

checks = obstat.rdd("Support ~ Participation + Age + Education", households).checks()
print(f"\n{checks}\n")
ax = checks.plot()

# %% [markdown]
# No window shows a clear effect on support. Education jumps at the cutoff, which is a
# reason to doubt that the households on its two sides are alike.
#
# ## A fuzzy design
#
# Men born early enough could serve in the Korean War, and so get a veteran's mortgage
# (Fetter 2013). The quarter of birth changes the probability of service, but does not
# settle it. The effect is the jump in home ownership over the jump in service.

# %%
men = mortgages.load_pandas().data
print(
    obstat.rdd(
        "home_ownership ~ vet_wwko + nonwhite + C(qob)",
        men,
        running="qob_minus_kw",
        cutoff=0,
        bandwidth=12,
    )
)

# %% [markdown]
# Service raises the probability of owning a home. How much is unsure: the correction
# for bias moves the estimate from 0.21 to 0.35.
