"""From chains and options to a long-run covariance, with what that says of them."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import listing, plural
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.variance.autoregression import AutoregressiveFit, mean_lags
from obstat.longrun.variance.bookkeeping import bookkeeping
from obstat.longrun.variance.chains import Chains
from obstat.longrun.variance.estimators import VarianceEstimator
from obstat.longrun.variance.joint import (
    MAX_JOINT,
    JointEstimate,
    MatrixEstimates,
    WideEstimates,
    lugsail,
)
from obstat.native import Floats, Ints

LEAST_DRAWS = 10
# An automatic size leaves this many batches, and lets lugsail take a third of it.
_LEAST_BATCHES = 10
_LEAST_AUTOMATIC = 3
_LEAST_FOR_AREAS = 30


@dataclass(frozen=True, eq=False)
class Analysis:
    """``iact`` is each column's long-run variance over its variance.

    ``size`` counts values, and ``short`` is lugsail's other size, or 0. ``ignored``
    marks the columns that had no say in those or in the multivariate ESS. Wide draws
    have no ``joint`` estimate until `joint_of` is asked.
    """

    estimator: VarianceEstimator
    iact: Floats
    size: int
    short: int
    batches: int
    df: float
    ignored: np.ndarray
    joint: JointEstimate | None

    def joint_of(self, chains: Chains, names: tuple[str, ...]) -> JointEstimate:
        """Return the long-run covariance matrix of wide draws."""
        sizes = [self.size, self.short] if self.short else [self.size]
        found = MatrixEstimates(chains, self.estimator, sizes, self.ignored)
        return found.estimate(bool(self.short), names, Notes())

    def covariance_among(self, chains: Chains, columns: Ints) -> Floats:
        """Return part of that matrix."""
        part = chains.among(columns)
        long = self.estimator(part, self.size) * np.outer(part.varying, part.varying)
        if not self.short:
            return long
        if len(chains.centre) <= MAX_JOINT:
            short = self.estimator(part, self.short) * (long != 0)
            return lugsail(long, short, self.ignored[columns])
        # Each variance was corrected alone, so the plain correlations stand.
        scale = np.sqrt(self.iact[columns] / np.maximum(np.diag(long), 1e-300))
        return long * np.outer(scale, scale)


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
    estimator = settings.estimator
    varying = chains.varying
    counted = varying & ~ignored
    size, capped = _batch_size(chains, counted, settings, notes)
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
    kind = WideEstimates if chains.is_wide else MatrixEstimates
    found = kind(chains, estimator, sizes, ignored)
    if estimator.method == "tukey" and found.is_negative():
        notes.add("Tukey's window gave a negative variance, so Bartlett's is used.")
        estimator = VarianceEstimator("bartlett")
        found = kind(chains, estimator, sizes, ignored)
    short = sizes[1] if len(sizes) > 1 and found.takes_lugsail() else 0
    if len(sizes) > 1 and not short:
        notes.add("Lugsail's estimate was not positive definite, so it is not used.")
    df = estimator.df(chains.lengths, size, short)
    batches = estimator.batches(chains.lengths, size)
    iact = found.iact(bool(short))
    _review(iact, counted, names, capped, notes)
    joint = None
    if isinstance(found, MatrixEstimates):
        joint = found.estimate(bool(short), names, notes)
    return Analysis(estimator, iact, size, short, batches, df, ignored, joint)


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
    given = settings.batch_size
    method = settings.estimator.method
    total = chains.total
    shortest = min(chains.lengths)
    if given == "auto":
        lags = mean_lags(chains, counted)
        longest, longest_positive = (
            AutoregressiveFit(1, lag.max(initial=0)).batch_size(total, method)
            for lag in (np.abs(lags), lags)
        )
        most = min(
            shortest, max(total // _LEAST_BATCHES, settings.estimator.least_size)
        )
        least = _LEAST_FOR_AREAS if method == "area" else _LEAST_AUTOMATIC
        size = min(max(least, int(longest)), most)
        capped = longest_positive > most + 1
        if size >= settings.estimator.least_size:
            source = "the slowest column" if len(lags) > 1 else "the draws"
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


def _review(
    iact: Floats,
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
    flat = [names[j] for j in np.flatnonzero(varying & (iact < 1e-20))]
    if flat:
        notes.warn(
            f"The batches agree exactly on {listing(flat)}, as in an exact cycle, so "
            "the error is next to zero; try another `batch_size`."
        )
