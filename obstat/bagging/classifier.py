"""Block bagging as a scikit-learn estimator."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from obstat.bagging import column_blocks, fitting, reading, settings
from obstat.bagging.ensemble import EnsemblePlan
from obstat.bagging.scoring import HeldOutErrors
from obstat.errors import ObstatError
from obstat.execution.threads import run_in_thread
from obstat.frames.arguments import estimators, options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Data, Priors, Seed, SklearnEstimator, Splitter
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula.design_info import require_columns
from obstat.native import Floats


@with_shared_docs
class BlockBaggingClassifier(ClassifierMixin, BaseEstimator):
    """Bagging in which each block of columns is resampled on its own, within classes.

    One block is ordinary bagging, and one a column treats the columns as independent.
    With many more columns than rows, a number between often does better than either.

    Parameters
    ----------
    classifier : estimator, optional
        Any scikit-learn classifier. By default L1 logistic regression with C = 1, on
        standardised columns.
    blocks : "cv", int or list of int
        The number of blocks. With "cv" or a list, the one of least cross-validated
        error; "cv" tries seven from 1 to the number of columns.
    n_resamples : int
        The number of members, which vote.
    order : {None, "cluster"}
        Cut the columns in their given order, or after hierarchical clustering of
        their correlations within the classes.
    remnant : {"random", "last", "spread", "own"}
        Move the cuts by a random amount in each resample. Or fix them, and give the
        columns left over to the last block, one to each block, or a block of their own.
    priors : "uniform", dict or array, optional
        The probability of each class, which sets its share of each resample and its
        weight in the error. By default its share of the rows.
    folds : int, "loo" or splitter
        Stratified K-fold or leave-one-out cross-validation, or a scikit-learn splitter.
    feature_groups : list, optional
        A label for each column. Columns with one label stay in one block.
    n_jobs : int, optional
        The number of joblib workers. It never changes the result.
    random_state : optional
        A seed, a ``RandomState`` or a ``Generator``. It seeds each member too.
    %(progress)s

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted. The members know them by their place here.
    n_blocks_ : int
        The number of blocks used.
    cv_error_ : Series
        The cross-validated error for each number of blocks; empty if none was needed.
    estimators_ : list
        The fitted members.
    order_ : ndarray
        The places of the columns, in the order in which they were cut.

    See Also
    --------
    bag : The same from a formula, with intervals for the error rates.
    sklearn.ensemble.BaggingClassifier : Bagging of whole rows.

    Notes
    -----
    Only neighbouring columns share a block, so their order matters. Where it has no
    meaning, pass ``order="cluster"``.

    References
    ----------
    .. [1] %(Walter2019)s
    .. [2] %(Breiman1996)s

    Examples
    --------
    >>> import obstat
    >>> data = obstat.datasets.correlated_classes(300, p=100)
    >>> X, y = data.drop(columns="label"), data["label"]
    >>> model = obstat.BlockBaggingClassifier(blocks=10, random_state=0)
    >>> model.fit(X[:100], y[:100]).score(X[100:], y[100:]) > 0.85
    True
    """

    def __init__(
        self,
        classifier: SklearnEstimator | None = None,
        *,
        blocks: int | str | Sequence[int] = "cv",
        n_resamples: int = 60,
        order: str | None = None,
        remnant: str = "random",
        priors: Priors | None = None,
        folds: int | str | Splitter | None = 5,
        feature_groups: Sequence[Hashable] | ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: Seed | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.classifier = classifier
        self.blocks = blocks
        self.n_resamples = n_resamples
        self.order = order
        self.remnant = remnant
        self.priors = priors
        self.folds = folds
        self.feature_groups = feature_groups
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(
        self, X: Data, y: ArrayLike, groups: ArrayLike | None = None
    ) -> BlockBaggingClassifier:
        """Choose the number of blocks if asked, and fit the members.

        Parameters
        ----------
        X : array or DataFrame
            Finite numbers, one row a case.
        y : array
            The class of each row.
        groups : array, optional
            The cluster of each row. Folds keep clusters whole, as ``GroupKFold`` does.
        """
        return self._fit(X, y, False, (), groups)

    def _fit(
        self,
        X: Any,
        y: Any,
        always_score: bool,
        columns: Sequence[str] = (),
        groups: Any = None,
    ) -> BlockBaggingClassifier:
        work = options.work(self.n_jobs, self.progress)
        reading.check_numbers(X, "X")
        reading.check_labels(y, "y")
        with _as_our_error():
            x, y = validate_data(self, X, y, dtype=np.float64)
            check_classification_targets(y)
            classes, labels = np.unique(column_or_1d(y), return_inverse=True)
        names = classes.tolist()
        settings.check_classes(names, "y", len(x))
        columns = tuple(getattr(self, "feature_names_in_", columns))
        plan = replace(self._plan(x.shape[1], names), names=columns)
        allowed = settings.candidates(self.blocks, plan.unit_of)
        # A choice is always shown beside ordinary bagging and independent columns.
        grid = allowed if always_score else []
        if len(allowed) > 1:
            grid = sorted({1, *allowed, plan.units})
        fits = plan.n_resamples
        scores = None
        blocks = allowed[0]
        clusters = settings.clusters(groups, len(x))
        if grid:
            fold = settings.fold_of(
                self.folds, x, labels, names, plan.seed[0], clusters
            )
            fits *= 1 + len(grid) * (int(fold.max()) + 1)
        settings.check_cost(
            fits, len(names) * max(plan.n_resamples * x.shape[1], len(grid) * len(x))
        )
        # The user's classifier stays on the user's thread.
        entries = x.size if self.classifier is None else 0
        with work.counting(fits, " fits"):
            if grid:
                votes = run_in_thread(
                    lambda: fitting.held_out_votes(plan, x, labels, fold, grid, work),
                    entries,
                )
                scores = HeldOutErrors.of(grid, votes, labels, plan.priors, clusters)
                blocks = scores.best(allowed)
            order = run_in_thread(lambda: plan.order(x, labels), x.size)
            self._voters = run_in_thread(
                lambda: fitting.fit(plan, x, labels, order, blocks, work), entries
            )
        self._scores = scores
        self.classes_ = classes
        self.n_blocks_ = blocks
        self.estimators_ = list(map(estimators.unwrapped, self._voters.members))
        self.order_ = np.argsort(np.argsort(order)[plan.unit_of], kind="stable")
        errors = np.empty(0) if scores is None else scores.errors
        self.cv_error_ = pd.Series(
            errors, pd.Index(grid, np.int64, name="blocks"), float, "error"
        )
        return self

    def predict_proba(self, X: Data) -> Floats:
        """Return the share of the members that vote for each of ``classes_``.

        Parameters
        ----------
        X : array or DataFrame
            A frame's columns are matched by name, if those fitted had names.
        """
        check_is_fitted(self, "classes_")
        if hasattr(self, "feature_names_in_") and hasattr(X, "columns"):
            table = as_table(X)
            names = self.feature_names_in_.tolist()
            require_columns(table, names)
            X = _picked(table, names)
        reading.check_numbers(X, "X")
        with _as_our_error():
            x = validate_data(self, X, dtype=np.float64, reset=False)
        return self._voters.votes(x) / len(self.estimators_)

    def predict(self, X: Data) -> np.ndarray:
        """Return the class with the most votes; a tie goes to the first.

        Parameters
        ----------
        X : array or DataFrame
            As for `predict_proba`.
        """
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def _plan(self, width: int, classes: list[Any]) -> EnsemblePlan:
        if self.order is not None:
            options.choice("order", self.order, ("cluster",), "None")
        state = self.random_state
        if isinstance(state, np.random.RandomState):
            state = state.randint(2**31, size=4)
        seed = options.generator(state, "random_state").integers(2**63, size=2).tolist()
        return EnsemblePlan(
            settings.classifier(self.classifier),
            settings.resamples(self.n_resamples),
            options.choice("remnant", self.remnant, column_blocks.REMNANTS),
            self.order is not None,
            settings.units(self.feature_groups, width),
            settings.priors(self.priors, classes),
            tuple(seed),
        )


def _picked(table: Table, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(table.matrix(names), table.index, names, copy=False)


class _WrongType(ObstatError, TypeError):
    """Bad input for which scikit-learn's callers expect a TypeError."""


@contextlib.contextmanager
def _as_our_error() -> Iterator[None]:
    """Keep scikit-learn's own words, which its tools and users know."""
    try:
        yield
    except ValueError as error:
        raise ObstatError(str(error)) from None
    except TypeError as error:
        raise _WrongType(str(error)) from None
