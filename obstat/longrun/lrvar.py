"""``obstat.lrvar``: the long-run covariance of draws, and their standard errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from obstat.errors import Notes
from obstat.execution.threads import run_in_thread
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import (
    Data,
    EnsembleSampler,
    EvalEnv,
    FormulaOrData,
    NameOrValues,
    NamesOrLabels,
    Posterior,
    PyroSampler,
    StanFit,
    WeightFunction,
)
from obstat.frames.data.foreign import is_partitioned
from obstat.inference.burn_in import check_burn_in
from obstat.inference.spec import IntervalSpec
from obstat.longrun.fitting import fitted
from obstat.longrun.reading import in_memory, samplers
from obstat.longrun.result import LongRunResult
from obstat.longrun.settings import LongRunSettings

Sampler = Posterior | EnsembleSampler | StanFit | PyroSampler


@explaining_keywords
@with_shared_docs
def lrvar(
    formula: FormulaOrData | Sampler | Sequence[Data] | None = None,
    data: Data | Sampler | Sequence[Data] | None = None,
    *,
    method: str = "obm",
    batch_size: int | str = "auto",
    lugsail: bool | None = None,
    chain: NamesOrLabels | None = None,
    chain_axis: int | str | None = "auto",
    burn_in: float | str = 0,
    weights: NameOrValues | None = None,
    weight: WeightFunction = "constant",
    time: NameOrValues | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
    eval_env: EvalEnv = 0,
    n_jobs: int | None = None,
) -> LongRunResult:
    """Estimate the means of dependent draws, with Monte Carlo standard errors and ESS.

    Parameters
    ----------
    formula : str, array, Series or DataFrame
        ``"a + b ~ 1"``. The name of a vector picks all its elements. Data given in
        the formula's place means ``~ 1`` for each column.
    data : DataFrame, dict or array
        A row for each draw. Several chains may also be an array with an axis of
        chains, a dict of such arrays, a list of tables, an xarray or ArviZ object, the
        sampler of emcee or NumPyro, or a fit of CmdStanPy.
        The rows of a Dask DataFrame are never collected.
    method : {"obm", "bm", "area", "bartlett", "tukey"}
        Overlapping or separate batch means, the weighted area, or a lag window.
        "bartlett" is Newey and West's with ``batch_size - 1`` lags.
    batch_size : {"auto", "sqrt", "cbrt"} or int
        "auto" minimises the estimate's mean squared error for the slowest column. The
        roots are of a chain's mean length.
    lugsail : bool, optional
        Cancel the first-order bias, with ``2 S(b) - S(b // 3)``. By default it is on
        for an automatic batch size, and off otherwise.
    chain : str, list of str or array, optional
        The chain of each row. Batches never span two, and chains that disagree widen
        the intervals. By default it is the column ``chain__`` or ``.chain``, if any.
    chain_axis : int, None or "auto"
        The axis of an array, or of each array in a dict, that runs over the chains: 0
        for ArviZ and NumPyro, 1 for emcee and CmdStanPy, and None for one chain. The
        draws run along the first of the other axes. "auto" obeys named dimensions.
        Otherwise it takes a matrix for one chain and more axes for chains by draws,
        and warns if the draws' correlation says otherwise.
    burn_in : int, float or "mser"
        The draws to drop from the start of each chain: a number, a share under 1, or
        as many as the marginal standard error rule finds.
    weights : str or array, optional
        Each draw's importance or diffusion Monte Carlo weight, on any scale: the name
        of a column or a variable, or an array laid out as the draws of one parameter.
    %(weight)s
    %(time)s
    %(alpha)s
    %(alternative)s
    %(missing)s
    %(eval_env)s
    n_jobs : int, optional
        The threads for a long chain or a wide posterior; by default one a core.

    Returns
    -------
    LongRunResult
        Print it, or use ``bse``, ``r_hat``, ``ess_bulk``, ``describe()``,
        ``diagnose()``.

    %(raises)s

    See Also
    --------
    Stream : The same, for draws that do not fit in memory.
    run_until : Draw until the intervals are narrow enough.
    ci : Intervals for other statistics than means.

    Notes
    -----
    The long-run variance ``sigma2`` is the sum of the autocovariances at all lags. The
    standard error of a mean of n draws is ``sqrt(sigma2 / n)``, and the effective
    sample size is n times the variance of a draw over ``sigma2``.

    References
    ----------
    .. [1] %(Meketon1984)s
    .. [2] Vats, D. and Flegal, J. M. (2022). Lugsail lag windows for estimating
       time-average covariance matrices. Biometrika 109.
    .. [3] %(Newey1987)s
    .. [4] Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C.
       (2021). Rank-normalization, folding, and localization: an improved R-hat for
       assessing convergence of MCMC. Bayesian Analysis 16.

    Examples
    --------
    >>> import obstat
    >>> fit = obstat.lrvar([1, 3, 2, 4, 7, 5, 6, 8, 2, 2], method="bm", batch_size=2)
    >>> fit.sigma2.round(2)
          y
    y  11.0
    """
    notes = Notes()
    spec = IntervalSpec.checked(alpha, alternative)
    settings = LongRunSettings.checked(method, batch_size, lugsail, weight)
    check_burn_in(burn_in)
    samplers.check_chain_axis(chain_axis)
    read = in_memory.draws
    if is_partitioned(formula) or is_partitioned(data):
        from obstat.longrun.reading.partitioned import draws as read
    # Overflow shows in the draws' spread, which is checked.
    with options.work(n_jobs, False).applied(), np.errstate(all="ignore"):
        asked = in_memory.DrawsRequest(
            formula, data, chain, chain_axis, time, weights, burn_in, missing, eval_env
        )
        draws = read(asked, notes)
        fields = run_in_thread(
            lambda: fitted(draws.chains, draws.names, settings, spec, notes),
            draws.chains.total * len(draws.names),
        )
    fields |= {"burn_in": draws.dropped, "_source": draws.source}
    notes.issue()
    return LongRunResult(**fields)
