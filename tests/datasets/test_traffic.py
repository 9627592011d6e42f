import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import obstat
from obstat.datasets import traffic_cohort

DAILY = traffic_cohort()


def test_the_drivers_make_the_daily_table():
    drivers = traffic_cohort(50_000, level="driver", rng=3)
    events = {"crashes": "crash_day", "offences": "offence_day"}
    groups = ["sex", "age", "points", "ticket"]
    table = obstat.at_risk(
        drivers,
        entry="entry",
        exit="exit",
        event=events,
        by=groups,
        exposure_name="drivers",
    )
    assert len(drivers) == 50_000
    assert_frame_equal(
        table, traffic_cohort(50_000, rng=3).drop(columns=["notified", "weekday"])
    )


def test_the_numbers_of_events_are_near_the_studys():
    assert_allclose(DAILY[["crashes", "offences"]].sum(), [15_317, 184_544], rtol=0.05)


@pytest.mark.parametrize("outcome", ["crashes", "offences"])
def test_a_glm_recovers_every_true_ratio(outcome):
    data = DAILY[DAILY.day.abs() > 3]
    formula = f"{outcome} ~ notified * day + sex + age + points + ticket + weekday"
    fit = smf.glm(
        formula, data, family=sm.families.Poisson(), exposure=data.drivers
    ).fit()
    truth = DAILY.attrs["truth"][outcome]
    assert len(truth) == 11
    for term, ratio in truth.items():
        assert abs(fit.params[term] - np.log(ratio)) < 3.5 * fit.bse[term], term
