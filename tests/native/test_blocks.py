import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from obstat.native import resample_blocks

classes = st.lists(
    st.tuples(st.integers(1, 9), st.integers(0, 9)), min_size=1, max_size=4
)


@given(
    classes, st.lists(st.integers(0, 5), min_size=1, max_size=12), st.integers(0, 2**40)
)
def test_a_resample_is_numpy_indexing_by_its_draws(sizes, block_of, number):
    (have, wanted), block_of = np.transpose(sizes), np.array(block_of)
    x = np.random.default_rng(number).normal(size=(len(block_of), have.sum())).T
    rows = np.indices(x.shape, float)[0]
    picks, out = (
        resample_blocks(v, have, wanted, block_of, (1, 2), number) for v in (rows, x)
    )
    picks, label = picks.astype(int), np.arange(len(sizes))
    np.testing.assert_array_equal(out, np.take_along_axis(x, picks, axis=0))
    assert (label.repeat(have)[picks] == label.repeat(wanted)[:, None]).all()
    for block in block_of:
        assert not np.ptp(picks[:, block_of == block], axis=1).any()


def test_blocks_and_replicates_draw_uniformly_and_independently():
    rows = np.indices((3, 2), float)[0]
    draws = [
        resample_blocks(
            rows, np.array([3]), np.array([20_000]), np.arange(2), (5, 6), r
        )
        for r in (0, 1)
    ]
    cells = np.hstack(draws) @ 3 ** np.arange(4)
    assert stats.chisquare(np.bincount(cells.astype(int), minlength=81)).pvalue > 0.001


@pytest.mark.parametrize(
    ("have", "wanted", "block_of"),
    [
        ([5], [1], [0, 0]),
        ([4, 0], [1, 1], [0, 0]),
        ([4], [1], [0]),
        ([4], [1], [0, -1]),
        ([2, 2], [1], [0, 0]),
    ],
)
def test_what_would_leave_the_buffers_is_refused(have, wanted, block_of):
    with pytest.raises(IndexError):
        resample_blocks(
            np.zeros((4, 2)), *map(np.array, (have, wanted, block_of)), (1, 2), 0
        )
