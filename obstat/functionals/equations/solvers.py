"""SciPy's solvers, driven so that the answer does not depend on the data's units.

A solver that stops early leaves each batch near the one before, and so makes the
interval too narrow. Each of these checks its answer.
"""

import math
from collections.abc import Callable

import numpy as np

from obstat.functionals.base import Undefined
from obstat.native import Floats

ByRow = Callable[[Floats], Floats]


def _units(values: Floats) -> Floats:
    return np.where(values == 0, 1.0, np.abs(values))


def scalar_root(by_row: ByRow, theta: Floats) -> Floats:
    """Return a root of the mean, near ``theta``; it need not be smooth."""
    from scipy.optimize import brentq

    def f(x: float) -> float:
        return float(by_row(np.array([x])).mean())

    x = float(theta[0])
    unit = float(_units(theta)[0])
    here = f(x)
    if not math.isfinite(here):
        raise Undefined(f"the equation is {here} at the start, {x:g}")
    # Widen on both sides until the sign changes; back off from outside the domain.
    reached = {-1: x, 1: x}
    steps = dict.fromkeys(reached, unit / 64)
    for _ in range(400):
        for side, inner in reached.items():
            outer = inner + side * steps[side]
            try:
                there = f(outer)
            except Undefined:  # as math.log does, where np.log gives NaN
                there = math.nan
            if not math.isfinite(there):
                steps[side] /= 4
            elif np.sign(there) == np.sign(here):
                reached[side] = outer
                steps[side] = 2 * steps[side]
            else:
                root = brentq(f, inner, outer, xtol=1e-300, maxiter=500, disp=False)
                if abs(f(root)) <= max(abs(f(inner)), abs(there)):  # else it is a pole
                    return np.array([root])
                steps[side] = 0
    raise Undefined("no convergence: the equation never changes sign")


def vector_root(by_row: ByRow, theta: Floats) -> Floats:
    """Return a root of the means, near ``theta``."""
    from scipy.optimize import root

    unit = np.maximum(_units(theta), 1e-3 * np.abs(theta).max())
    # Each equation is measured against its rows or, given only its mean, its slope.
    rows = by_row(theta)
    if len(rows) == 1:
        rows = (
            np.vstack([by_row(theta + step) - rows for step in np.diag(unit / 100)])
            * 100
        )
    size = _units(np.abs(rows).mean(axis=0))

    # Solving for 1 + the move keeps the solver's difference steps from vanishing at 0.
    def f(u: Floats) -> Floats:
        return by_row(theta + (u - 1) * unit).mean(axis=0) / size

    for method in ("hybr", "lm"):
        found = root(f, np.ones(len(theta)), method=method, tol=1e-12)
        if np.abs(found.fun).max() < 1e-8:
            return theta + (found.x - 1) * unit
    raise Undefined("no convergence: the solver found no root")


def minimize(
    loss: Callable[[Floats], float], theta: Floats, typical: Floats, box: Floats
) -> Floats:
    """Return a local minimum within ``box``, a row of lower and one of upper limits.

    Simplex searches need no smoothness, but can stall on a ridge. So they are repeated,
    turned differently each time, until they gain nothing.
    """
    k = len(theta)
    unit = _units(np.maximum(np.abs(theta), np.abs(typical)))
    if k > 1:
        theta, _ = _search(
            loss, theta, unit, box, "L-BFGS-B", {"ftol": 1e-14, "gtol": 1e-14}
        )
    value = loss(theta)
    fruitless = 0
    turns = np.random.default_rng(0)
    for attempt in range(60):
        unit = np.maximum(unit, np.abs(theta))
        edges = np.linalg.qr(turns.normal(size=(k, k)))[0] if attempt % 4 else np.eye(k)
        # Point the edges away from the nearer limits.
        inward = np.where(box[1] - theta >= theta - box[0], 1, -1)
        edges *= np.where(edges @ inward < 0, -1, 1)[:, None]
        settings = {
            "initial_simplex": theta / unit + np.vstack([np.zeros(k), 0.01 * edges]),
            "xatol": 1e-9,
            "fatol": math.inf,
            "maxfev": 1000 * k,
            "adaptive": k > 2,
        }
        theta, converged = _search(loss, theta, unit, box, "Nelder-Mead", settings)
        before = value
        value = loss(theta)
        if not math.isfinite(value) or np.abs(theta).max() > 1e100:
            raise Undefined("no convergence: the loss falls without end")
        gained = not converged or value < before - 1e-11 * abs(before)
        fruitless = 0 if gained else fruitless + 1
        if fruitless >= min(2 * k - 1, 3):
            # A coordinate far under its unit has not been resolved: look closer.
            blurred = (np.abs(theta) < 1e-3 * unit) & (unit > 1e-24)
            if not blurred.any():
                return theta
            unit = np.where(blurred, np.maximum(np.abs(theta), 1e-6 * unit), unit)
    raise Undefined("no convergence: the loss is still falling")


def _search(
    loss: Callable[[Floats], float],
    theta: Floats,
    unit: Floats,
    box: Floats,
    method: str,
    settings: dict[str, object],
) -> tuple[Floats, bool]:
    """Return the better of ``theta`` and what SciPy finds, and whether it converged."""
    from scipy import optimize

    def point(u: Floats) -> Floats:
        return np.clip(u * unit, box[0], box[1])

    with np.errstate(all="ignore"):  # trial points may overflow
        found = optimize.minimize(
            lambda u: loss(point(u)),
            theta / unit,
            method=method,
            bounds=optimize.Bounds(*(box / unit)),
            options=settings,
        )
    return point(found.x) if found.fun <= loss(theta) else theta, bool(found.success)
