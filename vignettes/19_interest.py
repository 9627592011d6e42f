# %% [markdown]
# # Do sunspots move interest rates?
#
# They surely do not. But both series change slowly, so two hundred quarters hold far
# less evidence than two hundred independent rows would. The data are the US Treasury
# bill rate from 1959 to 2008 and the yearly count of sunspots.

# %%
import warnings

import matplotlib.pyplot as plt
import statsmodels.api as sm
import statsmodels.formula.api as smf

import obstat

economy = sm.datasets.macrodata.load_pandas().data
sun = sm.datasets.sunspots.load_pandas().data
data = economy.merge(sun.set_axis(["year", "sunspots"], axis=1))

with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
    fit = obstat.ci("tbilrate ~ sunspots", data)  # the summary repeats the warning
print(fit)

# %% [markdown]
# Least squares finds an effect, and so do Newey and West's errors, which are meant to
# allow for serial correlation. obstat's interval includes zero, and its warning says
# that the regression may be spurious.

# %%
model = smf.ols("tbilrate ~ sunspots", data)
fits = {
    "obstat": fit,
    "Newey-West": model.fit(cov_type="HAC", cov_kwds={"maxlags": None}),
    "least squares": model.fit(),
}
_, (left, right) = plt.subplots(1, 2, figsize=(9, 2.6), layout="constrained")
time = data["year"] + data["quarter"] / 4
left.plot(time, data["tbilrate"], color="#0072b2", label="interest rate, %")
left.plot(time, data["sunspots"] / 20, color="#999999", label="sunspots / 20")
left.legend(frameon=False)
for name, each in fits.items():
    colour = "#0072b2" if each is fit else "#d55e00"
    right.plot(100 * each.conf_int().loc["sunspots"], [name, name], color=colour, lw=3)
    right.plot(100 * each.params["sunspots"], name, "o", color=colour)
right.axvline(0, color="black", lw=0.8)
right.set(xlabel="percentage points for 100 sunspots", ymargin=0.3)
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
