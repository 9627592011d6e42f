"""Reading the design from a frame, and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import obstat
from obstat import ObstatError, ObstatWarning


def simulate():
    rng = np.random.default_rng(0)
    day = np.tile(np.arange(-60, 60), 4)
    data = pd.DataFrame(
        {"day": day, "on": 1 * (day >= 0), "g": np.repeat(list("abcd"), 120)}
    )
    data["n"], data["z"] = rng.integers(500, 1500, 480), rng.normal(size=480)
    data["y"] = rng.poisson(data.n * 0.05 * np.exp(0.003 * day - 0.3 * data.on))
    return data


DATA = simulate()
METHODS = pytest.mark.parametrize(
    "options",
    [{"exposure": "n", "method": method} for method in (None, "gam", "local")],
    ids=["default", "gam", "local"],
)
# These residuals have a correlation of 0.26 at lag 4, which is rare but is chance.
pytestmark = pytest.mark.filterwarnings(
    "ignore:(The residuals at neighbouring|The covariates' intervals)"
)


def numbers(fit):
    return fit.effect[["estimate", "std_error", "conf_low", "conf_high"]].to_numpy()[0]


@METHODS
def test_the_running_variable_and_the_cutoff_are_found(options):
    fit = obstat.rdd("y ~ on + z", DATA, **options)
    assert (fit.running, fit.cutoff, fit.effect.term.item()) == ("day", 0, "on")
    assert "The running variable is `day`" in fit.notes[0]
    given = obstat.rdd(
        "y ~ on + z",
        DATA.sample(frac=1, random_state=0),
        running="day",
        cutoff=0,
        **options,
    )
    assert_allclose(numbers(fit), numbers(given), rtol=1e-5)
    assert_allclose(
        numbers(
            obstat.rdd("y ~ on + .", DATA.drop(columns="g").set_index("day"), **options)
        ),
        numbers(fit),
    )


@pytest.mark.parametrize(
    ("low", "high", "cutoff"),
    [
        (-4, 4, 0),
        (0, 1, 0),
        (17, 18, 18),
        (20, 25, 25),
        (0.4987, 0.5013, 0.5),
        (64.97, 65.02, 65),
        (-2.51, -2.493, -2.5),
    ],
)
def test_the_cutoff_is_the_roundest_number_in_the_gap(low, high, cutoff, rng):
    x = np.append(
        low - np.arange(200) * (high - low), high + np.arange(200) * (high - low)
    )
    assert (
        obstat.rdd("y ~ t", {"x": x, "t": x > low, "y": rng.normal(size=400)}).cutoff
        == cutoff
    )


@METHODS
@pytest.mark.parametrize(
    "treatment",
    [
        DATA.on == 1,
        (DATA.on == 1).astype("boolean"),
        DATA.on + 1,
        DATA.on.map({0: "before", 1: "after"}),
        DATA.on.map({0: "control", 1: "drug"}),
        DATA.on.map({0: "pre", 1: "post"}).astype("category"),
        pd.Categorical.from_codes(DATA.on, ["old", "new"]),
    ],
)
def test_any_two_values_serve_as_the_treatment(treatment, options):
    fit = obstat.rdd("y ~ on + g", DATA.assign(on=treatment), **options)
    assert_allclose(numbers(fit), numbers(obstat.rdd("y ~ on + g", DATA, **options)))
    assert fit.effect.term.item() == "on"


@METHODS
def test_the_effect_is_treated_less_untreated_on_either_side(options):
    estimate, error, low, high = numbers(obstat.rdd("y ~ on", DATA, **options))
    for formula, more in [("y ~ I(day < 0)", {}), ("y ~ on", {"treated": 0})]:
        below = obstat.rdd(formula, DATA, **options, **more)
        assert_allclose(numbers(below), [-estimate, error, -high, -low], rtol=1e-4)
    # Mirrored, the rows at the cutoff belong to the side below it.
    mirrored = obstat.rdd("y ~ on", DATA.eval("day = -day"), cutoff=0, **options)
    assert_allclose(numbers(mirrored), [estimate, error, low, high], rtol=1e-4)
    assert mirrored.design == "sharp"


START = pd.Timestamp("2024-03-20")
DATES = START + pd.to_timedelta(DATA.day, "D")


@METHODS
@pytest.mark.parametrize(
    ("times", "cutoff", "donut"),
    [
        (DATES, "2024-03-20", 3),
        (DATES, None, pd.Timedelta(days=3)),
        (DATES.dt.date, START.date(), 3),
        (DATES.dt.strftime("%Y-%m-%d"), START, 3),
        (DATES.dt.tz_localize("Europe/Paris"), "2024-03-20", np.timedelta64(72, "h")),
        (DATES.dt.to_period("D"), "2024-03-20", 3),
        (DATES - START, pd.Timedelta(0), 3),
        (DATA.day / 10 + 0.5, 0.5, 0.3),
    ],
)
def test_dates_as_the_running_variable(times, cutoff, donut, options):
    fit = obstat.rdd(
        "y ~ on",
        DATA.assign(day=times),
        running="day",
        cutoff=cutoff,
        donut=donut,
        **options,
    )
    assert_allclose(
        numbers(fit), numbers(obstat.rdd("y ~ on", DATA, donut=3, **options)), rtol=1e-4
    )
    assert fit.nobs == 480 - 28
    assert "day" in fit.plot().get_xlabel()


@pytest.mark.parametrize(
    "options", [{"method": "gam"}, {"method": "local"}, {"interval": "honest"}]
)
@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1), (0, 1e-250), (0, 1e250)])
def test_any_magnitude(options, shift, factor):
    data = DATA.assign(
        y=DATA.y * factor + shift,
        day=DATA.day * factor + shift,
        z=DATA.z * factor + shift,
    ).drop(columns="n")
    fit = obstat.rdd("y ~ on + z", data, running="day", cutoff=shift, **options)
    assert_allclose(
        numbers(fit) / factor,
        numbers(obstat.rdd("y ~ on + z", DATA.drop(columns="n"), **options)),
        rtol=1e-4,
    )


@METHODS
def test_lost_rows_and_collinear_covariates_are_reported(options):
    data = DATA.assign(z=DATA.z.mask(DATA.index < 7), twice=2 * DATA.z)
    data.loc[100, ["n", "y"]] = 0
    before = data.copy()
    fit = obstat.rdd("y ~ on + z + twice + day", data, running="day", **options)
    text = " ".join(fit.notes)
    assert "Dropped 7 of 480 rows with missing values (`z`: 7)" in text
    assert "Dropped 1 row where `n` is 0" in text
    assert "Dropped 'twice', 'day' as collinear" in text
    assert_allclose(
        numbers(fit),
        numbers(obstat.rdd("y ~ on + z", DATA[7:].drop(100), **options)),
        rtol=1e-6,
    )
    assert_frame_equal(data, before)


def test_the_donut_may_hold_exceptions_to_the_rule():
    data = DATA.assign(on=DATA.on.mask(DATA.day == -1, DATA.z > 0).astype(int))
    fit = obstat.rdd("y ~ on", data, running="day", cutoff=0, exposure="n", donut=1)
    assert_allclose(
        numbers(fit), numbers(obstat.rdd("y ~ on", DATA, exposure="n", donut=1))
    )


def test_the_summary_leads_with_the_effect_and_keeps_text_as_text():
    fit = obstat.rdd(
        "`=y<&_` ~ on + g", DATA.rename(columns={"y": "=y<&_"}), exposure="n"
    )
    ratios, summary = fit.rate_ratios(), fit.summary()
    assert_allclose(ratios.iloc[:, :3], np.exp(np.c_[fit.params, fit.conf_int()][1:]))
    ratio, low, high, _ = ratios.loc["on"]
    words = f"lowers the rate of =y<&_ by {100 - 100 * ratio:.1f}% "
    words += f"(rate ratio {ratio:.3f}, 95% interval {low:.3f} to {high:.3f})."
    assert " ".join(str(fit).split()).startswith(f"At day = 0, on {words}")
    assert max(map(len, str(fit).splitlines())) <= 79
    assert "rate of =y&lt;&amp;_ by" in summary.as_html()
    assert r"rate of =y\textless{}\&\_ by" in summary.as_latex()
    assert summary.as_csv().startswith('"At day = 0')
    assert (
        "odds_ratio"
        in obstat.rdd("y ~ on", DATA, exposure="n", family="binomial").rate_ratios()
    )
    with pytest.raises(ObstatError, match="a difference, not a ratio"):
        obstat.rdd("y ~ on", DATA.drop(columns="n")).rate_ratios()


@METHODS
@pytest.mark.parametrize("by", [None, "g"])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_results_pickle_and_p_values_invert_intervals(alternative, by, options):
    data = DATA.assign(g=DATA.g < "c")
    fit = obstat.rdd("y ~ on", data, alternative=alternative, by=by, **options)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert len(fit.glance()) == 1
    p = fit.pvalues.iloc[-1]
    assert fit.conf_int(1.01 * p).iloc[-1, 1] < 0 < fit.conf_int(0.99 * p).iloc[-1, 1]


@pytest.mark.parametrize(("method", "p_value"), [("gam", 1e-6), (None, 0.05)])
def test_subgroups(method, p_value, rng):
    data = DATA.assign(
        y=rng.poisson(DATA.y * np.where((DATA.g == "c") & DATA.on, 4, 2))
    )
    options = {
        "running": "day",
        "exposure": "n",
        "family": "quasipoisson",
        "method": method,
    }
    fit = obstat.rdd("y ~ on + z", data[::-1], by="g", **options)
    assert fit.effect.group.tolist() == list(fit.groups) == list("abcd")
    for row, (label, part) in zip(
        fit.effect.itertuples(), data.groupby("g"), strict=True
    ):
        alone = obstat.rdd("y ~ on + z", part, **options)
        assert_allclose(
            [row.estimate, row.std_error, row.conf_low, row.conf_high],
            numbers(alone),
            rtol=1e-5,
        )
        assert_allclose(fit.groups[label].params, alone.params, rtol=1e-4)
    weights = fit.bse**-2
    cochran = weights @ (fit.params - np.average(fit.params, weights=weights)) ** 2
    test = fit.difference_test()
    assert_allclose(test.statistic, cochran)
    assert (test.df, test.pvalue < p_value) == (3, True)
    assert "They differ" in " ".join(str(fit).split())
    assert [label.get_text() for label in fit.plot().get_yticklabels()] == list("abcd")
    assert (
        len(obstat.rdd("y ~ on", DATA, by=["g", "I(day % 2)"], exposure="n").groups)
        == 8
    )


def test_a_subgroups_trouble_is_named():
    data = DATA.assign(y=DATA.y.mask((DATA.g == "b") & (DATA.day < 0), 0))
    with pytest.warns(ObstatWarning, match="where `g` is 'b': `y` has no events below"):
        assert list(obstat.rdd("y ~ on", data, exposure="n", by="g").groups) == list(
            "acd"
        )
    data.loc[130, "y"] = 1
    with pytest.warns(ObstatWarning, match="For b: `y` has only 1 events below"):
        obstat.rdd("y ~ on", data, exposure="n", by="g")


@METHODS
def test_the_plot_shows_raw_rates_trends_and_the_donut(options):
    fit = obstat.rdd("y ~ on + z", DATA, donut=2, **options)
    ax, totals = fit.plot(), DATA.groupby("day")[["y", "n"]].sum()
    assert ax.get_ylabel() == "y per 100 n"
    raw, hollow, below, below_donut, above, above_donut, *more, _ = ax.lines
    rates = (100 * totals.y / totals.n).reset_index()
    assert_allclose(raw.get_xydata(), rates[rates.day.abs() > 2])
    assert_allclose(hollow.get_xdata(), range(-2, 3), atol=1e-12)
    before, after = below_donut.get_ydata()[0], above_donut.get_ydata()[0]
    if options["method"] is None:
        assert_allclose(np.log(after / before), fit.estimates().estimate[1])
        before, after = (line.get_ydata()[0] for line in more)
    is_local = options["method"] == "local"
    jump = (after - before) / 100 if is_local else np.log(after / before)
    assert_allclose(jump, fit.params["on"])
    for trend in (below, above):
        x, y = trend.get_data()
        assert_allclose(y, 5 * np.exp(0.003 * x - 0.3 * (x > 0)), rtol=0.1)


LOCAL, GAM = {"method": "local"}, {"method": "gam"}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": 3}, {"exposure": None}, "`y` is constant: it is 3 in all 480 rows"),
        ({"y": 0}, {}, "`y` is constant: it is 0"),
        (
            {"day": DATA.day.clip(upper=1)},
            {},
            "2 distinct values above the cutoff 0, and this fit needs 3",
        ),
        (
            {"day": DATA.day.clip(-4)},
            LOCAL,
            "4 distinct values below the cutoff 0, and this fit needs 5",
        ),
        ({}, {"donut": 59}, "narrow the `donut`"),
        (
            {"y": DATA.y.mask(DATA.index == 5, -1)},
            {},
            r"a negative count in 1 of 480 rows \(first: row 5, -1",
        ),
        ({"y": DATA.y / 7}, {}, "no whole count.*'quasipoisson'"),
        (
            {"n": DATA.n.mask(DATA.index == 9, 0)},
            {},
            r"events where `n` is 0 in 1 of 480 rows \(first: row 9",
        ),
        ({"n": -DATA.n}, {}, "`n` holds a negative value"),
        ({"y": DATA.y * DATA.on}, {}, "no events below the cutoff"),
        ({"on": True}, {}, "`on` never switches: it is True in all 480 rows"),
        ({"on": None}, {"running": None}, "missing in every row"),
        ({"on": DATA.g}, {}, "has 4 labels"),
        ({"on": DATA.z > 0}, {}, "fuzzy and its cutoff cannot be read"),
        ({"on": DATA.z > 0}, {"cutoff": 0, **GAM}, "fuzzy; pass interval='honest'"),
        (
            {"on": DATA.g == "a"},
            {"running": None},
            r"no column orders `on` perfectly \(tried 'day', 'z'\)",
        ),
        (
            {"on": DATA.day.abs()},
            {"cutoff": 0, **LOCAL},
            "does not change at the cutoff",
        ),
        ({"date": DATES}, {"running": None}, r"several columns .*\('day', 'date'\)"),
        ({}, {"cutoff": 10}, "switches between `day` = -1 and 0, not at `cutoff`=10"),
        ({}, {"cutoff": "2024-01-01"}, "must be a finite number, as `day` is"),
        ({"day": DATES}, {"cutoff": 0}, "a time like those of `day`, such as '2024-"),
        ({"day": DATES}, {"cutoff": "soon"}, "a time like those"),
        ({}, {"running": "g"}, "neither a number nor a date"),
        ({}, {"running": "days"}, "did you mean 'day'"),
        ({}, {"donut": -1}, "`donut` must be a distance"),
        ({}, {"donut": np.timedelta64(3, "D")}, "in the units of `day`"),
        ({}, {"treated": 2}, "`treated` must be one of two values of `on`"),
        ({}, {"formula": "y ~ 1"}, "must be the treatment alone"),
        ({}, {"formula": "y + z ~ on"}, "fit one at a time"),
        ({}, {"formula": "y ~ on * g"}, "`on:g` lets the effect"),
        ({}, {"formula": DATA}, "`formula` must be text"),
        ({}, {"family": "Poisson"}, "did you mean 'poisson'"),
        ({}, {"family": "poisson", **LOCAL}, "not family='poisson'"),
        ({}, {"family": "gaussian", "method": "gam"}, "takes no `exposure`"),
        (
            {},
            {"family": "binomial", "exposure": None},
            "number of trials as `exposure`",
        ),
        ({"n": 5}, {"family": "binomial"}, "more events than `n` has trials"),
        ({}, {"bandwidth": 5, **GAM}, "`bandwidth`=5 applies to local only"),
        ({}, {"weights": DATA.n, **GAM}, "applies to local only"),
        ({}, {"k": 20, **LOCAL}, "`k`=20 applies to gam only"),
        ({}, {"k": 2}, "at least 3, not 2; for a straight trend"),
        ({}, {"k": 3.5}, "`k` must be a whole number of at least 3"),
        ({}, {"formula": "y ~ on + on:day"}, "smooth='linear' for a change in slope"),
        ({"on": DATA.day.between(0, 20)}, {}, "switches at `day` = 0 and back at 21"),
        ({"on": DATA.day.between(0, 20)}, {"cutoff": 0}, "and back at 21"),
        ({}, {"interval": "Honest"}, "did you mean 'honest'"),
        ({}, {"interval": "robust", **GAM}, "applies to local only"),
        ({}, {"curvature": -1}, "`curvature` must be a number of at least 0"),
        ({}, {"curvature": np.nan}, "`curvature` must be a number"),
        ({}, {"curvature": 1, "smooth": "linear"}, "takes no smooth='linear'"),
        ({}, {"interval": "honest", "kink": True, **LOCAL}, "takes no kink"),
        (
            {},
            {"bandwidth": 1.5},
            "too few distinct values of `day`: 1, where it needs 2",
        ),
        (
            {"day": DATA.day.clip(upper=2)},
            {"interval": "honest"},
            "3 distinct values above .* needs 4",
        ),
        ({}, {"k": 10**6}, "at most 100"),
        ({}, {"kink": True, "degree": 0, **LOCAL}, "at least 1"),
        ({}, {"bandwidth": "cer", **LOCAL}, "one of 'mse', 'coverage' or a distance"),
        (
            {},
            {"bandwidth": 2.5, **LOCAL},
            "below the cutoff has too few distinct values of `day`: 2, .* needs 3",
        ),
        ({}, {"bandwidth": 0, **LOCAL}, "pass a wider `bandwidth`"),
        ({}, {"bias_bandwidth": 9, **LOCAL}, "pass both, or neither"),
        ({}, {"cluster": "on"}, "`cluster` has one value"),
        ({}, {"cluster": "on", **LOCAL}, "too few clusters"),
        ({}, {"by": "z"}, "makes 480 subgroups"),
        (
            {"z": np.nan},
            {"formula": "y ~ on + z", "missing": "raise"},
            "values are missing",
        ),
    ],
)
def test_bad_input(change, options, message):
    options = {"formula": "y ~ on", "running": "day", "exposure": "n"} | options
    with pytest.raises(ObstatError, match=message):
        obstat.rdd(data=DATA.assign(**change), **options)
