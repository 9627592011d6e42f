"""``counts``: cells give what their rows give, written out."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import obstat
from obstat import ObstatError, ObstatWarning, native
from obstat.discontinuity.local.neighbours import neighbour_residuals
from obstat.discontinuity.reading import cells


def simulated(size=500):
    rng = np.random.default_rng(3)
    x = rng.uniform(-30, 30, size)
    z = rng.normal(size=size)
    mean = 0.5 * (x >= 0) + np.sin(x / 20) + z / 4
    data = pd.DataFrame({"x": x, "z": z, "on": x >= 0, "score": np.floor(x)})
    data["n"] = rng.choice([0, 1, 1, 2, 3, 9], size)
    data["y"] = mean + rng.normal(size=size)
    data["took"] = rng.random(size) < 0.1 + 0.8 * data.on
    data["size"] = rng.integers(5, 20, size)
    data["k"] = rng.poisson(data["size"] * np.exp(mean) * rng.gamma(4, 1 / 16, size))
    data["won"] = rng.binomial(data["size"], special.expit(mean))
    data["flag"] = 1 * (rng.random(size) < special.expit(mean))
    data["w"] = rng.uniform(0.5, 2, size)
    data["site"] = rng.integers(40, size=size)
    data["arm"] = np.where(data.n == 0, "absent", rng.choice(["b", "c"], size))
    data["year"] = 1990 + data.score
    data["date"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(data.score, "D")
    data["step"] = data.x.rank() - (~data.on).sum() - 1
    data["few"] = 1 + (rng.random(size) < 0.5)
    return data


CELLS = simulated()
HONEST = {"interval": "honest"}
GAM = {"method": "gam", "k": 5}
CASES = {
    "default": ("y ~ on", {}),
    "mass points": ("y ~ on + z + arm", {"running": "score"}),
    "named": ("y ~ on + z", {"method": "local", "bandwidth": "coverage"}),
    "kink": ("y ~ on", {"kink": True, "kernel": "uniform", "donut": 1}),
    "fuzzy": ("y ~ took + z", {"cutoff": 0, "weights": "w"}),
    "rates": ("k ~ on", {"method": "local", "exposure": "size"}),
    "crowded": ("y ~ on + C(site)", {"method": "local", "bandwidth": 12}),
    "clusters": ("y ~ on", {"cluster": "site"}),
    "running clusters": ("y ~ on", {"running": "score", "cluster": "score"}),
    "by": ("y ~ on", {"by": "arm"}),
    "honest": ("y ~ on + z", HONEST | {"weights": "w"}),
    "honest uniform": ("y ~ on", HONEST | {"kernel": "uniform"}),
    "honest fuzzy": ("y ~ took", HONEST | {"cutoff": 0}),
    "honest clusters": ("y ~ on + z", HONEST | {"cluster": "site"}),
    "years": ("I(y + sin(9 * score) / 9) ~ on", HONEST | {"running": "year"}),
    "dates": ("y ~ on + z", {"running": "date"}),
    "partly time": ("y ~ on", {"running": "step", "counts": "few"}),
    "exposure": ("k ~ on + z", {"running": "score", "exposure": "size", "k": 5}),
    "gaussian": ("y ~ on + z + arm", GAM),
    "logit": ("flag ~ on", {"family": "binomial", "cluster": "score", "k": 5}),
    "trials": ("won ~ on", GAM | {"family": "binomial", "exposure": "size"}),
    "quasi": ("k ~ on", GAM | {"family": "quasipoisson", "smooth": "common"}),
    "negbin": ("k ~ on", {"family": "negbin", "exposure": "size", "k": 5}),
    "segmented": ("y ~ on + z", {"smooth": "linear"}),
    "segmented clusters": ("y ~ on + z", {"smooth": "linear", "cluster": "site"}),
    "segmented counts": (
        "k ~ on",
        {"smooth": "linear", "cluster": "site", "exposure": "size"},
    ),
}


def both(case):
    """Return the fits to the cells and to their rows."""
    formula, options = CASES[case]
    options = {"running": "x", "counts": "n"} | options
    rows = CELLS.loc[CELLS.index.repeat(CELLS[options["counts"]])]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ObstatWarning)
        counted = obstat.rdd(formula, CELLS, **options)
        return counted, obstat.rdd(formula, rows, **options | {"counts": None})


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-5, atol=1e-8)


def drawn(ax):
    lines = [line.get_xydata() for a in ax.figure.axes for line in a.lines]
    areas = [path.vertices for area in ax.collections for path in area.get_paths()]
    return np.vstack(lines + areas)


@pytest.mark.parametrize("case", CASES)
def test_cells_equal_their_rows(case):
    counted, written = both(case)
    assert counted.nobs == written.nobs
    assert_same(counted.tidy(), written.tidy())
    assert_same(counted.glance(), written.glance())
    said = [note for note in counted.notes if "`counts`" not in note]
    assert said == list(written.notes)
    assert_allclose(
        counted.fittedvalues, written.fittedvalues.groupby(level=0).first(), 1e-5, 1e-7
    )
    new = CELLS.query("n > 0").head(20)
    assert_allclose(counted.predict(new), written.predict(new), 1e-5, 1e-7)


@pytest.mark.parametrize("case", ["default", "mass points", "fuzzy", "exposure", "by"])
def test_so_do_checks_and_plots(case):
    counted, written = both(case)
    assert_same(counted.checks().tidy(), written.checks().tidy())
    assert_allclose(drawn(counted.plot()), drawn(written.plot()), 1e-5, 1e-7)
    assert_allclose(drawn(counted.plot_density()), drawn(written.plot_density()))
    if case != "exposure":
        tests = counted.density_test(), written.density_test()
        assert_same(*(test.tidy() for test in tests))
        assert tests[0].nobs == tests[1].nobs


def test_neighbours_and_quantiles_are_those_of_the_rows(rng):
    for size in (2, 3, 5, 40):
        x = np.sort(rng.integers(size, size=size) / 10)
        y = rng.normal(size=size)
        counts = rng.choice([1, 1, 1, 2, 5], size)
        expected = native.neighbour_residuals(x.repeat(counts), y.repeat(counts), 3)
        found = neighbour_residuals(x, y, counts * 1.0)
        assert_allclose(found.repeat(counts), expected, atol=1e-12)
        levels = [0, 0.25, 0.995, 1]
        assert_allclose(
            cells.quantiles(y, counts, levels), np.quantile(y.repeat(counts), levels)
        )


def visits(rng, each):
    """Return a row for each score and outcome, with a jump of 0.02 or so."""
    x = np.arange(-100, 100)
    bought = rng.binomial(each, 0.3 + x / 2000 + 0.02 * (x >= 0))
    data = {"x": np.tile(x, 2), "y": np.repeat([1, 0], 200)}
    return pd.DataFrame(data).assign(n=np.append(bought, each - bought))


@pytest.mark.parametrize("each", [5 * 10**6, 5 * 10**9])
@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({}, 0.02),
        (HONEST, 0.02),
        ({"cluster": "x"}, 0.02),
        ({"method": "gam"}, 0.02),
        ({"smooth": "linear", "cluster": "x"}, 0.02),
        ({"family": "binomial"}, special.logit(0.32) - special.logit(0.3)),
    ],
)
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_billions_of_rows_cost_what_their_cells_do(options, truth, each, rng):
    data = visits(rng, each)
    fit = obstat.rdd("y ~ x", data, cutoff=0, counts="n", **options)
    assert fit.nobs == 200 * each
    assert_allclose(fit.params["x >= 0"], truth, rtol=0.03)
    tracemalloc.start()
    obstat.rdd("y ~ x", data, cutoff=0, counts="n", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_a_full_cross_table_is_still_sharp():
    rows = CELLS[["score", "on", "flag"]]
    table = (
        rows.value_counts().unstack("on", fill_value=0).stack().reset_index(name="n")
    )
    assert (table.n == 0).any()
    fit = obstat.rdd("flag ~ on", table, counts="n")
    assert (fit.running, fit.design) == ("score", "sharp")
    assert_same(fit.tidy(), obstat.rdd("flag ~ on", rows).tidy())


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ("I(n - 1)", "a negative count"),
        ("w", "no whole count"),
        ("I(0 * n)", "is 0 in every row"),
        ("arm", "arm"),
    ],
)
@pytest.mark.parametrize("running", [None, "score"])
def test_what_counts_no_rows_is_refused(counts, message, running):
    data = CELLS[["y", "on", "score", "n", "w", "arm"]]
    with pytest.raises(ObstatError, match=message):
        obstat.rdd("y ~ on", data, running=running, counts=counts)


def test_a_series_too_long_to_write_out_is_refused(rng):
    with pytest.raises(ObstatError, match="each of the 1,000,000,000 rows"):
        obstat.rdd(
            "y ~ x", visits(rng, 5 * 10**6), cutoff=0, counts="n", smooth="linear"
        )


@pytest.mark.parametrize("options", [{}, HONEST])
def test_means_are_no_identical_rows(options, rng):
    data = {"x": np.arange(-40, 40), "y": rng.normal(size=80), "n": np.full(80, 50)}
    with pytest.warns(ObstatWarning) as said:
        obstat.rdd("y ~ x", data, cutoff=0, counts="n", **options)
    assert any("as `weights` instead" in str(w.message) for w in said)
