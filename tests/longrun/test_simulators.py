"""What run_until passes to a simulator, and what it makes of the answer."""

import collections
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning


@pytest.mark.parametrize(
    "signature",
    ["seed", "seed=1", "*, seed", "customers=50, seed=None", "n, seed=0", "seed, n"],
)
def test_seeds_never_repeat(signature):
    def run():
        seen = []
        size = "n" if "n" in signature.replace(",", " ").split() else None
        body = f"seen.append(seed) or np.random.RandomState(seed).normal(size={size})"
        draw = eval(f"lambda {signature}: {body}", {"seen": seen, "np": np})
        obstat.run_until(draw, half_width=0.1, min_draws=100, rng=0)
        return seen

    seeds = run()
    assert len({*seeds}) == len(seeds) > 1
    assert seeds == run()


def test_other_defaults_are_left_alone(rng):
    seen = set()

    def one(customers=50, servers=2):
        seen.add((customers, servers))
        return rng.normal(customers)

    def several(customers=50):
        seen.add((customers, 2))
        return rng.normal(customers, size=customers)

    def named_like_a_size(n=50):
        return one(n)

    for draw in (one, several, named_like_a_size, functools.partial(one, servers=2)):
        assert_allclose(obstat.run_until(draw, half_width=0.1).params, 50, atol=0.15)
    assert seen == {(50, 2)}
    assert_allclose(
        obstat.run_until(rng.standard_exponential, half_width=0.1).params, 1, atol=0.15
    )


@pytest.mark.parametrize(
    "signature", ["how_long", "n=10", "size=None", "n=1", "*sizes"]
)
def test_a_size_is_still_passed(signature, rng):
    name, calls = signature.partition("=")[0], []
    draw = eval(
        f"lambda {signature}: calls.append(1) or rng.normal(0, 1, {name})",
        {"calls": calls, "rng": rng},
    )
    assert obstat.run_until(draw, half_width=1).nobs == 1000
    assert len(calls) <= 3


def test_a_parameter_that_is_no_size_earns_a_warning(rng):
    with pytest.warns(ObstatWarning, match="as `i`, here 1,000 and then 999"):
        obstat.run_until(lambda i: np.random.default_rng(i).normal(), half_width=1)
    assert obstat.run_until(lambda n: rng.normal(), half_width=1).converged
    with pytest.raises(ObstatError, match=r"needs 'load', 'n'.*functools\.partial"):
        obstat.run_until(lambda load, n: 0, half_width=1)


def test_repeated_draws(rng):
    with pytest.warns(ObstatWarning, match="same draws on each call"):
        obstat.run_until(
            lambda n: np.random.default_rng(0).normal(size=n), half_width=0.04
        )
    seen = []

    def draw(n, rng):
        seen.extend(y := rng.normal(size=n))
        return y

    first = obstat.run_until(draw, half_width=0.1, rng=0)
    obstat.run_until(draw, half_width=0.04, rng=0, stream=first.stream)
    assert len({*seen}) == len(seen) > 2000


def test_a_tuple_is_several_outputs():
    Output = collections.namedtuple("Output", "wait busy")
    for draw, names in [
        (lambda rng: (rng.normal(10), rng.normal(0.8, 0.05)), ["y0", "y1"]),
        (lambda rng: Output(rng.normal(10), rng.normal(0.8, 0.05)), ["wait", "busy"]),
        (lambda n, rng: (rng.normal(10, 1, n), rng.normal(0.8, 0.05, n)), ["y0", "y1"]),
        (
            lambda n, rng: tuple(
                zip(rng.normal(10, 1, n), rng.normal(0.8, 0.05, n), strict=True)
            ),
            ["y0", "y1"],
        ),
    ]:
        for stream in (None, obstat.Stream(["a", "b"])):
            fit = obstat.run_until(
                draw, relative=0.05, min_draws=250, rng=0, stream=stream
            )
            assert fit.params.index.tolist() == (
                names if stream is None else ["a", "b"]
            )
            assert_allclose(fit.params, [10, 0.8], rtol=0.02)
    draws = obstat.run_until(
        lambda n, rng: tuple(rng.normal(size=n)), half_width=0.04, rng=0
    )
    assert len(draws.params) == 1
    with pytest.warns(ObstatWarning, match="return a tuple or a dict"):
        obstat.run_until(lambda rng: rng.normal([10, 0.8]), relative=0.05, rng=0)


def test_a_clock_does_not_hold_up_the_run(rng):
    rows = ({"time": t, "y": rng.normal(5)} for t in range(10**6))
    assert obstat.run_until(rows, relative=0.02).nobs == 1000


def test_costly_replications_stop_from_ten():
    seen = []

    def replicate(seed):
        seen.append(np.random.default_rng(seed).normal(10))
        return seen[-1]

    fit = obstat.run_until(replicate, relative=0.2, min_draws=10, rng=0)
    assert (fit.converged, fit.nobs, len(seen)) == (True, 10, 10)
    assert_allclose(
        fit.conf_int().iloc[0],
        stats.t.interval(0.95, 2.25, np.mean(seen), stats.sem(seen)),
    )


def test_few_draws_do_not_stop_a_sampler_or_an_event_not_yet_seen(rng):
    chunks = obstat.run_until(lambda n: rng.normal(size=n), half_width=9, min_draws=10)
    assert chunks.ess.item() >= 200
    wave = (np.sin(t / 3) + rng.normal(0, 0.1) for t in range(10**5))
    assert obstat.run_until(wave, half_width=9, min_draws=10).nobs > 20
    count = iter(range(1000))
    rare = obstat.run_until(
        lambda seed: (rng.normal(), next(count) == 50), half_width=9, min_draws=10
    )
    assert rare.params["y1"] > 0


@pytest.mark.study
@pytest.mark.parametrize("half_width", [2, 0.4])
def test_coverage_at_stopping_of_skewed_replications(half_width, rng):
    """500 runs give a rate to 0.01; the bound is two such errors under 0.93."""
    fits = [
        obstat.run_until(
            lambda seed: rng.exponential(), half_width=half_width, min_draws=10
        )
        for _ in range(500)
    ]
    assert (
        np.mean([abs(f.params.item() - 1) < f.half_width.item() for f in fits]) > 0.91
    )
    assert np.median([fit.nobs for fit in fits]) < 60
