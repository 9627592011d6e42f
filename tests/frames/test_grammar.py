"""Each formula of a grammar gives R's design matrix, or is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from obstat import ObstatError
from tests.frames import grammar
from tests.frames.test_r_formulas import HERE, read

LINES = (HERE / "grammar.txt").read_text().splitlines()
FROM_R = {formula: parts for formula, *parts in (line.split("\t") for line in LINES)}
ROWS = np.arange(1.0, 25)
PROBES = np.array([np.sin(ROWS**2), np.cos(ROWS**3)])


def compared(formula, parts):
    """Return how the matrix stands to R's, after asserting that it may."""
    try:
        sample = read(formula)
    except ObstatError:
        return "refused"
    if not parts[0]:
        return "not finite in R"
    y, columns, projection = (
        np.array(part.split(), float).reshape(-1, 2) for part in parts[:3]
    )
    assert_allclose(np.array(sample.y) @ PROBES.T, y, 1e-7, 1e-7, err_msg=formula)
    x = np.ones((24, 1)) if sample.x is None else sample.x
    ours, theirs = (m[np.lexsort(m.round(5).T)] for m in (x.T @ PROBES.T, columns))
    if ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-7, 1e-7):
        return "equal"
    # The manual lists both ways in which a factor's columns may differ.
    assert parts[4] == "FALSE" or "ordered" in formula, formula
    x = x[:, x.any(axis=0)]
    x = x / np.linalg.norm(x, axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(x, PROBES[0], rcond=1e-9)
    assert rank >= int(parts[3]), formula
    if rank > int(parts[3]):
        return "R lacks columns"
    fitted = PROBES @ x @ coefficients
    assert_allclose(fitted, projection[0], 1e-5, 1e-5, err_msg=formula)
    return "same model"


def test_the_frozen_formulas_are_the_grammars():
    assert list(FROM_R) == grammar.formulas()


@pytest.mark.parametrize("part", range(8))
def test_each_formula_is_rs_or_is_refused(part):
    found = [compared(*pair) for pair in list(FROM_R.items())[part::8]]
    # Refusing everything would pass the comparison.
    assert found.count("equal") > 0.4 * len(found)
