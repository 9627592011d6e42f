# %% [markdown]
# # Does a traffic ticket deter?
#
# A camera catches a driver, who learns of it weeks later by letter. Nothing else
# changes on that day, so a jump in offences or crashes is the letter's effect. The
# cohort is simulated from a Queensland study (Walter 2019), so the truth is known:
# rate ratios of 0.75 for offences and 0.94 for crashes.
#
# ## From drivers to days

# %%
import obstat

drivers = obstat.datasets.traffic_cohort(level="driver")
print(drivers.head(), end="\n\n")

daily = obstat.at_risk(
    drivers,
    entry="entry",
    exit="exit",
    event={"crashes": "crash_day", "offences": "offence_day"},
    by=["sex", "age", "points", "ticket"],
    exposure_name="drivers",
)
daily["notified"] = daily["day"] >= 0
print(f"{len(drivers):,} drivers make {len(daily):,} rows.\n")

# %% [markdown]
# ## The jump
#
# The day on which the letter is opened is known only to within three, so the donut
# leaves that week out.

# %%
terms = "notified + sex + age + points + ticket + C(day % 7)"
design = {"running": "day", "exposure": "drivers", "donut": 3}
offences = obstat.rdd(f"offences ~ {terms}", daily, **design)
print(offences, end="\n\n")
ax = offences.plot()

crashes = obstat.rdd(f"crashes ~ {terms}", daily, **design)
print(crashes.rate_ratios().head(1).round(3), end="\n\n")

# %% [markdown]
# The first row is the honest estimate, whose interval allows for a trend that bends and
# for days that resemble their neighbours. The GAM's row takes neither into account, so
# it is narrower. Crashes are a twelfth as common, and their interval is wider still.
#
# ## Is the design sound?
#
# About one placebo check in twenty is flagged by chance.

# %%
checks = offences.checks()
print(checks, end="\n\n")

# %% [markdown]
# ## Do drivers near a ban respond more?
#
# In the simulation every group has the same effect.

# %%
formula = "offences ~ notified + sex + age + ticket + C(day % 7)"
by_points = obstat.rdd(formula, daily, by="points", **design)
print(by_points)
ax = by_points.plot()

# %% [markdown]
# The four ratios differ by no more than chance, as they should.
