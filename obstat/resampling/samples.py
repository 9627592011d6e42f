"""A tuple of samples, as SciPy takes, as a table, a statistic and strata."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import arrays, columns, foreign
from obstat.frames.reading import read_series
from obstat.frames.sample import Needs, Sample
from obstat.functionals import user_code
from obstat.functionals.base import Estimate, Estimator, Functional, Undefined
from obstat.functionals.custom import Custom
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.pairs import (
    Correlation,
    GroupRatio,
    MannWhitney,
    Ratio,
)
from obstat.functionals.statistics.ranks import AUC, Spearman

MAX_SAMPLES = 50
_INDEPENDENT_SCHEMES = ("iid", "bayesian", "residual")


def given(formula: Any, data: Any, paired: Any, notes: Notes) -> Sequence[Any] | None:
    """Return the samples, if that is what was passed."""
    alone = (
        None
        if isinstance(formula, str) or (formula is not None and data is not None)
        else (formula if data is None else data)
    )
    lengths = arrays.lengths_of_parts(alone)
    if paired is not None:
        options.flag("paired", paired)
        if lengths is None:
            raise ObstatError(
                "`paired` applies to a tuple of samples, as in bootstrap((a, b), "
                "paired=True); drop it, since the columns of a table are always drawn "
                "together"
            )
    elif lengths is None or not (
        len(set(lengths)) > 1 or arrays.are_samples(alone, Notes())
    ):
        return None
    assert alone is not None
    if len(alone) > MAX_SAMPLES and not paired:
        raise ObstatError(
            f"there are {len(alone):,} samples and the limit is {MAX_SAMPLES}; stack "
            "them in a frame, and pass their labels as `strata`"
        )
    if len(alone) > 1 and not paired:
        hint = "; if their rows belong together, pass paired=True" * (
            len(set(lengths)) == 1
        )
        notes.add(f"The {len(alone)} samples are resampled independently{hint}.")
    return alone


@dataclass(frozen=True, eq=False)
class OfSamples(Estimator):
    """A function of one array for each sample.

    The further input "row" has places in the ``samples``. Unless they are paired, the
    further input "sample" says in which.
    """

    custom: Custom
    samples: tuple[np.ndarray, ...]
    calls_out = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return self.custom.label

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Call the function."""
        rows = sample.extras["row"].astype(np.int64)
        which = sample.extras.get("sample")
        drawn = [
            values.take(rows if which is None else rows[which == j], axis=0)
            for j, values in enumerate(self.samples)
        ]
        function = self.custom.function
        try:
            returned = user_code.call(function, *drawn, **self._axis)
        except Undefined as problem:
            gets = f" (it gets {len(drawn)} arrays, one for each sample)" * (
                start is None
            )
            raise Undefined(problem.reason + gets) from problem.__cause__
        return user_code.as_estimate(function, returned, self.custom.names, ())

    @functools.cached_property
    def _axis(self) -> dict[str, int]:
        axis = user_code.parameters_of(self.custom.function).get("axis")
        wanted = axis and (
            axis.default is axis.empty or any(s.ndim > 1 for s in self.samples)
        )
        return {"axis": 0} if wanted else {}


@dataclass(frozen=True, eq=False)
class EachSample(Estimator):
    """A statistic of one series, on each of the samples that are stacked in it."""

    statistic: Functional
    names: tuple[str, ...]

    @property
    def label(self) -> str:
        """The statistic in words."""
        return self.statistic.label

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that the parameters can take."""
        return getattr(self.statistic, "bounds", super().bounds)

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the statistic of each sample in turn."""
        names = []
        values = []
        for j, name in enumerate(self.names):
            rows = sample.resampled(np.flatnonzero(sample.extras["sample"] == j))
            if not len(rows):
                raise Undefined(f"`{name}` has no rows")
            statistic, rows = self.statistic.prepare(
                replace(rows, y_names=(name,), extras={})
            )
            own = statistic.estimate(rows)
            names += [n if name in n else f"{name}: {n}" for n in own.names]
            values.append(own.value)
        return Estimate(tuple(names), np.concatenate(values))


@dataclass(frozen=True, eq=False)
class StackedMannWhitney(Estimator):
    """The Mann-Whitney probability of two stacked samples, under their names."""

    name: str
    label = MannWhitney.label
    bounds = MannWhitney.bounds
    takes_regressors = True

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the share of pairs in which the first sample is the larger."""
        return replace(MannWhitney().estimate(sample), names=(self.name,))

    def reduction(self, sample: Sample) -> Reduction:
        """Return the form in which C computes it on resamples."""
        return MannWhitney().reduction(sample)


def paired_rows(
    samples: Sequence[Any], functional: Functional, needs: Needs
) -> tuple[Any, Functional, Needs]:
    """Return the table of paired samples, with the statistic and what it needs."""
    if not _is_function(functional) or (len(samples) == 1 and np.ndim(samples[0]) < 2):
        return arrays.side_by_side(samples), functional, needs
    assert isinstance(functional, Custom)
    held = tuple(map(_as_array, samples))
    table = arrays.side_by_side([_summary(values) for values in held])
    needs = replace(needs, numbers={"row": np.arange(len(held[0]))})
    return table, OfSamples(functional, held), needs


def stacked_rows(
    samples: Sequence[Any],
    functional: Functional,
    scheme: str,
    missing: str,
    notes: Notes,
    **others: Any,
) -> tuple[Functional, Sample]:
    """Return independent samples one under another, as strata, with their statistic."""
    _check_independent(functional, scheme, others)
    names = arrays.sample_names(samples)
    held = tuple(map(_as_array, samples)) if _is_function(functional) else ()
    parts = []
    for name, values in zip(
        names, map(_summary, held) if held else samples, strict=True
    ):
        if np.ndim(values) != 1:
            raise ObstatError(
                f"the sample `{name}` has shape {np.shape(values)}, and the "
                f"{functional.label} takes a vector for each; pass a function instead"
            )
        own = Notes()
        needs = Needs({"row": np.arange(len(values))})
        values = values.to_numpy() if isinstance(values, pd.Index) else values
        parts.append(
            read_series(
                {name: values},
                None,
                time=None,
                missing=missing,
                notes=own,
                needs=needs,
                ordered=False,
            )
        )
        notes.gather({name: own})
    which = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    extras = {
        "row": np.concatenate([part.extras["row"] for part in parts]),
        "sample": which * 1.0,
    }
    groups = pd.Categorical.from_codes(which, names)
    sample = Sample(
        (np.concatenate([part.y[0] for part in parts]),),
        ("y",),
        None,
        None,
        (),
        pd.RangeIndex(len(which)),
        extras,
        {},
        groups={"strata": groups},
    )
    if isinstance(functional, Custom):
        return OfSamples(functional, held), sample
    if type(functional) is Mean:
        dummies = np.eye(len(names))[which]
        return functional, replace(
            sample, x=dummies, x_names=tuple(names), x_terms=(0,) * len(names)
        )
    if not isinstance(functional, Ratio | MannWhitney):
        return EachSample(functional, tuple(names)), sample
    if len(names) != 2:
        raise ObstatError(
            f"the {functional.label} takes two samples, not {len(names)}; pass two at "
            "a time"
        )
    first = (which == 0) * 1.0
    if isinstance(functional, MannWhitney):
        name = "P({} > {})".format(*names)
        return StackedMannWhitney(name), replace(
            sample, x=first[:, None], x_names=(names[0],)
        )
    series = [
        column
        for share in (1 - first, first)
        for column in (sample.y[0] * share, share)
    ]
    labels = [label for name in names[::-1] for label in (name, f"rows[{name}]")]
    return GroupRatio(), sample.with_responses(series, labels)


def _is_function(functional: Functional) -> bool:
    return isinstance(functional, Custom) and not functional.frame


def _check_independent(
    functional: Functional, scheme: str, others: dict[str, Any]
) -> None:
    asked = [f"`{name}`" for name, value in others.items() if value is not None]
    asked += [f"scheme={scheme!r}"] * (scheme not in _INDEPENDENT_SCHEMES)
    needs = functional.needs
    if (
        isinstance(functional, Correlation | AUC | Spearman)
        or functional.reads_order
        or needs.frame
        or needs.numbers
        or needs.labels
        or needs.expand
    ):
        asked.append(f"the {functional.label}")
    if asked:
        raise ObstatError(
            f"{asked[0]} needs one set of rows, and the samples in a tuple are "
            "independent; pass paired=True if their rows belong together, or else "
            "stack them in a frame"
        )


def _as_array(sample: Any) -> np.ndarray:
    """Copy a sample in its own type; numbers with gaps become floats with NaN."""
    values = foreign.as_vector(sample)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    try:
        array = np.array(values)
    except ValueError as error:
        raise ObstatError(
            f"a sample cannot be read as an array ({error}); give its rows one length"
        ) from None
    if array.dtype == object and array.ndim == 1:
        series = pd.Series(array)
        if columns.kind_of(series) == "number":
            return columns.as_numbers(series, "sample")
    return array


def _summary(values: np.ndarray) -> np.ndarray:
    """Return a number for each row, or NaN: it shows gaps, and guides block lengths."""
    rows = values.reshape(len(values), -1 if len(values) else 1)
    if values.dtype.kind in "biuf":
        return rows.mean(axis=1)
    return np.where(pd.isna(rows).any(axis=1), np.nan, 0.0)
