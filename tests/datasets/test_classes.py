import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from obstat import ObstatError
from obstat.datasets import correlated_classes


def test_the_covariance_and_the_least_error_are_as_stated():
    data = correlated_classes(40_000, p=8, rho=0.7)
    x, lags = data.drop(columns="label"), np.subtract.outer(range(8), range(8))
    np.testing.assert_allclose(x[data.label == 0].cov(), 0.7 ** abs(lags), atol=0.03)
    best = LinearDiscriminantAnalysis().fit(x, data.label).score(x, data.label)
    assert 1 - best == pytest.approx(data.attrs["truth"]["error"], abs=0.007)


@pytest.mark.parametrize(
    "options", [{"rho": 1}, {"p": 0}, {"n": 10**12}, {"shift": "a"}]
)
def test_bad_options(options):
    with pytest.raises(ObstatError, match=f"`{next(iter(options))}`"):
        correlated_classes(**options)
