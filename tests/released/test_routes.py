"""Each default keeps the limits that were pinned for it."""

import pytest
from numpy.testing import assert_allclose

from tests.released import calls
from tests.released.routes import ROUTES
from tests.released.test_released import recorded

PINNED = recorded("routes", "89812a1")


@pytest.mark.parametrize("name", ROUTES)
def test_a_default_keeps_its_limits(name):
    assert_allclose(calls.limits(ROUTES[name]), PINNED[name], rtol=1e-5, atol=1e-9)
