"""Several statistics in one call, rare events and heavy tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive


@pytest.mark.parametrize(
    "options", [{"method": "OB-I"}, {"method": "OB-II"}, {"beta": 0.25}]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_each_statistic_is_its_own_call(weighted, options, rng):
    y = np.exp(naive.ar1(rng, 1500, 0.5) / 2)
    if weighted:
        options = {**options, "weights": rng.uniform(1, 2, 1500), "batches": 26}
    fit = obstat.ci(
        y, statistic=["mean", "quantile"], q=np.array([0.5, 0.8]), **options
    )
    assert fit.params.index.tolist() == ["mean", "0.5 quantile", "0.8 quantile"]
    for j, (statistic, q) in enumerate(
        [("mean", None), ("quantile", 0.5), ("quantile", 0.8)]
    ):
        alone = obstat.ci(y, statistic=statistic, q=q, **options)
        assert_allclose(fit.params.iloc[j], alone.params.item())
        assert_allclose(
            fit.tidy().iloc[j, 1:].astype(float),
            alone.tidy().iloc[0, 1:].astype(float),
            1e-6,
        )


def test_the_joint_covariance_is_the_batches(rng):
    y = rng.exponential(size=400)
    fit = obstat.ci(y, statistic=["median", "sd"], method="OB-I")
    windows = np.lib.stride_tricks.sliding_window_view(y, 100)
    each = np.c_[np.sort(windows)[:, 49], windows.std(axis=1, ddof=1)]
    assert_allclose(fit.batch_estimates(), each)
    moves = each - fit.params.to_numpy()
    assert_allclose(fit.cov_params(), moves.T @ moves / len(moves) / 3)


def test_the_bootstrap_draws_the_same_rows_for_all(rng):
    y, options = (
        rng.exponential(size=90),
        {"interval": "basic", "n_resamples": 99, "rng": 0},
    )
    fit = obstat.bootstrap(y, statistic=["mean", "cvar"], q=0.8, **options)
    for j, more in enumerate([{}, {"statistic": "cvar", "q": 0.8}]):
        assert_allclose(
            fit.replicates.iloc[:, j],
            obstat.bootstrap(y, **more, **options).replicates["y"],
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": []}, "1 to 100 statistics"),
        ({"statistic": ["sd", "sd"]}, "twice"),
        ({"statistic": "quantile", "q": [0.5, 95]}, "`q` must be"),
        ({"q": [0.5, 0.9]}, "does not apply to the mean"),
    ],
)
def test_bad_lists(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci(range(100), **options)


@pytest.mark.parametrize("value", [False, True])
def test_no_events_give_clopper_and_pearsons_limit(value):
    with pytest.warns(ObstatWarning, match="no events in 'y', or only events"):
        fit = obstat.ci(np.full(200, value))
    assert_allclose(
        fit.conf_int().iloc[0], stats.binomtest(200 * value, 200).proportion_ci()
    )
    assert fit.pvalues.item() == (not value)


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
@pytest.mark.parametrize("chance", [0.01, 0.97])
def test_rare_events_are_covered(chance, rng):
    """1,000 runs, as the columns of one frame, give a rate to 0.007."""
    low, high = np.vstack(
        [obstat.ci(rng.random((200, 100)) < chance).conf_int() for _ in range(10)]
    ).T
    assert np.mean((low <= chance) & (chance <= high)) > 0.95 - 2 * 0.007
    assert 0 <= low.min() < high.max() <= 1


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_heavy_tails_earn_a_warning(rng):
    def share(draw):
        fits = (obstat.ci(draw(size=1000)) for _ in range(40))
        return np.mean(
            ["too heavy for a finite variance" in " ".join(f.notes) for f in fits]
        )

    assert share(rng.standard_cauchy) > 0.85
    assert share(rng.lognormal) < 0.1
    assert share(lambda size: rng.standard_t(4, size)) < 0.1
