"""An estimate to first order: a weighted sum of its rows' errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeGuard

import numpy as np

from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate
from obstat.functionals.regression.basis import Basis
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The coefficients err by about ``bread @ design @ errors``.

    ``design`` is orthonormal, as (regressors, rows), and ``residuals`` stand for
    the errors.
    ``information`` is each row's weight in the fit, unless all are alike. A statistic
    that is no regression has the design of a mean. Unless it ``is_linear`` in the
    errors, their kurtosis limits its degrees of freedom.
    """

    design: Floats
    bread: Floats
    residuals: Floats
    information: Floats | None = None
    is_regression: bool = True
    is_linear: bool = True

    @classmethod
    def of_influence(
        cls,
        influence: Floats,
        factor: float = 1.0,
        is_linear: bool = False,
        counts: Floats | None = None,
    ) -> "Linearisation":
        """Describe an estimate that errs as ``factor`` times this series' mean does.

        Each row may stand for its ``counts``, which enter as a regression's weights do.
        """
        if counts is not None:
            root = counts.sum() ** 0.5
            residuals = influence - influence[counts.argmax()]
            residuals -= counts @ residuals / counts.sum()
            roots = np.sqrt(counts)
            bread = np.array([[factor / root]])
            return cls(
                roots[None] / root, bread, residuals * roots, None, False, is_linear
            )
        rows = len(influence)
        design = np.broadcast_to(rows**-0.5, (1, rows))
        bread = np.array([[factor * rows**-0.5]])
        residuals = influence - influence[0]
        residuals -= residuals.mean()
        return cls(design, bread, residuals, None, False, is_linear)

    @classmethod
    def of_deletions(
        cls, deviations: Floats, is_linear: bool = False, counts: Floats | None = None
    ) -> list["Linearisation"]:
        """Describe each parameter by how far deleting each row lowers it."""
        factor = (len(deviations) if counts is None else counts.sum()) - 1.0
        return [
            cls.of_influence(own, factor, is_linear, counts) for own in deviations.T
        ]

    @classmethod
    def of(cls, sample: Sample, scores: Floats, information: Floats) -> "Linearisation":
        """Describe the root of ``x.T @ scores``; ``information`` is their slope."""
        root = np.sqrt(np.maximum(information, 1e-300))
        x, names = design_of(sample)
        # Through the plain basis, which keeps the digits of a column far from zero.
        plain = Basis(x, names)
        basis = Basis(plain.design * root[:, None], names)
        return cls(
            basis.design.T, plain.bread @ basis.bread, scores / root, information
        )


class Linearisable(Protocol):
    """An estimator of the coefficients of a design matrix."""

    def linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation] | None:
        """Return each response's first-order form, or None if it is not known."""

    def inverse_link(self) -> Callable[[Floats], Floats] | None:
        """Return the map from the linear predictor to the fitted value, if known."""


def is_linearisable(statistic: object) -> TypeGuard[Linearisable]:
    """Tell whether a statistic follows that protocol; isinstance would be slow."""
    return hasattr(statistic, "linearised") and hasattr(statistic, "inverse_link")


def design_of(sample: Sample) -> tuple[Floats, tuple[str, ...]]:
    """Return the design matrix and its names, which ``~ 1`` has too."""
    if sample.x is None:
        return np.ones((len(sample), 1)), ("Intercept",)
    return sample.x, sample.x_names
