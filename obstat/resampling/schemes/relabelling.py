"""A new label for each copy of a cluster, so that grouping keeps them apart."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.execution.warning_capture import capture_warnings
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimator, Undefined
from obstat.functionals.custom import OfFrame
from obstat.native import Floats, Ints

# Each column that is tried costs two more fits.
_MOST_TRIED = 20


@dataclass(frozen=True, eq=False)
class LabelColumn:
    """A column of a sample in which each label belongs to one cluster.

    It is ``key`` of the sample's "y", "x" or "extras". ``codes`` gives each row's place
    among the sorted ``labels``.
    """

    part: str
    key: int | str
    name: str
    labels: Floats
    codes: Ints

    def written(self, sample: Sample, codes: Ints) -> Sample:
        """Return the sample with the labels at these places, or more of their kind."""
        enough = codes.max() < len(self.labels)
        values = self.labels[codes] if enough else self.labels[0] + codes
        if isinstance(self.key, str):
            return replace(sample, extras={**sample.extras, self.key: values})
        if self.part == "y":
            return replace(
                sample, y=(*sample.y[: self.key], values, *sample.y[self.key + 1 :])
            )
        assert sample.x is not None
        x = sample.x.copy()
        x[:, self.key] = values
        return replace(sample, x=x)

    def relabelled(self, resample: Sample, rows: Ints, copy: Ints) -> Sample:
        """Give each ``copy`` of a cluster, among these rows, labels of its own."""
        pairs = copy * len(self.labels) + self.codes[rows]
        return self.written(resample, np.unique(pairs, return_inverse=True)[1])


def find(
    statistic: Estimator,
    sample: Sample,
    cluster: Ints,
    named: Sequence[str],
    notes: Notes,
) -> tuple[Estimator, Sample, tuple[LabelColumn, ...]]:
    """Return the statistic and the sample, and the columns to relabel in resamples.

    ``cluster`` numbers each row's cluster, and ``named`` are the columns behind it.
    """
    found = [
        column
        for key in statistic.needs.labels
        if (column := _nested("extras", key, key, sample.extras[key], cluster))
    ]
    if isinstance(statistic, OfFrame):
        tried = _in_frame(statistic, sample, cluster, named)
    elif statistic.calls_out or not type(statistic).__module__.startswith("obstat."):
        tried = _in_arrays(sample, cluster, named)
    else:
        tried = []
    for column, labels in tried[:_MOST_TRIED]:
        candidate = statistic
        rows = sample
        if isinstance(statistic, OfFrame):
            added = {**statistic.labels, str(column.key): (column.name, labels)}
            candidate = replace(statistic, labels=added)
            rows = column.written(sample, column.codes)
        if _only_groups_by(candidate, rows, column):
            statistic = candidate
            sample = rows
            found.append(column)
        elif column.name in named and not statistic.needs.labels:
            notes.add(
                f"The {statistic.label} depends on the values of `{column.name}`, so a "
                "cluster that is drawn twice keeps its value. Grouping by it would "
                "merge the copies; to group, use a second column of the same labels."
            )
    if any(
        column.name in named or column.key in statistic.needs.labels for column in found
    ):
        notes.add("Each copy of a cluster in a resample has a label of its own.")
    return statistic, sample, tuple(found)


def _nested(
    part: str, key: int | str, name: str, values: Floats, cluster: Ints
) -> LabelColumn | None:
    labels, first, codes = np.unique(values, return_index=True, return_inverse=True)
    if np.array_equal(cluster[first][codes], cluster):
        return LabelColumn(part, key, name, labels, codes)
    return None


def _in_arrays(
    sample: Sample, cluster: Ints, named: Sequence[str]
) -> list[tuple[LabelColumn, pd.Index]]:
    x = () if sample.x is None else sample.x.T
    columns = [
        _nested(part, j, name, values, cluster)
        for part, names, arrays in (
            ("x", sample.x_names, x),
            ("y", sample.y_names, sample.y),
        )
        for j, (name, values) in enumerate(zip(names, arrays, strict=True))
        if name in named or not (values % 1).any()
    ]
    return _likeliest([(c, pd.Index([])) for c in columns if c], named)


def _in_frame(
    statistic: OfFrame, sample: Sample, cluster: Ints, named: Sequence[str]
) -> list[tuple[LabelColumn, pd.Index]]:
    frame = statistic.frame.take(sample.extras["row"].astype(np.int64))
    out = []
    for name, values in _columns_and_levels(frame):
        if values.hasnans or (
            values.dtype.kind == "f" and name not in named and (values % 1).any()
        ):
            continue
        with contextlib.suppress(TypeError):  # lists and the like are no labels
            codes, labels = pd.factorize(values, sort=True)
            if column := _nested("extras", f"label {name}", name, codes * 1.0, cluster):
                out.append((column, pd.Index(labels)))
    return _likeliest(out, named)


def _columns_and_levels(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    for name in frame.columns[~frame.columns.duplicated(keep=False)]:
        yield name, frame[name]
    for name in frame.index.names:
        if isinstance(name, str) and name not in frame.columns:
            yield name, frame.index.get_level_values(name).to_series()


def _likeliest(
    columns: list[tuple[LabelColumn, pd.Index]], named: Sequence[str]
) -> list[tuple[LabelColumn, pd.Index]]:
    """Put the clusters' own columns first, and drop those with a value for each row."""
    return sorted(
        (
            p
            for p in columns
            if p[0].name in named or len(p[0].labels) < len(p[0].codes)
        ),
        key=lambda pair: (pair[0].name not in named, len(pair[0].labels)),
    )


def _only_groups_by(statistic: Estimator, sample: Sample, column: LabelColumn) -> bool:
    """Tell whether other labels, in another order, leave the estimate as it is."""
    rows = np.flatnonzero(column.codes > 0)
    some = sample.resampled(rows)
    shuffled = np.random.default_rng(0).permutation(len(column.labels) - 1)
    with np.errstate(all="ignore"), capture_warnings():
        try:
            other = statistic.estimate(
                column.written(some, shuffled[column.codes[rows] - 1])
            ).value
            own = statistic.estimate(some).value
            if not np.isfinite(own).all():
                # It needs the first label to occur, as numpy.bincount makes it.
                own = statistic.estimate(
                    column.written(some, column.codes[rows] - 1)
                ).value
        except Undefined:
            return False
    return own.shape == other.shape and np.allclose(
        own, other, 1e-7, 1e-12 * np.abs(own).max()
    )
