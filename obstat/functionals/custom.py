"""Any callable as a statistic: of arrays, of a frame, or of several samples."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import NumericFunction
from obstat.frames.sample import Needs, Sample
from obstat.functionals import user_code
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.user_code import as_estimate, call, name_of

_FOR_A_FRAME = (
    "to give a function a DataFrame, pass obstat.functionals.Custom(f, frame=True)"
)


@with_shared_docs
@dataclass(frozen=True)
class Custom(Estimator):
    """Any function of the rows; passing the function itself is the same.

    Parameters
    ----------
    function : callable
        ``f(y)`` for ``y ~ 1``, else ``f(y, X)``, on NumPy arrays. Several responses
        are the columns of ``y``, and ``X`` includes the intercept. It returns a
        number, a vector, or a dict, Series or named tuple of numbers.
    names : sequence of str, optional
        The names of the parameters.
    frame : bool
        Call ``f(rows)`` on a pandas DataFrame with all the data's columns, text
        included. A formula then only says which rows must be complete, and without
        one no row is dropped.

    See Also
    --------
    Estimator : The base class for a statistic of your own.

    Notes
    -----
    The function is called again on each batch or resample. Its intervals hold if its
    value is close to normal in large samples, which a maximum, for one, is not.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> import numpy as np, obstat
    >>> quartiles = obstat.functionals.Custom(
    ...     lambda y: np.percentile(y, [25, 75]), names=["lower", "upper"]
    ... )
    >>> obstat.ci(range(101), statistic=quartiles, method="OB-I").params.to_dict()
    {'lower': 25.0, 'upper': 75.0}
    >>> trial = {"arm": ["old", "new"] * 20, "spend": [1, 2, 3, 6] * 10}
    >>> means = obstat.functionals.Custom(
    ...     lambda rows: rows.groupby("arm")["spend"].mean(), frame=True
    ... )
    >>> obstat.bootstrap(trial, statistic=means, n_resamples=99, rng=0).params.to_dict()
    {'new': 4.0, 'old': 2.0}
    """

    calls_out = True

    function: NumericFunction
    names: Sequence[str] | None = None
    frame: bool = field(default=False, kw_only=True)
    takes_regressors = True

    def __post_init__(self) -> None:
        user_code.require_callable("function", self.function)
        options.flag("frame", self.frame)

    @property
    def label(self) -> str:
        """The statistic in words."""
        return f"statistic {name_of(self.function)}()"

    @property
    def needs(self) -> Needs:
        """The whole frame, if the function takes it."""
        return Needs(
            frame=bool(self.frame), on_refusal="" if self.frame else _FOR_A_FRAME
        )

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Hold on to the frame, if the function takes it."""
        if sample.frame is None:
            return self, sample
        return OfFrame(self, sample.frame.copy()), replace(sample, frame=None)

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Call the function."""
        try:
            returned = call(self.function, *user_code.arguments(sample), **self._axis)
        except Undefined as problem:
            if start is None and isinstance(problem.__cause__, _WRONG_INPUT):
                raise Undefined(problem.reason + _gets(sample)) from problem.__cause__
            raise
        usual = sample.y_names if sample.x is None else sample.x_names
        return as_estimate(self.function, returned, self.names, usual)

    @functools.cached_property
    def _axis(self) -> dict[str, int]:
        """The argument that a function written for SciPy cannot do without."""
        axis = user_code.parameters_of(self.function).get("axis")
        return {"axis": 0} if axis and axis.default is axis.empty else {}

    def _review_input(self, sample: Sample, notes: Notes) -> None:
        if self.frame:
            return
        axis = user_code.parameters_of(self.function).get("axis")
        if axis and axis.default is None and len(sample.y) > 1:
            notes.warn(
                f"`{name_of(self.function)}` gets the {len(sample.y):,} responses as "
                "one matrix, and pools them. For a value for each, pass a function "
                "that calls it with axis=0."
            )
        function = functools.partial(self.function, **self._axis)
        user_code.review_broadcast(function, sample, notes)


_WRONG_INPUT = (AttributeError, IndexError, TypeError, ValueError)


def _gets(sample: Sample) -> str:
    shapes = [array.shape for array in user_code.arguments(sample)]
    gets = f"y, an array of shape {shapes[0]}"
    gets += "".join(f", and X, one of shape {shape}" for shape in shapes[1:])
    return f" (it gets the rows themselves, and no indices: {gets}; {_FOR_A_FRAME})"


@dataclass(frozen=True, eq=False)
class OfFrame(Estimator):
    """A function of the rows of ``frame`` that the further input "row" picks.

    Each column or index level in ``labels`` is rebuilt from the further input of its
    key, which holds places among those labels.
    """

    custom: Custom
    frame: pd.DataFrame
    labels: Mapping[str, tuple[str, pd.Index]] = field(default_factory=dict)
    calls_out = True
    takes_regressors = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return self.custom.label

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return self.custom.shortest(sample)

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Call the function."""
        rows = self.frame.take(sample.extras["row"].astype(np.int64))
        for key, (name, labels) in self.labels.items():
            values = _labels_at(labels, sample.extras[key].astype(np.int64))
            if name in rows.columns:
                rows[name] = values.array
            if name in rows.index.names:
                levels = [
                    rows.index.get_level_values(j) for j in range(rows.index.nlevels)
                ]
                levels[rows.index.names.index(name)] = values.rename(name)
                rows.index = (
                    pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
                )
        # Row numbers that repeat would stop pandas from aligning columns.
        if rows.index.names == [None] and rows.index.dtype.kind in "iu":
            rows.index = pd.RangeIndex(len(rows))
        function = self.custom.function
        return as_estimate(function, call(function, rows), self.custom.names, ())


def _labels_at(labels: pd.Index, places: Any) -> pd.Index:
    """Return the labels at these places, or new ones of their kind if they run out."""
    if places.max() < len(labels):
        return labels.take(places)
    if labels.dtype.kind in "iuf":
        return pd.Index(places + labels.min().item())
    return pd.Index(places).astype(str)
