import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError
from obstat.longrun.streaming import blocks
from obstat.longrun.variance.estimators import METHODS
from tests import naive

RNG = np.random.default_rng(0)
PAIR = pd.DataFrame(
    {"a": naive.ar1(RNG, 3000, 0.8), "b": naive.ar1(RNG, 3000, 0.2) + 7}
)


def shown(fit):
    """Return all that a summary shows but the table of the draws themselves."""
    return fit.notes, [t.data for t in fit.summary().tables if t.data[0][0] != "draws"]


def fed(chunks, names="y"):
    stream = obstat.Stream(names)
    for chunk in chunks:
        stream.update(chunk)
    return stream


def cut(values, rng, count):
    return np.split(values, np.sort(rng.integers(len(values), size=count)))


@pytest.fixture
def small(monkeypatch):
    """Streams that hold 64 blocks, so that short series are coarsened."""
    monkeypatch.setattr(blocks, "_MOST_BLOCKS", 64)


@pytest.mark.parametrize("phi", [0, 0.5, 0.9, 0.99])
def test_within_two_per_cent_of_memory_however_chunked(phi, rng):
    y = naive.ar1(rng, 1_000_003, phi)
    expected = [obstat.lrvar(y).bse.item(), obstat.ci(y, method="OB-I").bse.item()]
    chunkings = [[y], cut(y, rng, 7), cut(y, rng, 3000), [*y[:3000], y[3000:]]]
    errors = [[s.lrvar().bse.item(), s.ci().bse.item()] for s in map(fed, chunkings)]
    assert_allclose(errors, [errors[0]] * 4, rtol=1e-9)
    assert_allclose(errors[0], expected, rtol=0.02)
    whole, *later = (fed([part]) for part in cut(y, rng, 9))
    for stream in later:
        whole.extend(stream)
    assert_allclose(
        [whole.lrvar().bse.item(), whole.ci().bse.item()], expected, rtol=0.02
    )
    assert_allclose(
        [whole.nobs, whole.ci().params.item()], [len(y), y.mean()], rtol=1e-10
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_short_stream_is_exact(method, rng):
    stream = fed(cut(PAIR.to_numpy(), rng, 40), ["a", "b"])
    assert shown(stream.lrvar(method=method)) == shown(
        obstat.lrvar(PAIR, method=method)
    )
    ours, expected = stream.ci(beta=0.1), obstat.ci(PAIR, method="OB-I", beta=0.1)
    assert_allclose(ours.conf_int(), expected.conf_int(), rtol=1e-10)
    assert_allclose(
        [ours.critical_value(), *ours.sigma2],
        [expected.critical_value(), *expected.sigma2],
    )


def test_a_coarse_stream_has_exact_batch_means(small, rng):
    data = PAIR[:2048]
    stream = fed(cut(data.to_numpy(), rng, 9), ["a", "b"])
    ours, expected = (
        fit(method="bm", batch_size=64)
        for fit in (stream.lrvar, lambda **k: obstat.lrvar(data, **k))
    )
    assert shown(ours) == shown(expected)
    assert "batch size is 96, not 100" in stream.lrvar(batch_size=100).notes[0]
    assert len(ours.diagnose().tidy()) == 10
    with pytest.raises(ObstatError, match="does not hold the draws"):
        ours.quantiles()


def test_blocks_are_sums_of_their_own_draws_after_any_joining(small, rng):
    y = rng.normal(size=40_000) + 100
    for _ in range(20):
        stream = obstat.Stream("y")
        for part in cut(y, rng, 6):
            if rng.random() < 0.5:
                stream.update(part)
            else:
                later = fed(cut(part, rng, 2) if len(part) else [])
                before = later.to_dict()
                stream.extend(later)
                assert later.to_dict() == before
        held = obstat.Stream.from_dict(stream.to_dict())._blocks()
        assert len(held.starts) <= 64
        assert_allclose(held.sums[0], np.add.reduceat(y - y[0], held.starts), atol=1e-8)
        assert_allclose(held.draws.norm**2, 40_000 * y.var())


def test_memory_does_not_grow(rng):
    chunk, stream = rng.normal(size=100_000), obstat.Stream("y")
    tracemalloc.start()
    for _ in range(300):
        stream.update(chunk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6 < 8 * stream.nobs / 20


@pytest.mark.parametrize(
    "chunks",
    [
        lambda d: [d[["b", "a"]].assign(other="text")],
        lambda d: [pl.from_pandas(d)],
        lambda d: [d.to_dict("list")],
        lambda d: [d.to_records(index=False)],
        lambda d: [d.to_numpy().tolist(), [], np.empty((0, 2)), d[:0]],
        lambda d: d.to_dict("records"),
        lambda d: d.to_numpy(),
        lambda d: d.to_numpy().tolist(),
        lambda d: [row[::-1] for _, row in d.iterrows()],
    ],
)
def test_chunks_in_any_shape(chunks):
    data = PAIR[:30]
    assert (
        fed(chunks(data), ["a", "b"]).to_dict()
        == fed([data.to_numpy()], ["a", "b"]).to_dict()
    )


def test_a_buffer_may_be_reused():
    buffer, stream = np.empty(1000), obstat.Stream()
    for part in np.split(np.tile(PAIR.a.to_numpy(), 10), 30):
        buffer[:] = part
        stream.update(buffer)
    assert_allclose(stream.ci().params, PAIR.a.mean())


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (
            np.array([[1, 2], [3, np.nan]]),
            r"`b` holds no finite number in 1 of 2 rows \(first: row 1.*not added",
        ),
        (
            np.append(np.zeros((50_000, 2)), [[np.inf, 0]], axis=0),
            "`a` holds no finite number",
        ),
        ({"a": [1], "bb": [2]}, "no column `b`; did you mean 'bb'"),
        ({"a": [1], "b": ["n/a"]}, "`b` holds text"),
        ({"a": [1, 2], "b": [1]}, "cannot be read as a table"),
        (np.zeros((4, 3)), r"shape \(4, 3\), but the stream has 2 columns"),
        (np.zeros(5), "give it a row for each draw"),
        (np.zeros((2, 2, 2)), "cannot be read as a table"),
        (np.full((9, 2), 1e308), "would overflow"),
        (None, "must be an array"),
    ],
)
def test_a_bad_chunk_leaves_the_stream_as_it_was(chunk, message):
    stream = fed([PAIR], ["a", "b"])
    before = stream.to_dict()
    with pytest.raises(ObstatError, match=message):
        stream.update(chunk)
    assert stream.to_dict() == before


@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1), (0, 1e-250), (0, 1e290)])
def test_any_magnitude(shift, factor, small):
    def errors(y):
        stream = fed([y[:1000]])
        stream.extend(obstat.Stream.from_dict(fed([y[1000:]]).to_dict()))
        return np.array([stream.lrvar().bse, stream.ci().bse])

    y = PAIR.a.to_numpy()
    assert_allclose(errors(y * factor + shift) / factor, errors(y), rtol=1e-6)


@pytest.mark.parametrize("first", [0, 1, 1777])
def test_a_checkpoint_carries_on(first, small):
    stream = fed([PAIR[:first]], ["a", "b"])
    text = json.dumps(stream.to_dict(), allow_nan=False)
    for copy in (
        obstat.Stream.from_dict(json.loads(text)),
        pickle.loads(pickle.dumps(stream)),
    ):
        assert copy.to_dict() == stream.to_dict()
        copy.update(PAIR[first:])
        assert_allclose(
            copy.lrvar().sigma2, fed([PAIR], ["a", "b"]).lrvar().sigma2, rtol=1e-10
        )


VERSION_1 = Path(__file__).parents[1] / "released" / "ca6052d/checkpoint_1.json"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "has version 2.*upgrade obstat"),
        ({"format": "other"}, "what Stream.to_dict"),
        ({"names": None}, "`names` is missing"),
        ({"names": ["a"]}, "`sums` is missing, or does not fit"),
        ({"count": 100}, "`runs`"),
        ({"count": "101"}, "`count`"),
        ({"step": 3}, "`step`"),
        ({"runs": [[1, 10**15]]}, "`sums`"),
        ({"runs": []}, "`runs`"),
        ({"mean": [0, 0]}, "`sums`"),
        ({"norm": [1, None]}, "`norm`"),
        ({"correlation": [[1, 2], [2, 1]]}, "`correlation`"),
    ],
)
def test_a_damaged_checkpoint_is_refused(change, message):
    with pytest.raises(ObstatError, match=message):
        obstat.Stream.from_dict(json.loads(VERSION_1.read_text()) | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: obstat.Stream(["a", "a"]), "different ones"),
        (lambda s: obstat.Stream(3), "`names` must be"),
        (lambda s: obstat.Stream.from_dict("{}"), "json.loads"),
        (lambda s: obstat.Stream().ci(), "no draws yet"),
        (lambda s: s.lrvar(), "3 draws cannot give"),
        (lambda s: s.extend(s), "another obstat.Stream"),
        (lambda s: s.extend([1, 2]), "call update"),
        (lambda s: s.extend(obstat.Stream("x")), "has the columns 'x', not 'y'"),
        (lambda s: fed([range(20)]).ci(beta=0.01), "a batch of 0"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ObstatError, match=message):
        call(fed([1, 2.5, True]))


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: PAIR.to_numpy(),
        lambda rng: np.exp(naive.ar1(rng, 1000, 0.9))[:, None],
        lambda rng: rng.normal(size=(20_000, 1)),
        lambda rng: 1.0 * (naive.ar1(rng, 2000, 0.7) > 2)[:, None],
        lambda rng: rng.integers(3, size=(500, 1)) / 2,
    ],
)
@pytest.mark.parametrize("options", [{}, {"beta": 0.1, "alternative": "less"}])
def test_auto_on_a_short_stream_is_cis_default(make, options, rng):
    x = make(rng)
    ours = fed(cut(x, rng, 9), list("ab")[: x.shape[1]]).ci(method="auto", **options)
    expected = obstat.ci(x, **options)
    assert (ours.method, ours.beta) == ("auto", expected.beta)
    assert_allclose(ours.conf_int(), expected.conf_int(), rtol=1e-7)


def test_auto_on_sums_of_blocks_is_near_cis_default(rng):
    y = np.exp(naive.ar1(rng, 1_000_000, 0.9999))
    stream = obstat.Stream.from_dict(fed(cut(y, rng, 9)).to_dict())
    assert stream.ci().method == "OB-I"
    ours, expected = (
        f.conf_int() - y.mean() for f in (stream.ci(method="auto"), obstat.ci(y))
    )
    assert_allclose(ours, expected, rtol=0.1)
    assert ours[1].item() > 1.2 * (stream.ci().conf_int()[1].item() - y.mean())


def test_auto_warns_of_a_walk_and_bounds_an_event_that_never_came(rng):
    with pytest.warns(obstat.ObstatWarning, match="random walk|trends"):
        fed([rng.normal(size=200_000).cumsum()]).ci(method="auto")
    with pytest.warns(obstat.ObstatWarning, match="no events"):
        fit = fed([np.zeros(200_000)]).ci(method="auto")
    assert_allclose(fit.conf_int(), [[0, 1 - 0.025 ** (1 / 200_000)]])
    with pytest.raises(ObstatError, match="'OB-I', 'auto'"):
        fed([PAIR.a]).ci(method="OB-II")
