import csv
import dataclasses
import io
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.iolib.summary import Summary

import obstat
from obstat import ObstatError, ObstatWarning

NAMES = ["<b>&amp;", "=1+1", "a_b 5% $x$ {#} ~^\\", 'q"uo,te', "line\nbreak", "w" * 200]


@pytest.fixture
def fit(rng):
    return obstat.ci(
        "a + b ~ 1",
        {"a": rng.normal(size=80), "b": rng.normal(3, size=80)},
        method="OB-I",
    )


@pytest.fixture
def awkward(rng):
    values = rng.normal(size=(40, 6)) * [1, 1e-150, 1e150, 1e-4, 1e5, 0] + [
        1e9,
        0,
        0,
        1,
        0,
        2,
    ]
    return obstat.ci(pd.DataFrame(values, columns=NAMES))


def test_the_statsmodels_face(fit):
    for series in (fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.sigma2):
        assert list(series.index) == ["a", "b"]
    assert fit.nobs == 80
    assert list(fit.conf_int().columns) == [0, 1]
    assert_allclose(
        fit.conf_int(0.2)[1], fit.params + fit.critical_value(0.2) * fit.bse
    )
    assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    assert isinstance(fit.summary(), Summary)
    assert str(fit) == repr(fit) == fit.summary().as_text()
    tidy = fit.tidy()
    assert (
        " ".join(tidy) == "term estimate std_error statistic p_value conf_low conf_high"
    )
    expected = [
        fit.params,
        fit.bse,
        fit.tvalues,
        fit.pvalues,
        *fit.conf_int().to_numpy().T,
    ]
    assert_array_equal(tidy.iloc[:, 1:].T, expected)
    assert fit.glance()[["method", "nobs", "n_batches"]].values.tolist() == [
        ["OB-I", 80, 61]
    ]


@pytest.mark.filterwarnings("ignore:.*outside `bounds`")
@pytest.mark.parametrize("method", ["OB-I", "OB-II", "OB-III"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("bounds", [None, (0, None), (None, 0), (-0.1, 0.1), (0.05, 1)])
def test_p_is_below_alpha_exactly_when_zero_is_left_out(
    rng, method, alternative, bounds
):
    x = rng.normal(size=(60, 1)) + np.linspace(-0.6, 0.6, 9)
    fit = obstat.ci(x, method=method, alternative=alternative, bounds=bounds)
    near = [p * f for p in fit.pvalues if 0 < p < 0.999 for f in (1 - 1e-7, 1 + 1e-7)]
    for alpha in [0.01, 0.5, 0.9, *near]:
        interval = fit.conf_int(alpha)
        assert_array_equal(fit.pvalues < alpha, (interval[0] > 0) | (interval[1] < 0))


def test_bounds_cut_the_interval_and_leave_the_standard_error(rng):
    x = rng.normal(0.05, size=100)
    free, bounded = obstat.ci(x), obstat.ci(x, bounds=(0, 1))
    assert free.conf_int().iloc[0].tolist() != bounded.conf_int().iloc[0].tolist()
    assert bounded.conf_int().equals(free.conf_int().clip(0, 1))
    assert bounded.bse.equals(free.bse)
    with pytest.warns(ObstatWarning, match="outside `bounds`"):
        assert obstat.ci(x, bounds=(5, None)).params.item() == 5


def test_a_result_cannot_be_changed(fit):
    before = str(fit)
    for handed_out in (
        fit.params,
        fit.bse,
        fit.pvalues,
        fit.conf_int(),
        fit.cov_params(),
    ):
        handed_out.iloc[0] = 99
    for name in ("params", "nobs", "anything"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(fit, name, 1)
    assert str(fit) == before


def test_later_changes_to_the_data_never_give_wrong_batches(rng):
    small, large = rng.normal(size=100), rng.integers(9, size=100_000).astype(float)
    fits = obstat.ci(small), obstat.ci(large)
    before = fits[0].batch_estimates(), str(fits[1])
    small[:] = 0
    large[1:].sort()
    assert fits[0].batch_estimates().equals(before[0])
    assert str(fits[1]) == before[1]
    with pytest.raises(ObstatError, match="changed in place"):
        fits[1].batch_estimates()


@pytest.mark.parametrize("rows", [80, 80_000])
def test_results_pickle_even_with_lambdas(rng, rows):
    f = lambda v: v + 1  # noqa: E731, F841
    data = {"y": rng.normal(size=2 * rows)[::2]}
    fit = obstat.ci("f(y) + y ~ 1", data, method="OB-III", weight=lambda t: 1 + t)
    again = pickle.loads(pickle.dumps(fit))
    assert str(again) == str(fit)
    assert again.batch_estimates().equals(fit.batch_estimates())


def test_text_fits_79_columns_and_resolves_each_interval(awkward):
    text = str(awkward)
    assert max(map(len, text.splitlines())) <= 79
    assert max(map(len, str(obstat.compare({"m" * 90: awkward})).splitlines())) <= 79
    shown = np.array([row[1:] for row in awkward.summary().tables[1].data[1:]], float)
    error = np.abs(shown[:, 4:] - awkward.conf_int().to_numpy())
    assert (error <= 1e-3 * awkward.bse.to_numpy()[:, None]).all()
    assert all(
        cell in text for row in awkward.summary().tables[1].data for cell in row[1:]
    )


def test_names_stay_text_in_html(awkward):
    for html in (awkward._repr_html_(), obstat.compare({"<i>": awkward})._repr_html_()):
        tree = ElementTree.fromstring(html)
        assert {e.tag for e in tree.iter()} <= {
            "div",
            "table",
            "caption",
            "tr",
            "th",
            "td",
            "p",
            "br",
        }
        assert set(NAMES[:4]) <= {cell.text for cell in tree.iter("th")}


def test_names_stay_text_in_latex(awkward):
    latex = awkward.summary().as_latex()
    assert (
        r"a\_b 5\% \$x\$ \{\#\} \textasciitilde{}\textasciicircum{}\textbackslash{} &"
        in latex
    )
    assert r"\textless{}b\textgreater{}\&amp; &" in latex


def test_names_stay_text_in_csv(awkward):
    rows = list(csv.reader(io.StringIO(awkward.summary().as_csv())))
    table = [row for row in rows if len(row) == 7][1:]
    assert [row[0] for row in table][:4] == [NAMES[0], "'=1+1", *NAMES[2:4]]
    assert float(table[2][5]) == pytest.approx(awkward.conf_int().iloc[2, 0], rel=1e-2)


def test_compare(fit, rng):
    other = obstat.ci(
        "a ~ 1", {"a": rng.normal(size=50)}, alternative="less", alpha=0.1
    )
    with pytest.raises(ObstatError, match="differ in `alpha`"):
        obstat.compare({"x": fit, "y": other})
    both = obstat.compare({"x": fit, "y": other}, alpha=0.2)
    tidy = both.tidy()
    assert (tidy.model + tidy.term).tolist() == ["xa", "xb", "ya"]
    assert_array_equal(tidy.conf_high, [*fit.conf_int(0.2)[1], *other.conf_int(0.2)[1]])
    assert both.glance().nobs.tolist() == [80, 50]
    assert "80% intervals" in str(both)
    assert "y: method='auto'" in str(both)
    ax = both.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "a: x",
        "a: y",
        "b: x",
    ]
    assert_allclose(
        ax.collections[0].get_segments()[2][:, 0], fit.conf_int(0.2).loc["b"]
    )


@pytest.mark.parametrize("results", [{}, [1], {"a": 1}])
def test_compare_refuses_other_things(results):
    with pytest.raises(ObstatError, match="result"):
        obstat.compare(results)
