import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive


class Ar1:
    """A simulator that carries on from its last draw, and keeps them all."""

    def __init__(self, rng, phi=0.9, mean=0.0):
        self.rng, self.phi, self.mean, self.last, self.seen = (
            rng,
            phi,
            mean,
            rng.normal(),
            [],
        )

    def __call__(self, n):
        noise = self.rng.normal(size=n) * (1 - self.phi**2) ** 0.5
        y = lfilter([1], [1, -self.phi], noise, zi=[self.phi * self.last])[0]
        self.last = y[-1]
        self.seen += list(y + self.mean)
        return y + self.mean


@pytest.mark.study
def test_coverage_at_stopping(rng):
    """200 runs give a rate to 0.015."""
    fits = [obstat.run_until(Ar1(rng), half_width=0.1) for _ in range(200)]
    naive.assert_rate(
        [abs(fit.params.item()) < fit.half_width.item() for fit in fits], 0.95
    )
    assert max(fit.half_width.item() for fit in fits) <= 0.1
    assert_allclose(
        np.median([fit.nobs for fit in fits]), 19 * (1.96 / 0.1) ** 2, rtol=0.3
    )


def test_the_result_is_lrvar_of_the_draws_after_burn_in(rng):
    draw = Ar1(rng, mean=-10)
    fit = obstat.run_until(draw, relative=0.01, burn_in=123, alpha=0.1)
    expected = obstat.lrvar(draw.seen[123:], alpha=0.1)
    assert_allclose(fit.conf_int(), expected.conf_int())
    assert fit.converged
    assert 0.08 < fit.half_width.item() <= 0.01 * abs(fit.params.item())


def test_the_minimum_the_least_ess_and_the_cap(rng):
    assert obstat.run_until(Ar1(rng, 0), half_width=10, min_draws=5000).nobs == 5000
    assert obstat.run_until(Ar1(rng, 0.99), half_width=10).ess.item() >= 200
    draw = Ar1(rng)
    with pytest.warns(
        ObstatWarning, match=r"hit `max_draws`=7,777.*would take about \d\d\d,"
    ):
        fit = obstat.run_until(draw, half_width=0.02, max_draws=7777)
    assert (fit.converged, fit.nobs) == (False, 7777)
    resumed = obstat.run_until(draw, half_width=0.05, stream=fit.stream)
    assert (resumed.converged, resumed.nobs, fit.nobs) == (True, len(draw.seen), 7777)


def test_goals_by_column():
    def draw(n, rng):
        return pd.DataFrame(
            {"a": rng.normal(size=n), "b": rng.normal(100, 10, n), "k": 1}
        )

    def draws(**goal):
        return obstat.run_until(draw, rng=0, **goal).nobs

    for goal, needed in [
        ({"half_width": {"a": 0.02}}, 9604),
        ({"half_width": [0.02, 0.1, 1]}, 38_416),
        ({"half_width": 0.02, "relative": 0.001}, 38_416),
    ]:
        assert_allclose(draws(**goal), needed, rtol=0.2)
    with pytest.raises(ObstatError, match="`relative` must be one of 'a', 'b', 'k'"):
        draws(relative={"c": 1})


def test_a_rare_event_is_waited_for(rng):
    fit = obstat.run_until(lambda n: rng.random(n) < 1e-5, half_width=0.1)
    assert fit.params.item() > 0


def test_simulators_of_any_signature(rng):
    def chunks(count):
        return (rng.normal(size=300) for _ in range(count))

    for draw in (
        rng.standard_normal,
        lambda: rng.normal(),
        lambda rng, n: rng.normal(size=n),
        lambda *, rng: rng.normal(size=9),
        chunks(99),
    ):
        assert_allclose(
            obstat.run_until(draw, half_width=0.04, rng=0).nobs, 2401, rtol=0.4
        )
    with pytest.warns(ObstatWarning, match="The draws ran out"):
        assert obstat.run_until(chunks(2), half_width=0.01).nobs == 600


def test_an_interrupted_run_keeps_its_draws(rng, capsys):
    stream, calls = obstat.Stream("wait"), iter(range(2))

    def draw(n):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return rng.normal(size=n)

    with pytest.raises(KeyboardInterrupt):
        obstat.run_until(draw, half_width=1e-3, stream=stream, progress=True)
    assert stream.nobs == 2000
    assert "draws" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"half_width": None}, "needs a goal"),
        ({"half_width": 0}, "`half_width` must be a number above 0"),
        ({"relative": "5%"}, "`relative` must be"),
        ({"half_width": [1, 2]}, "one for each of 'y'"),
        ({"max_draws": 5}, "at least 10,"),
        ({"stream": "y"}, "an obstat.Stream"),
        ({"draw": np.ones(5000)}, "use obstat.lrvar"),
        ({"draw": lambda n: None}, "returned None"),
        ({"draw": lambda n: np.empty(0)}, "returned no draws"),
        ({"draw": iter([])}, "gave no draws"),
        ({"draw": lambda n: np.full(n, np.nan)}, "no finite number"),
    ],
)
def test_bad_input(options, message, rng):
    with pytest.raises(ObstatError, match=message):
        obstat.run_until(**{"draw": rng.standard_normal, "half_width": 1, **options})
