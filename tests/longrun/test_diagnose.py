import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError
from tests import naive

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def chains(rng, count, n, phi, columns=1):
    return np.array(
        [[naive.ar1(rng, n, phi) for _ in range(columns)] for _ in range(count)]
    ).transpose(0, 2, 1)


def test_a_chain_that_is_too_short(rng):
    for _ in range(20):
        assert (
            "too short for the memory of 'y'"
            in obstat.lrvar(naive.ar1(rng, 2000, 0.999)).diagnose().verdict
        )


def test_a_drifting_mean(rng):
    for _ in range(20):
        found = obstat.lrvar(
            naive.ar1(rng, 2000, 0.5) + np.linspace(0, 1, 2000)
        ).diagnose()
        assert "drift" in found.flagged
    assert str(found).startswith("The mean of 'y' drifts")


def test_chains_that_disagree(rng):
    for _ in range(20):
        draws = chains(rng, 4, 1000, 0.5, 2)
        draws[0, :, 1] += 0.6
        assert "The chains disagree on 'y1';" in obstat.lrvar(draws).diagnose().verdict


def test_batches_that_were_set_too_short_fail_all_four_checks(rng):
    y = naive.ar1(rng, 50_000, 0.9)
    found = obstat.lrvar(y, method="bm", batch_size=8).diagnose()
    assert found.flagged == ("plateau", "batch correlation", "HAC", "IACT")
    values, means = found.tidy().set_index("check").value, y.reshape(-1, 8).mean(axis=1)
    reported = 8 * means.var(ddof=1)
    assert_allclose(values["plateau"], obstat.lrvar(y, batch_size=32).sigma2 / reported)
    assert_allclose(
        values["batch correlation"], np.corrcoef(means[1:], means[:-1])[0, 1], rtol=1e-3
    )
    assert_allclose(values[["HAC", "IACT"]], [19 / reported, 18 / 8], rtol=0.1)


@pytest.mark.parametrize("shape", [(1, 1000, 0), (1, 5000, 0.9), (4, 1000, 0.5, 3)])
def test_well_mixed_chains_are_seldom_flagged(shape, rng):
    """100 runs give a rate near 0.02 to 0.014."""
    assert (
        np.mean(
            [
                bool(obstat.lrvar(chains(rng, *shape)).diagnose().flagged)
                for _ in range(100)
            ]
        )
        <= 0.1
    )


def test_the_figure_has_four_labelled_panels(rng):
    draws = np.c_[naive.ar1(rng, 3000, 0.2), naive.ar1(rng, 3000, 0.8)]
    fit = obstat.lrvar(draws)
    figure = fit.diagnose().plot().figure
    assert figure.get_suptitle().endswith("y1")
    assert [bool(ax.get_title() and ax.get_ylabel()) for ax in figure.axes] == [
        True
    ] * 4
    sizes, estimates = figure.axes[0].lines[0].get_data()
    assert_allclose(estimates[-1], obstat.lrvar(draws, batch_size=sizes[-1]).iact["y1"])
    with pytest.raises(ObstatError, match="nothing to diagnose"):
        obstat.lrvar([1] * 20).diagnose()
