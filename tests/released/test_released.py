"""Programs written against a release keep working, and keep their numbers."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstat
from tests.released import calls, later_calls

RELEASES = ("ca6052d", "89812a1")


def recorded(name, release=RELEASES[0]):
    return json.loads((Path(__file__).parent / release / f"{name}.json").read_text())


def entries(name):
    return [
        pytest.param(key, value, id=f"{release} {key}")
        for release in RELEASES
        for key, value in recorded(name, release).items()
    ]


# These come from iterative fits, which stop within a tolerance.
# Defaults that were corrected. Passing the released value still gives its numbers.
# unvisited="fitted" covered less often than the paper's rule on short logs.
CORRECTED_DEFAULTS = {"obstat.markov": {"unvisited": "None"}}
ITERATED = ("rdd gam", "poisson", "Poisson", "negbin", "binomial", "cate")


def broken_calls(then, now):
    """Return what a call that suited the old parameters could trip on."""
    # A required parameter may gain a default.
    required = {p[0] for p in then if p[2] is None}
    now = [[*p[:2], None] if p[0] in required else p for p in now]
    positional = [p for p in then if p[1].startswith("POSITIONAL")]
    changed = [p for p in then if p not in now]
    moved = [p for p, q in zip(positional, now, strict=False) if p != q]
    added = [p for p in now if p not in then and p[2] is None and "VAR" not in p[1]]
    return changed + moved + added


def check_members(then, now):
    assert not then.keys() - now.keys()
    for name, parameters in then.items():
        assert (parameters is None) == (now[name] is None), name
        assert not broken_calls(parameters or [], now[name] or []), name


def test_the_comparison_tells_additions_from_breaks():
    def broken(now):
        then = calls.parameters(lambda a, b=1, *, c=2: 0)
        return bool(broken_calls(then, calls.parameters(now)))

    assert not broken(lambda a, b=1, d=0, *, e=0, c=2: 0)
    assert not broken(lambda a=0, b=1, *, c=2: 0)
    assert broken(lambda a, b, *, c=2: 0)
    assert broken(lambda a, d=0, b=1, *, c=2: 0)
    assert broken(lambda a, b=1, *, c=3: 0)
    assert broken(lambda a, b=1, *, c=2, d: 0)
    assert broken(lambda a, b=1: 0)


@pytest.mark.parametrize(("path", "then"), entries("signatures"))
def test_signatures(path, then):
    module, name = path.split(".")
    assert name in calls.MODULES[module].__all__
    if corrected := CORRECTED_DEFAULTS.get(path):
        then = then | {"": [[*p[:2], corrected.get(p[0], p[2])] for p in then[""]]}
    check_members(then, calls.interface(path))


@pytest.mark.parametrize(("name", "then"), entries("members"))
def test_members_of_results(name, then):
    now = calls.contents(later_calls.OBJECTS[name])
    check_members(then["members"], now["members"])
    for table, columns in then["columns"].items():
        assert [c for c in now["columns"][table] if c in columns] == columns


@pytest.mark.parametrize(("name", "then"), entries("numbers"))
def test_named_methods_keep_their_numbers(name, then):
    now = calls.numbers(later_calls.NUMBERS[name])
    assert now.get("terms") == then.get("terms")
    rtol = 1e-5 if any(word in name for word in ITERATED) else 1e-8
    if "negbin" in name:
        rtol = 1e-4  # the recorded commit's own fit moves by 2e-5 with the BLAS kernel
    found, expected = np.array(now["values"]), np.array(then["values"])
    if "terms" in then and any(word in name for word in ITERATED):
        # A p-value's relative error is z^2 times that of z, and its log's only twice.
        for values in found, expected:
            p = values[2::5]
            p[p < 0.01] = np.log(p[p < 0.01] + 1e-30)
    assert_allclose(found, expected, rtol=rtol, atol=1e-30)


@pytest.mark.parametrize("release", RELEASES)
def test_a_version_1_checkpoint_opens_whole(release):
    state = recorded("stream_1", release)
    stream = obstat.Stream.from_dict(state)
    assert state["version"] == 1
    assert (stream.names, stream.nobs) == (("a", "b"), 200)
    ends = stream.lrvar(method="obm").conf_int().to_numpy()
    then = recorded("numbers", release)["Stream.lrvar"]["values"]
    assert_allclose(ends, [then[3:5], then[8:10]], rtol=1e-10)


def test_a_version_1_checkpoint_of_summed_blocks_carries_on():
    """Never rewrite that file: it holds the draws below, in at most 16 blocks."""
    t = np.arange(101.0)
    x = np.column_stack([t % 7, np.sqrt(t) % 1])
    stream = obstat.Stream.from_dict(recorded("checkpoint_1"))
    assert (stream.names, stream.nobs) == (("a", "b"), 101)
    stream.update(x[:11])
    expected = obstat.lrvar(np.vstack([x, x[:11]]), method="bm", batch_size=16)
    fit = stream.lrvar(method="bm", batch_size=16)
    assert_allclose(
        [fit.params, fit.bse, fit.ess], [expected.params, expected.bse, expected.ess]
    )
