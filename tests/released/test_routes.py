"""Each route of the defaults keeps its released limits, or else its corrected ones.

Name a correction in `routes.CORRECTED`, and run ``python record.py --corrected``.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.released import calls
from tests.released.routes import CORRECTED, ROUTES
from tests.released.test_released import recorded

RELEASED = recorded("routes", "89812a1")
PINNED = RELEASED | json.loads(Path(__file__).with_name("corrected.json").read_text())
TOLERANCES = {"rtol": 1e-5, "atol": 1e-9}


@pytest.mark.parametrize("name", ROUTES)
def test_a_default_keeps_its_limits(name):
    assert_allclose(calls.limits(ROUTES[name]), PINNED[name], **TOLERANCES)


@pytest.mark.parametrize("name", ROUTES)
def test_only_a_named_correction_moves_limits_and_none_moves_estimates(name):
    pinned = np.array(PINNED[name])
    released = np.array(RELEASED[name])
    assert np.allclose(pinned, released, **TOLERANCES) == (name not in CORRECTED)
    assert_allclose(pinned[:, 0], released[:, 0], **TOLERANCES)
