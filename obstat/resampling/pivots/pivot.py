"""``obstat.pivot``: an interval for a mean from a single draw of weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.execution.threads import run_in_thread
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Data, EvalEnv, FormulaOrData, Seed
from obstat.frames.data import arrays
from obstat.frames.data.table import Table
from obstat.frames.formula.rowwise import is_rowwise
from obstat.frames.reading import TRANSPOSE, read_parsed, table_and_formula
from obstat.frames.sample import Needs, Sample, Timing
from obstat.functionals.statistics.derived import CDF
from obstat.functionals.user_code import MAX_PARAMETERS
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.spec import IntervalSpec
from obstat.laws.student import StudentPivot
from obstat.native import Floats, Ints
from obstat.resampling.pivots import weighted
from obstat.resampling.pivots.result import PivotResult
from obstat.resampling.pivots.weighted import Weights
from obstat.resampling.schemes.dependence import note_autocorrelation

MAX_DRAWS = 10**15
_STARS = {"sample": "*", "resample": "**", "resample-m": "**, 1/sqrt(m)"}
_ON_PANEL = (
    "but are taken as independent. If the rows of a unit are alike, the interval is "
    "too "
    "narrow; use obstat.bootstrap with cluster={units}."
)
_FEW_DRAWS = 10
_MANY_ROWS = 10_000_000


@explaining_keywords
@with_shared_docs
def pivot(
    formula: FormulaOrData | None = None,
    data: Data | None = None,
    *,
    target: str = "population",
    at: float | Sequence[float] | None = None,
    m: int | None = None,
    scale: str = "sample",
    weights: str = "multinomial",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
    eval_env: EvalEnv = 0,
    rng: Seed | None = None,
) -> PivotResult:
    """Estimate a mean or a distribution function by a bootstrapped pivot.

    One draw of weights gives a ratio that is closer to normal than Student's t when
    the data are skewed. The interval is wider, and depends on the seed.

    Parameters
    ----------
    formula : str, array, Series or DataFrame
        ``"y ~ 1"`` or ``"a + b ~ 1"``. Data given in its place means ``~ 1`` for each
        column.
    data : DataFrame or dict of columns
        The rows.
    target : {"population", "sample"}
        The mean of the population that independent rows came from (the pivot G*), or
        the mean of these very rows, from a draw of them (T*).
    at : float or sequence of float, optional
        Points at which to estimate the distribution function in place of the mean;
        with ``target="sample"``, the empirical one.
    m : int, optional
        The number of draws; by default the number of rows.
    scale : {"sample", "resample", "resample-m"}
        Take the standard deviation from all rows, or from the drawn ones (G**, T**);
        "resample-m" also puts ``1 / sqrt(m)`` for the weights' spread. With either of
        those, ``target="sample"`` and ``m`` under the number of rows, only the drawn
        rows are read, so the data may be a huge memory map.
    weights : {"multinomial", "dirichlet"}
        Counts of draws with replacement, or Dirichlet(m / n) weights on every row.
    %(alpha)s
    %(alternative)s
    %(missing)s
    %(eval_env)s
    %(rng_shown)s

    Returns
    -------
    PivotResult
        Print it, or use ``params``, ``bse``, ``conf_int()``, ``tidy()``, ``plot()``.

    %(raises)s

    See Also
    --------
    bootstrap : Intervals from many resamples.

    Notes
    -----
    With weights w that sum to m, let a = w / m - 1 / n. The population's interval is
    centred on the mean of the rows weighted by ``|a|``, and its standard error is
    ``s * sqrt(sum(a**2)) / sum(|a|)``. Fix the seed before you look at the data, and do
    not choose among seeds.

    References
    ----------
    .. [1] Csorgo, M. and Nasari, M. M. (2013). Bootstrapped pivots for sample and
       population means and distribution functions. arXiv:1307.5476.

    Examples
    --------
    >>> import numpy as np, obstat
    >>> huge = np.arange(10_000_000.0)
    >>> fit = obstat.pivot(huge, target="sample", scale="resample", m=10_000, rng=0)
    >>> low, high = fit.conf_int().iloc[0]
    >>> bool(low < huge.mean() < high)
    True
    """
    notes = Notes()
    spec = IntervalSpec.checked(alpha, alternative)
    options.choice("target", target, ("population", "sample"))
    options.choice("scale", scale, tuple(_STARS))
    options.choice("weights", weights, ("multinomial", "dirichlet"))
    points = None if at is None else options.points("at", at)
    if m is not None and (m := options.whole("m", m, 2)) > MAX_DRAWS:
        raise options.refuse("m", f"at most {MAX_DRAWS:,}", m)
    generator, seed = options.seeded(rng)

    table, parsed = table_and_formula(formula, data, None, Needs(), notes, eval_env)
    if not isinstance(formula, str):
        arrays.review_shape(table, False, TRANSPOSE, notes)
    if parsed.terms != ((),):
        raise ObstatError(
            f"pivot() takes no regressors, but the formula is {options.show(formula)}; "
            "write `~ 1`, or use obstat.bootstrap"
        )

    def read(rows: Table, needs: Needs) -> Sample:
        return read_parsed(rows, parsed, None, missing, notes, needs, False)

    skims = (
        target == "sample" and weights == "multinomial" and (m or np.inf) < len(table)
    )
    if skims and scale != "sample" and is_rowwise(parsed, table):
        assert m is not None
        sample, drawn, rows = *_drawn_rows(read, table, m, generator, notes), len(table)
    else:
        sample = read(
            table,
            Needs(timing=Timing(on_panel=_ON_PANEL if target == "population" else "")),
        )
        rows = len(sample)
        if rows < 2:
            raise ObstatError("the data has 1 row to draw from; it takes at least 2")
        drawn = run_in_thread(
            lambda: Weights.drawn(weights, rows, m or rows, generator), rows
        )
        if skims and scale == "sample" and rows >= _MANY_ROWS:
            notes.add("Every row was read; scale='resample' reads only those drawn.")

    names, spread = run_in_thread(
        lambda: _estimate(sample, points, drawn, target, scale), sample.size
    )
    _review(sample, names, spread, drawn, target, notes)
    notes.issue()
    return PivotResult(
        nobs=rows,
        method=("G" if target == "population" else "T") + _STARS[scale],
        notes=tuple(notes.lines),
        target=target,
        scale=scale,
        weights=weights,
        m=m or rows,
        at=points,
        seed=seed,
        _names=names,
        _spread=spread,
        _confidence=PivotInterval(spread, StudentPivot()),
        _spec=spec if points is None else replace(spec, bounds=(0.0, 1.0)),
        _responses=sample.y_names,
    )


def _drawn_rows(
    read: Any, table: Table, m: int, generator: np.random.Generator, notes: Notes
) -> tuple[Sample, Weights]:
    """Read and check the drawn rows alone."""
    drawn = Weights.drawn("multinomial", len(table), m, generator)
    notes.add(f"Only the {len(drawn.rows):,} rows drawn were read and checked.")
    sample = read(table.take(drawn.rows), Needs({"share": drawn.shares}))
    # The complete rows that were drawn are a draw from all the complete rows.
    shares = sample.extras["share"]
    kept = float(sample.extras["share"].sum())
    n = max(drawn.n * kept, len(sample) + 1)
    return sample, Weights(n, m * kept, np.arange(len(sample)), shares / kept)


def _estimate(
    sample: Sample,
    points: Sequence[float] | None,
    drawn: Weights,
    target: str,
    scale: str,
) -> tuple[tuple[str, ...], Spread]:
    def averaged(rows: slice | Ints) -> Sample:
        part = sample.take(rows)
        return part if points is None else CDF(points).prepare(part)[1]

    def read(rows: slice | Ints) -> Floats:
        return np.array(averaged(rows).y)

    if len(sample.y) * len(points or [0]) > MAX_PARAMETERS:
        raise ObstatError(
            f"{len(sample.y):,} responses at {len(points or [0]):,} points pass the "
            f"limit of {MAX_PARAMETERS:,} parameters; pass fewer points in `at`"
        )
    names = averaged(slice(1)).y_names
    with np.errstate(all="ignore"):
        return names, weighted.estimate(read, len(names), drawn, target, scale)


def _review(
    sample: Sample,
    names: tuple[str, ...],
    spread: Spread,
    drawn: Weights,
    target: str,
    notes: Notes,
) -> None:
    notes.add(
        "The interval depends on the seed: another gives another, equally valid. Fix "
        "the seed before you look, and do not choose among them."
    )
    finite = np.isfinite(spread.centre) & np.isfinite(spread.errors)
    if not finite.all():
        name = names[int(np.argmin(finite))]
        raise ObstatError(f"the estimate of `{name}` overflows a float; rescale it")
    flat = [name for name, e in zip(names, spread.errors, strict=True) if e == 0]
    if flat:
        notes.add(
            f"The rows used all agree on {options.listing(flat)}, so the interval has "
            "zero width. That reflects these rows; others may differ."
        )
    if target == "population":
        series = list(zip(sample.y_names, sample.y, strict=True))
        note_autocorrelation(series, sample.y, "use obstat.ci", notes)
    elif drawn.m < _FEW_DRAWS:
        notes.warn(f"The interval rests on {drawn.m:.0f} draws and may miss too often.")
