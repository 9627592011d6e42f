"""The error for a statistic that some rows do not determine."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from obstat.batching.plan import Plan
from obstat.errors import ObstatError
from obstat.frames.columns import span_name
from obstat.functionals.base import Undefined

_BETAS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def on_all_rows(problem: Undefined, label: str) -> ObstatError:
    """Return the error for a statistic that fails before any batch is taken."""
    return ObstatError(
        f"the {label} is undefined on the whole sample: {problem.reason}; correct "
        "the data, the formula or the statistic"
    )


def on_a_batch(
    problem: Undefined,
    label: str,
    rows: pd.Index,
    plan: Plan,
    size: int,
    attempt: Callable[[Plan], object],
) -> ObstatError:
    """Name the batch's rows, and the first larger beta that passes ``attempt``."""
    assert problem.rows is not None
    remedy = (
        f"no beta up to {_BETAS[-1]} avoids this, so simplify the model or the data"
    )
    for beta in _BETAS:
        if int(beta * len(rows)) > size:
            try:
                attempt(replace(plan, beta=beta, size=None))
            except (Undefined, ObstatError):
                continue
            remedy = f"beta={beta} would do"
            break
    return ObstatError(
        f"the {label} is undefined on {span_name(rows, problem.rows)}: "
        f"{problem.reason}; {remedy}"
    )
