import numpy as np
import pytest

import obstat
from obstat import ObstatError, datasets


@pytest.mark.parametrize(
    "simulator",
    [
        datasets.ar1,
        datasets.queue_waits,
        datasets.flipping_state,
        datasets.garch_returns,
    ],
)
def test_the_first_row_and_the_long_run_have_the_true_mean(rng, simulator):
    long = simulator(400_000)
    truth = long.attrs["truth"]["y"]
    low, high = obstat.ci(long, alpha=0.001).conf_int().iloc[0]
    assert low < truth < high
    first = np.array([simulator(1, rng=rng).y[0] for _ in range(400)])
    assert first.mean() == pytest.approx(truth, abs=3.5 * long.y.std() / 20)
    assert first.std() == pytest.approx(long.y.std(), rel=0.25)


def test_dependence_is_as_stated():
    assert datasets.flipping_state(400_000, 0.1).y.autocorr(2) == pytest.approx(
        0.2 * 0.8**2, abs=0.006
    )
    squares = datasets.garch_returns(200_000).y ** 2
    assert squares.autocorr() == pytest.approx(0.179, abs=0.04)  # Bollerslev's formula


@pytest.mark.parametrize(
    "call",
    [
        lambda: datasets.ar1(phi=1),
        lambda: datasets.ar1(10**12),
        lambda: datasets.queue_waits(load=1),
        lambda: datasets.garch_returns(memory=0.9),
    ],
)
def test_bad_options(call):
    with pytest.raises(ObstatError, match="must be"):
        call()
