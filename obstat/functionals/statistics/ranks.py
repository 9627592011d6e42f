"""Statistics of ranks: the area under the ROC curve, and Spearman's correlation."""

import itertools
from dataclasses import dataclass

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments.options import listing
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.reductions.joined import JoinedReduction
from obstat.functionals.reductions.spearman import SpearmanReduction, centred_ranks
from obstat.functionals.reductions.wins import MannWhitneyReduction
from obstat.functionals.statistics.pairs import as_responses

_MOST_SERIES = 50


@dataclass(frozen=True)
class AUC(Estimator):
    """The area under the ROC curve of each score; ties count half.

    Write ``outcome ~ score``, with an outcome of 0 and 1. With ``outcome ~ a + b``,
    ``t_test("a - b")`` gives the paired difference of two models' areas.

    See Also
    --------
    MannWhitney : The same probability, for two series or two groups.

    Notes
    -----
    It is the probability that a row with outcome 1 has a higher score than a row with
    outcome 0, and equals scikit-learn's ``roc_auc_score``.

    References
    ----------
    .. [1] Hanley, J. A. and McNeil, B. J. (1982). The meaning and use of the area under
       a receiver operating characteristic (ROC) curve. Radiology 143.

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import spector
    >>> data = spector.load_pandas().data
    >>> obstat.bootstrap("GRADE ~ GPA + TUCE", data, statistic="auc").params.round(2)
    GPA     0.79
    TUCE    0.67
    dtype: float64
    """

    label = "area under the ROC curve"
    bounds = (0.0, 1.0)

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Put the outcome first, and the scores after it."""
        rows = as_responses(sample, self.label, _MOST_SERIES)
        for place in (0, len(rows.y) - 1):
            if np.isin(rows.y[place], (0, 1)).all():
                order = [place, *(j for j in range(len(rows.y)) if j != place)]
                return self, rows.with_responses(
                    [rows.y[j] for j in order], [rows.y_names[j] for j in order]
                )
        name = rows.y_names[0]
        raise ObstatError(
            f"the outcome `{name}` must be 0 and 1, but holds "
            f"{listing(np.unique(rows.y[0]).tolist())}; write 'I({name} == value) ~ "
            "score'"
        )

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return each score's area."""
        outcome, *scores = sample.y
        if not (others := len(outcome) - outcome.sum()) or not outcome.any():
            raise Undefined(f"`{sample.y_names[0]}` is always {outcome[0]:g}")
        sums = np.array([centred_ranks(score) @ outcome for score in scores])
        return Estimate(
            sample.y_names[1:], 0.5 + sums * len(outcome) / (others * outcome.sum())
        )

    def reduction(self, sample: Sample) -> JoinedReduction:
        """Return the form in which C computes it on resamples."""
        sides = sample.y[0].astype(np.int64)
        rows = np.arange(len(sample))
        return JoinedReduction(
            [MannWhitneyReduction(score, sides, rows) for score in sample.y[1:]]
        )


@dataclass(frozen=True)
class Spearman(Estimator):
    """Spearman's rank correlation of each pair of series; ties share their ranks.

    See Also
    --------
    Correlation : Pearson's correlation.

    Notes
    -----
    Each resample or batch is ranked anew. The estimate equals SciPy's ``spearmanr``.

    References
    ----------
    .. [1] Spearman, C. (1904). The proof and measurement of association between two
       things. The American Journal of Psychology 15.

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import engel
    >>> data = engel.load_pandas().data
    >>> obstat.bootstrap("foodexp ~ income", data, statistic="spearman").params.round(2)
    spearman(foodexp, income)    0.94
    dtype: float64
    """

    label = "rank correlation"
    bounds = (-1.0, 1.0)

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Find the series."""
        return self, as_responses(sample, self.label, _MOST_SERIES)

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the correlation of each pair."""
        ranks = np.array([*map(centred_ranks, sample.y)])
        for name, row in zip(sample.y_names, ranks, strict=True):
            if not row.any():
                raise Undefined(f"`{name}` is constant")
        names = tuple(
            f"spearman({a}, {b})" for a, b in itertools.combinations(sample.y_names, 2)
        )
        return Estimate(names, np.corrcoef(ranks)[np.triu_indices(len(ranks), 1)])

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return 5

    def reduction(self, sample: Sample) -> JoinedReduction:
        """Return the form in which C computes it on resamples."""
        return JoinedReduction(
            [SpearmanReduction(*pair) for pair in itertools.combinations(sample.y, 2)]
        )
