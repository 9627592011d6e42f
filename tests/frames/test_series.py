"""lag() within series, absent periods, and rows indexed by unit and time."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar
from scipy.signal import lfilter

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.frames.data import spacing

RNG = np.random.default_rng(0)
PANEL = pd.DataFrame(
    {
        "id": np.repeat(np.arange(60), 6),
        "t": np.tile(np.arange(6), 60),
        "y": lfilter([1], [1, -0.8], RNG.normal(size=(60, 56)))[:, 50:].ravel(),
    }
)
SERIES = pd.DataFrame(
    {"t": np.arange(600), "y": lfilter([1], [1, -0.8], RNG.normal(size=600))}
)
SEEN = RNG.random(600) < 0.7


def boot(formula, data, **options):
    return obstat.bootstrap(
        formula, data, n_resamples=39, interval="normal", rng=0, **options
    )


def within():
    y = PANEL.groupby("id")["y"]
    return PANEL.assign(a=y.shift(), b=y.shift(2), c=y.diff())


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (PANEL, {"cluster": "id"}),
        (PANEL.sort_values(["t", "id"]), {"cluster": "id"}),
        (PANEL.sample(frac=1, random_state=0), {"cluster": "id", "time": "t"}),
        (PANEL.set_index(["id", "t"]), {"cluster": PANEL["id"].to_numpy() // 2}),
        (PANEL.set_index(["t", "id"]).sort_index(), {"cluster": "id"}),
        (PANEL.assign(half=PANEL["t"] < 3), {"cluster": "id:t"}),
    ],
)
def test_lags_stay_within_each_series(data, options):
    for ours, theirs in [
        ("y ~ lag(y) + lag(y, 2)", "y ~ a + b"),
        ("y ~ diff(y)", "y ~ c"),
    ]:
        expected, fit = smf.ols(theirs, within()).fit(), boot(ours, data, **options)
        assert fit.nobs == expected.nobs
        assert_allclose(fit.params, expected.params)


@pytest.mark.filterwarnings("ignore:The draws remember", "ignore:Strata this small")
def test_lags_stay_within_chains_strata_and_episodes():
    shuffled, steps = PANEL.sample(frac=1, random_state=0), within()["c"]
    fit = obstat.lrvar("diff(y) ~ 1", shuffled, chain="id", time="t")
    assert_allclose([fit.nobs, fit.params.item()], [steps.count(), steps.mean()])
    assert_allclose(boot("diff(y) ~ 1", PANEL, strata="id").params, steps.mean())
    ours = obstat.markov(
        "~ I(diff(y) > 0)", shuffled, episode="id", time="t", method="clt"
    )
    theirs = obstat.markov("~ I(c > 0)", within(), episode="id", method="clt")
    assert_allclose(ours.params, theirs.params)


def test_lags_stay_within_clusters_in_rdd(rng):
    data = within().assign(x=rng.normal(size=len(PANEL)))
    ours, theirs = (
        obstat.rdd(
            f"y ~ I(x > 0) + {term}", data, running="x", cluster="id", bandwidth=2
        )
        for term in ("lag(y)", "a")
    )
    assert_allclose(ours.conf_int(), theirs.conf_int())


def test_a_lag_keeps_its_type_and_its_gaps():
    data = PANEL.assign(up=PANEL["y"] > 0, g=np.where(PANEL["y"] > 1, "a", "b"))
    data.loc[8, "y"] = np.nan
    shifted = data.groupby("id").shift().add_suffix("_1").dropna()
    expected = smf.ols("y ~ C(up_1) + g_1 + I(y_1 > 2)", data.join(shifted)).fit()
    fit = boot("y ~ lag(up) + lag(g) + I(lag(y) > 2)", data, cluster="id")
    assert fit.nobs == expected.nobs
    assert_allclose(fit.params, expected.params)


def test_what_may_reach_across_earns_a_warning():
    with pytest.warns(ObstatWarning, match="from one value of `id` into the next"):
        boot("y ~ y.shift()", PANEL, cluster="id")
    with pytest.warns(ObstatWarning, match="index it by unit and time"):
        boot("y ~ lag(y)", SERIES.assign(day=SERIES["t"] % 40), cluster="day")
    # Stretches of one series are not separate series.
    assert (
        boot("y ~ lag(y)", SERIES.assign(year=SERIES["t"] // 12), cluster="year").nobs
        == 599
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda d: obstat.ci("y ~ 1", d, method="OB-I"),
        lambda d: obstat.lrvar("y ~ 1", d, batch_size=5),
        lambda d: boot("y ~ 1", d),
        lambda d: boot("y ~ 1", d, scheme="circular", block_size=20),
        lambda d: obstat.pivot("y ~ 1", d),
        lambda d: obstat.markov("~ I(y > 0)", d, method="clt"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*The rows are taken as independent")
def test_rows_indexed_by_unit_and_time_earn_a_warning(call):
    for levels in (["id", "t"], ["t", "id"]):
        with pytest.warns(
            ObstatWarning, match="by unit and time, with 60 units.*='id'"
        ):
            call(PANEL.set_index(levels).sort_index())
    calendar = PANEL.set_axis(
        pd.MultiIndex.from_product([range(1990, 2020), range(1, 13)])
    )
    for names in (["year", "month"], [None, None]):
        assert "by unit" not in " ".join(call(calendar.rename_axis(names)).notes)


def test_stacked_series_with_no_index_earn_a_warning():
    with pytest.warns(ObstatWarning, match="`year` goes back"):
        obstat.ci("y ~ 1", PANEL.assign(year=PANEL["t"] + 2000), method="OB-I")
    dated = PANEL.set_axis(pd.to_datetime(PANEL["t"], unit="D")).sort_index()
    with pytest.warns(ObstatWarning, match="repeats in 354 rows"):
        obstat.ci("y ~ 1", dated, method="OB-I")


def absent(times):
    found = spacing.absent_before(pd.Index(times), np.arange(len(times)) == 0, False)
    return None if found is None else int(found.sum())


MONTHS = pd.date_range("1970-01-01", periods=600, freq="MS")
EVEN = {
    "whole numbers": np.arange(600) * 5,
    "tenths": np.arange(600) * 0.1,
    "decimal years": np.round(1950 + np.arange(600) / 12, 3),
    "months": MONTHS,
    "month ends": pd.date_range("1970-01-01", periods=600, freq="BME"),
    "month codes": MONTHS.strftime("%Y%m").astype(int),
    "quarters": pd.period_range("1870", periods=600, freq="Q"),
    "days, over clock changes": pd.date_range(
        "2020-01-01", periods=600, tz="Europe/Paris"
    ),
    "day codes": pd.date_range("2020-01-01", periods=600)
    .strftime("%Y%m%d")
    .astype(int),
    "working days": pd.bdate_range("2020-01-01", periods=600),
    "weeks": pd.date_range("2020-01-01", periods=600, freq="W"),
    "hours": pd.date_range("2020-03-20", periods=600, freq="h", tz="Europe/Paris"),
    "a jittery clock": pd.to_datetime(60 * np.arange(600) + RNG.random(600), unit="s"),
    "durations": pd.to_timedelta(np.arange(600), "ms"),
    "nanoseconds": 1_700_000_000_000_000_001 + np.arange(600) * 10,
}


@pytest.mark.parametrize("times", EVEN.values(), ids=EVEN)
def test_absent_periods_are_counted(times):
    assert absent(times) == 0
    for kept in (np.flatnonzero(SEEN), np.r_[:100, 400:600]):
        assert absent(times[kept]) == np.ptp(kept) + 1 - len(kept)


def test_trading_days_and_event_logs_raise_no_alarm(rng):
    open_days = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
    days = pd.date_range("2019-12-01", "2022-01-01", freq=open_days)
    bars = pd.DatetimeIndex(
        [
            day + pd.Timedelta(minutes=m)
            for day in days[:40]
            for m in [*range(570, 690, 5), *range(780, 900, 5)]
        ]
    )
    hours = pd.date_range("2020-01-01", periods=2000, freq="h")
    for times in (
        days,
        days[:25],
        days.to_period("D"),
        (days - days[0]).days,
        days.strftime("%Y%m%d").astype(int),
        pd.bdate_range(
            "2020-01-01", periods=99, freq="C", weekmask="Sun Mon Tue Wed Thu"
        ),
        bars,
        hours[hours.day_of_week < 5],
        rng.exponential(size=500).cumsum(),
        rng.geometric(0.2, 500).cumsum(),
        pd.to_datetime(rng.geometric(1e-3, 500).cumsum(), unit="s"),
        pd.to_datetime(rng.geometric(1e-6, 500).cumsum(), unit="s"),
        pd.to_datetime(rng.geometric(0.1, 500).cumsum(), unit="D"),
    ):
        assert not absent(times)
    assert absent(bars.delete([5, 6, 100])) == 3


def test_lag_at_gaps():
    data, formula = SERIES[SEEN], "y ~ lag(y) + lag(y, 2)"
    full = SERIES.assign(y=SERIES["y"].where(SEEN))
    expected = smf.ols("y ~ y.shift() + y.shift(2)", full).fit()
    for given, time in [(data, "t"), (data.set_axis(MONTHS[SEEN]), None)]:
        for call in (boot, lambda *a, **k: obstat.ci(*a, method="OB-I", **k)):
            with pytest.warns(
                ObstatWarning, match=r"evenly spaced but for \d+ gaps.*gaps='cut'"
            ):
                stepped = call(formula, given, time=time)
            assert_allclose(
                call(formula, given, time=time, gaps="ignore").params, stepped.params
            )
            assert_allclose(
                call(formula, given, time=time, gaps="cut").params, expected.params
            )
    with pytest.warns(ObstatWarning, match="A regression on lag"):
        obstat.ci("y ~ 1", data, time="t", statistic="autocorrelation", method="OB-I")
    with pytest.warns(ObstatWarning, match="evenly spaced but for some gaps"):
        obstat.ci(formula, dd.from_pandas(data, 2), time="t", method="OB-I")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gaps": "cut"}, "pass `time`"),
        ({"gaps": "cut", "time": RNG.random(600)}, "needs evenly spaced times"),
        ({"gaps": "drop"}, "`gaps` must be one of"),
    ],
)
def test_bad_gaps(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci("y ~ lag(y)", SERIES, **options)


def test_markov_at_gaps(rng):
    state = np.cumsum(rng.random((100, 36)) < 0.1, axis=1).ravel() % 2
    full = pd.DataFrame(
        {"id": np.repeat(range(100), 36), "month": np.tile(range(36), 100), "s": state}
    )
    full["own"] = full.groupby("id")["s"].shift(-1).astype("Int64")
    seen = rng.random(len(full)) < 0.6
    log = full[seen].assign(
        copied=lambda d: d.groupby("id")["s"].shift(-1).astype("Int64")
    )

    def fit(formula, data, **options):
        return obstat.markov(
            formula, data, episode="id", time="month", n_resamples=99, **options
        ).params.to_numpy()

    with pytest.warns(ObstatWarning, match="40% of the data"):
        expected = fit("~ s", full.assign(s=full["s"].where(seen)))
    for formula in ("~ s", "copied ~ s"):
        with pytest.warns(ObstatWarning, match="counts as one step"):
            assert_allclose(fit(formula, log), fit(formula, log, gaps="ignore"))
        assert_allclose(fit(formula, log, gaps="cut"), expected)
    assert_allclose(
        fit("own ~ s", log),
        pd.crosstab(log["s"], log["own"], normalize="index").to_numpy().ravel(),
    )
    changes = full[full.groupby("id")["s"].diff() != 0]
    assert_allclose(
        fit("~ s", changes.assign(month=changes["month"].rank(method="dense"))), 1
    )
