"""The error for a statistic that some rows do not determine."""

from collections.abc import Callable
from dataclasses import replace

from obstat.errors import ObstatError
from obstat.frames.arguments.options import listing
from obstat.frames.data.columns import span_name
from obstat.frames.sample import Sample
from obstat.functionals.base import Undefined
from obstat.functionals.fit import Fit
from obstat.inference.batches.plan import BatchPlan

_BETAS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def on_a_batch(
    problem: Undefined,
    fit: Fit,
    plan: BatchPlan,
    attempt: Callable[[BatchPlan], object],
    other: str = "",
) -> ObstatError:
    """Name the batch's rows, and the first larger beta that passes ``attempt``.

    ``other`` is a further remedy.
    """
    assert problem.rows is not None
    sample = fit.data
    size = plan.windows(len(sample), True).size
    remedy = (
        f"no beta up to {_BETAS[-1]} avoids this, so simplify the model or the data"
    )
    for beta in _BETAS:
        if int(beta * len(sample)) > size:
            try:
                attempt(replace(plan, beta=beta, size=None))
            except (Undefined, ObstatError):
                continue
            remedy = f"beta={beta} would do"
            break
    return ObstatError(
        f"the {fit.label} is undefined on {span_name(sample.rows, problem.rows)}: "
        f"{problem.reason}{_absent_levels(sample, problem.rows)}; {remedy}{other}"
    )


def _absent_levels(sample: Sample, rows: range) -> str:
    """Name a factor's levels that the rows lack; the first has no column to blame."""
    for name, factor in sample.factors.items():
        present = set(factor[rows.start : rows.stop].unique())
        absent = [level for level in factor.unique() if level not in present]
        if absent:
            return f" (`{name}` is never {listing(absent)} there)"
    return ""
