"""From chains and options to a long-run covariance, with what that says of them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import listing, plural
from obstat.functionals.regression.basis import independent
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.variance.autoregression import AutoregressiveFit
from obstat.longrun.variance.bookkeeping import bookkeeping
from obstat.longrun.variance.chains import Chains
from obstat.longrun.variance.estimators import VarianceEstimator
from obstat.native import Floats, Ints

LEAST_DRAWS = 10
# An automatic size leaves this many batches, and lets lugsail take a third of it.
_LEAST_BATCHES, _LEAST_AUTOMATIC, _LEAST_FOR_AREAS = 10, 3, 30
# A column is collinear with earlier ones if under this share of its variance is new.
_LEAST_NEW = 1e-10


@dataclass(frozen=True, eq=False)
class Analysis:
    """``matrix`` is the draws' long-run covariance over their standard deviations.

    ``size`` counts values, and ``short`` is lugsail's other size, or 0. ``dimension``
    counts the columns behind ``multi_ess``, and ``ignored`` marks those that had no
    say in it or in the batch size.
    """

    estimator: VarianceEstimator
    matrix: Floats
    size: int
    short: int
    batches: int
    degrees: float
    multi_ess: float
    dimension: int
    ignored: np.ndarray

    @property
    def iact(self) -> Floats:
        """Each column's long-run variance over its variance."""
        return np.diag(self.matrix).copy()


def analyse(
    chains: Chains,
    names: tuple[str, ...],
    settings: LongRunSettings,
    notes: Notes,
    ignored: np.ndarray | None = None,
) -> Analysis:
    """Choose the batch size, and estimate; by default `bookkeeping` is ``ignored``."""
    ignored = bookkeeping(chains, names) if ignored is None else ignored
    check_draws(chains, names, notes, ignored)
    if ignored.any():
        notes.add(
            "Columns that record the sampler's state or the time ("
            f"{listing(np.compress(ignored, names).tolist())}) have no say in the "
            "batch size, the multivariate ESS or the verdict, and their own errors "
            "mean little."
        )
    estimator, varying = settings.estimator, chains.varying
    counted = varying & ~ignored
    size, capped = _batch_size(chains, counted, settings, notes)
    scale = np.outer(varying, varying) * chains.rows_per_block
    wanted = (
        settings.batch_size == "auto" if settings.lugsail is None else settings.lugsail
    )
    sizes = (
        [size, size // 3] if wanted and size // 3 >= estimator.least_size else [size]
    )
    if settings.lugsail and len(sizes) == 1:
        rows = chains.rows_per_block
        raise ObstatError(
            f"lugsail takes a third of the batch size, {round(size * rows)}; pass "
            f"`batch_size`={math.ceil(3 * estimator.least_size * rows)} or more, or "
            "lugsail=False"
        )
    matrices = [matrix * scale for matrix in estimator.each(chains, sizes)]
    used = np.flatnonzero(counted)
    used = used[independent(chains.draws.correlation[np.ix_(used, used)], _LEAST_NEW)]
    least = functools.partial(_least_eigenvalue, chains, used)
    if estimator.method == "tukey" and (
        least(matrices[0]) < -1e-9 or np.diag(matrices[0])[ignored].min(initial=0) < 0
    ):
        notes.add("Tukey's window gave a negative variance, so Bartlett's is used.")
        estimator = VarianceEstimator("bartlett")
        matrices = [matrix * scale for matrix in estimator.each(chains, sizes)]

    matrix, short = matrices[0], 0
    if len(sizes) > 1 and least(2 * matrix - matrices[1]) > 0:
        matrix, short = _lugsail(matrix, matrices[1], ignored), sizes[1]
    elif len(sizes) > 1:
        notes.add("Lugsail's estimate was not positive definite, so it is not used.")
    degrees = estimator.degrees(chains.lengths, size, short)
    batches = estimator.batches(chains.lengths, size)
    _review(matrix, counted, names, capped, notes)
    multi = _multi_ess(
        chains, matrix, used, counted, names, chains.total / size, least(matrix), notes
    )
    return Analysis(
        estimator, matrix, size, short, batches, degrees, multi, len(used), ignored
    )


def _lugsail(long: Floats, short: Floats, ignored: np.ndarray) -> Floats:
    """Correct the columns that count; others keep their variance and correlations."""
    corrected = 2 * long - short
    if not ignored.any():
        return corrected
    counted = ~ignored & (np.diag(long) > 0)
    scale = np.ones(len(long))
    scale[counted] = np.sqrt(np.diag(corrected)[counted] / np.diag(long)[counted])
    return np.where(
        ignored | ignored[:, None], long * np.outer(scale, scale), corrected
    )


def check_draws(
    chains: Chains,
    names: tuple[str, ...],
    notes: Notes,
    ignored: np.ndarray | bool = False,
) -> None:
    """Refuse too few draws and overflow, and note constant columns."""
    if chains.total < LEAST_DRAWS:
        raise ObstatError(
            f"{plural(chains.total, 'draw')} cannot give a long-run variance; it takes "
            f"{LEAST_DRAWS} or more. Draws run down the rows; for chains by draws, "
            "pass chain_axis=0"
        )
    finite = np.isfinite(chains.draws.norm) & np.isfinite(chains.draws.centre)
    if not finite.all():
        name = names[int(np.argmin(finite))]
        raise ObstatError(f"the spread of `{name}` overflows a float; rescale it")
    constant = [
        n
        for n, varies in zip(names, chains.varying | ignored, strict=True)
        if not varies
    ]
    if constant:
        notes.add(
            f"Every draw of {listing(constant)} is the same, which gives an error of 0 "
            "and no ESS. Check that the sampler is not stuck."
        )


def _batch_size(
    chains: Chains, counted: np.ndarray, settings: LongRunSettings, notes: Notes
) -> tuple[int, bool]:
    """Return the size in values, and whether the automatic one wanted to be larger."""
    given, method, total = settings.batch_size, settings.estimator.method, chains.total
    shortest = min(chains.lengths)
    if given == "auto":
        memories = [
            AutoregressiveFit.of(chains.column(j))
            for j in np.flatnonzero(counted).tolist()
        ]
        most = min(
            shortest, max(total // _LEAST_BATCHES, settings.estimator.least_size)
        )
        least = _LEAST_FOR_AREAS if method == "area" else _LEAST_AUTOMATIC
        size = min(
            max([least, *(int(m.batch_size(total, method)) for m in memories)]), most
        )
        capped = any(
            m.mean_lag > 0 and m.batch_size(total, method) > most + 1 for m in memories
        )
        if size >= settings.estimator.least_size:
            source = "the slowest column" if len(memories) > 1 else "the draws"
            notes.add(f"The batch size was chosen to suit {source}.")
            return size, capped
        given = settings.estimator.least_size
    if isinstance(given, str):
        draws = chains.draws.count / len(chains.parts)
        given = int(draws ** (1 / 2 if given == "sqrt" else 1 / 3) * (1 + 1e-15))
    size = max(round(given / chains.rows_per_block), settings.estimator.least_size)
    most = min(shortest, total // 2)
    if size > most:
        limit = "the shortest chain" if most == shortest else "half of the draws"
        raise ObstatError(
            f"a batch of {given:,} draws is longer than {limit} "
            f"({int(most * chains.rows_per_block):,}); pass a smaller `batch_size`"
            + (", or drop that chain" if most == shortest else "")
        )
    if round(size * chains.rows_per_block) != given:
        notes.add(
            f"The draws are held as sums of about {chains.rows_per_block:,.0f}, so the "
            f"batch size is {round(size * chains.rows_per_block):,}, not {given:,}."
        )
    return size, False


def _least_eigenvalue(chains: Chains, used: Ints, matrix: Floats) -> float:
    """Return the least long-run variance of any combination with a variance of 1."""
    among = np.ix_(used, used)
    root = np.linalg.inv(np.linalg.cholesky(chains.draws.correlation[among]))
    return float(
        np.linalg.eigvalsh(root @ matrix[among] @ root.T).min(initial=math.inf)
    )


def _review(
    matrix: Floats,
    varying: np.ndarray,
    names: tuple[str, ...],
    capped: bool,
    notes: Notes,
) -> None:
    if capped:
        notes.warn(
            "The draws remember for longer than the batches can be: a chain is too "
            "short, drifts, or disagrees with the others. The errors are too small; "
            "see diagnose()."
        )
    flat = [names[j] for j in np.flatnonzero(varying & (np.diag(matrix) < 1e-20))]
    if flat:
        notes.warn(
            f"The batches agree exactly on {listing(flat)}, as in an exact cycle, so "
            "the error is next to zero; try another `batch_size`."
        )


def _multi_ess(
    chains: Chains,
    matrix: Floats,
    used: Ints,
    counted: np.ndarray,
    names: tuple[str, ...],
    batches: float,
    least: float,
    notes: Notes,
) -> float:
    """Return n (det cov / det Sigma)^(1 / p), over the columns that are independent."""
    left_out = np.setdiff1d(np.flatnonzero(counted), used)
    if len(used) == 0:
        return math.nan
    if len(used) > 1 and (len(used) >= batches - 1 or least <= 1e-12):
        notes.add(
            f"There is no multivariate ESS: {plural(len(used), 'column')} need more "
            f"than the {batches:,.0f} separate batches that the draws hold, and none "
            "may be constant across them. Each column's own error stands."
        )
        return math.nan
    if len(left_out):
        notes.add(
            f"The multivariate ESS leaves out {listing([names[j] for j in left_out])}, "
            "as collinear with earlier columns."
        )
    among = np.ix_(used, used)
    logs = (np.linalg.slogdet(m[among])[1] for m in (chains.draws.correlation, matrix))
    return float(chains.draws.count * np.exp((next(logs) - next(logs)) / len(used)))
