"""The base class of a user's estimator that knows its own scores."""

from abc import abstractmethod

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.linearisation import Linearisation
from obstat.native import Floats

# A sum of scores this many of its standard errors from 0 is no solver's tolerance.
_MOST_IMBALANCE = 1.0


class MEstimator(Estimator):
    """An estimator that solves estimating equations; subclass it to add one.

    Write `estimate`, `scores` and `bread`. It then takes every kind of dependence that
    `obstat.ci` and `obstat.bootstrap` know, with no refit for each cluster or series.

    See Also
    --------
    Estimator : The base class of a statistic that is only refitted.
    Root : A function whose mean is zero at the estimate, with no class to write.

    Notes
    -----
    The two methods are the ``estfun`` and ``bread`` of R's sandwich. To first order,
    the estimates err by ``bread @ scores.mean(axis=0)``. If each row's scores are its
    regressors times one number, the estimator counts as a regression. Its errors then
    allow for leverage, and in a series it takes any design.

    References
    ----------
    .. [1] Stefanski, L. A. and Boos, D. D. (2002). The calculus of M-estimation. The
       American Statistician 56.
    .. [2] Zeileis, A. (2006). Object-oriented computation of sandwich estimators.
       Journal of Statistical Software 16.

    Examples
    --------
    >>> import numpy as np, obstat
    >>> from obstat.functionals import Estimate, MEstimator
    >>> class LogMean(MEstimator):
    ...     def estimate(self, sample, start=None):
    ...         return Estimate(("log mean",), np.log([sample.y[0].mean()]))
    ...
    ...     def scores(self, sample, params):
    ...         return sample.y[0][:, None] - np.exp(params)
    ...
    ...     def bread(self, sample, params):
    ...         return np.exp(-params)[:, None]
    >>> data = {"y": np.arange(60) % 7, "school": np.arange(60) // 5}
    >>> obstat.ci("y ~ 1", data, statistic=LogMean(), cluster="school").cov_type
    'cluster'
    """

    takes_regressors = True

    @abstractmethod
    def scores(self, sample: Sample, params: Floats) -> Floats:
        """Return each row's estimating functions, as (rows, parameters).

        At the estimate, each column adds up to zero.
        """

    @abstractmethod
    def bread(self, sample: Sample, params: Floats) -> Floats:
        """Return the inverse of minus the mean derivative of the scores."""

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats]:
        """Return each row's influence on each parameter: the bread times its scores."""
        scores, bread = self._checked(sample, whole)
        return list(bread @ scores.T)

    def _linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation]:
        scores, bread = self._checked(sample, whole)
        residuals = _residuals(sample.x, scores)
        if sample.x is None or residuals is None:
            return list(map(Linearisation.of_influence, bread @ scores.T))
        try:
            design = Basis(sample.x, sample.x_names).design.T
        except Undefined as problem:
            raise problem.on_all_rows(self.label) from None
        in_basis = bread @ (design @ sample.x).T / len(sample)
        return [Linearisation(design, in_basis, residuals)]

    def _checked(self, sample: Sample, whole: Estimate) -> tuple[Floats, Floats]:
        count = len(whole.names)
        found = []
        for method, rows in (("scores", len(sample)), ("bread", count)):
            name = f"{self.label}.{method}()"
            given = getattr(self, method)(sample, whole.value.copy())
            values = options.floats(name, given)
            if count == 1 and values.size == rows:
                values = values.reshape(rows, 1)
            if values.shape != (rows, count):
                raise ObstatError(
                    f"{name} has the shape {values.shape}; return {(rows, count)}, "
                    "with a column for each parameter"
                )
            if not np.isfinite(values).all():
                raise ObstatError(f"{name} is not finite at the estimate; correct it")
            found.append(values)
        scores, bread = found
        sums = np.abs(scores.sum(axis=0))
        sizes = np.hypot.reduce(scores, axis=0)
        # A column of mere rounding, as for a dummy of one row, adds up to anything.
        uneven = (sums > _MOST_IMBALANCE * sizes) & (sizes > 1e-9 * sizes.max())
        if uneven.any():
            place = int(np.argmax(uneven))
            raise ObstatError(
                f"the scores of `{whole.names[place]}` in {self.label} add up to "
                f"{scores[:, place].sum():.3g} at the estimate, and not to 0; return "
                "the terms of the equations that estimate() solves"
            )
        return scores, bread


def _residuals(x: Floats | None, scores: Floats) -> Floats | None:
    """Return r if the scores are ``x * r[:, None]``, as those of a regression are."""
    if x is None or x.shape != scores.shape:
        return None
    units = np.abs(x).max(axis=0)
    units[units == 0] = 1
    x = x / units
    scores = scores / units
    residuals = (x * scores).sum(axis=1) / np.maximum(np.square(x).sum(axis=1), 1e-300)
    rest = np.abs(scores - x * residuals[:, None]).max()
    return residuals if rest <= 1e-9 * np.abs(scores).max() else None
