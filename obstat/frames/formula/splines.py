"""Regression splines: B-splines as patsy has them, and R's natural cubic ones."""

from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.formula.limits import MAX_SPLINE_COLUMNS
from obstat.native import Floats

_CUBIC = 3


class BSplines:
    """``bs(x, df)``: the B-splines of a degree, on knots at the quantiles of ``x``."""

    def memorize_chunk(
        self,
        x: Floats,
        df: int | None = None,
        knots: Any = None,
        degree: int = _CUBIC,
        include_intercept: bool = False,
        lower_bound: Any = None,
        upper_bound: Any = None,
    ) -> None:
        """Place the knots."""
        x = _vector(x, "bs")
        self.degree = options.whole("degree", degree, 0)
        self.first = int(not options.flag("include_intercept", include_intercept))
        bounds = (
            x.min() if lower_bound is None else lower_bound,
            x.max() if upper_bound is None else upper_bound,
        )
        least = self.degree + 1 - self.first
        self.knots = _knots("bs", x, df, least, knots, bounds, self.degree)

    def memorize_finish(self) -> None:
        """Do nothing, since all the rows come at once."""

    def transform(self, x: Floats, *args: Any, **settings: Any) -> Floats:
        """Return a column for each spline."""
        x = _vector(x, "bs")
        low, high = self.knots[[0, -1]]
        if (outside := (x < low) | (x > high)).any():
            raise ObstatError(
                f"bs() has knots from {low:.10g} to {high:.10g}, and "
                f"{options.plural(int(outside.sum()), 'value')} beyond them (first: "
                f"{x[outside][0]:.10g}); fit with ns(), which goes on in a straight "
                "line, or give bs() a wider `lower_bound` and `upper_bound`"
            )
        return _basis(self.knots, self.degree, x)[:, self.first :]


class NaturalSplines:
    """``ns(x, df)``: cubic splines that are straight beyond their boundary knots.

    The columns span the B-splines whose second derivative is 0 at both of those
    (Hastie, Tibshirani and Friedman 2009, section 5.2.1).
    """

    def memorize_chunk(
        self,
        x: Floats,
        df: int | None = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> None:
        """Place the knots."""
        x = _vector(x, "ns")
        self.first = int(not options.flag("intercept", intercept))
        bounds = (x.min(), x.max()) if Boundary_knots is None else Boundary_knots
        if np.shape(bounds) != (2,):
            raise options.refuse("Boundary.knots", "two numbers", Boundary_knots)
        bounds = np.sort(options.vector("Boundary.knots", bounds))
        self.knots = _knots("ns", x, df, 2 - self.first, knots, bounds, _CUBIC)
        inner = self.knots[_CUBIC + 1 : -_CUBIC - 1]
        if np.isin(inner, bounds).any():
            raise ObstatError(
                f"ns() has a knot at the boundary, {inner[np.isin(inner, bounds)][0]:g}"
                ", as when many rows share that value; pass `knots` that lie inside, "
                "or lower `df`"
            )

    def memorize_finish(self) -> None:
        """Do nothing, since all the rows come at once."""

    def transform(self, x: Floats, *args: Any, **settings: Any) -> Floats:
        """Return a column for each spline."""
        x = _vector(x, "ns")
        ends = self.knots[[0, -1]]
        inside = np.clip(x, *ends)
        basis = _basis(self.knots, _CUBIC, inside)
        slopes = _basis(self.knots, _CUBIC, ends, 1)
        for slope, beyond in zip(slopes, (x < inside, x > inside), strict=True):
            basis[beyond] += np.outer((x - inside)[beyond], slope)
        curvatures = _basis(self.knots, _CUBIC, ends, 2)[:, self.first :]
        null_space = np.linalg.qr(curvatures.T, mode="complete")[0][:, 2:]
        return np.asarray(basis[:, self.first :] @ null_space)


def _vector(x: Floats, name: str) -> Floats:
    if x.ndim > 1 and x.shape[1] > 1:
        raise ObstatError(
            f"{name}() takes one column, not {x.shape[1]}; give each its own {name}()"
        )
    return x.ravel()


def _knots(
    name: str, x: Floats, df: Any, least: int, inner: Any, bounds: Any, degree: int
) -> Floats:
    """Return all the knots; ``least`` is the number of columns with no inner ones."""
    low, high = options.vector("the boundary knots", bounds)
    if not low < high:
        raise ObstatError(
            f"{name}() needs a range of values, and has {low:g} to {high:g}; leave it "
            "out, or widen its boundary knots"
        )
    count = 0 if df is None else options.whole("df", df, least) - least
    if inner is not None:
        inner = np.sort(options.vector("knots", inner)) if np.size(inner) else []
        if df is not None and len(inner) != count:
            wanted = f"{len(inner) + least}, for so many `knots`, or left out"
            raise options.refuse("df", wanted, df)
        count = len(inner)
    if count + least > MAX_SPLINE_COLUMNS:
        raise options.refuse("df", f"at most {MAX_SPLINE_COLUMNS:,}", count + least)
    if inner is None:
        within = x[(x >= low) & (x <= high)]
        shares = np.linspace(0, 1, count + 2)[1:-1]
        inner = np.quantile(within if len(within) else [low, high], shares)
    if count and (inner[0] < low or inner[-1] > high):
        wanted = f"between the boundary knots, {low:.10g} and {high:.10g}"
        raise options.refuse("knots", wanted, inner.tolist())
    return np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])


def _basis(knots: Floats, degree: int, x: Floats, derivative: int = 0) -> Floats:
    """Return each B-spline, or a derivative of it, as (rows, splines)."""
    from scipy.interpolate import BSpline

    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    return np.array(splines(x, derivative))
