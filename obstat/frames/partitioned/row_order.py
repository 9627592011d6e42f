"""Whether the steps that made a Dask frame are known to keep its rows in order.

This reads Dask's expression tree, whose class names it does not promise to keep;
tests/distributed/test_row_order.py checks each against what Dask then does. A step
that is not listed here is taken to lose the order.
"""

import re
from typing import Any

_SORTS = {"SortValues", "SetIndex", "ResampleReduction"}
_KEEPS = {
    "Blockwise",
    "CumulativeAggregations",
    "GroupByCumulative",
    "Head",
    "MaybeAlignPartitions",
    "Repartition",
    "ResolveOverlappingDivisions",
    "RollingReduction",
    "Tail",
    "_DelayedExpr",
}
_NAMES = {
    "ShuffleBase": "a shuffle",
    "DropDuplicates": "drop_duplicates()",
    "Sample": "sample()",
    "Merge": "a merge",
    "FromGraph": "persist()",
}
_LOOKUPS = {"Isin", "Map", "MapAlign"}
_GROUPBYS = {"GroupByApply", "GroupByApplyConcatApply", "GroupByReduction"}
# persist() leaves only the names of the last steps.
_READS = re.compile(r"read|from|timeseries|to_string_dtype")
_REORDERS = re.compile(r"merge(?!asof)|join|shuffle|(?<!re)sample|interleaved")


def lost_in(frame: Any) -> str:
    """Return the last step that may have reordered the rows, unless sorted since."""
    pending = [getattr(frame, "expr", None)]
    seen = set()
    while pending:
        step = pending.pop()
        # A single number, such as a mean, has no rows to reorder.
        if step is None or id(step) in seen or not getattr(step, "ndim", 1):
            continue
        seen.add(id(step))
        kinds = {kind.__name__ for kind in type(step).__mro__}
        if kinds & _SORTS or (kinds & _GROUPBYS and getattr(step, "sort", False)):
            continue
        if not _keeps_order(step, kinds):
            other = "a groupby" if kinds & _GROUPBYS else type(step).__name__
            return next((_NAMES[kind] for kind in kinds & _NAMES.keys()), other)
        pending += _sources(step, kinds)
    return ""


def _keeps_order(step: Any, kinds: set[str]) -> bool:
    if "Merge" in kinds:
        return "MergeAsof" in kinds or _merges_in_place(step)
    if "FromGraph" in kinds:
        name = str(step._name)
        is_known = step.known_divisions or _READS.match(name)
        return bool(is_known) and not _REORDERS.search(name)
    if "Concat" in kinds:
        return step.axis == 1 or not step.interleave_partitions
    if "Partitions" in kinds:
        return list(step.partitions) == sorted(step.partitions)
    return bool(kinds & _KEEPS) and "Sample" not in kinds


def _merges_in_place(merge: Any) -> bool:
    """Tell whether each partition on the left is merged where it stands."""
    if merge.how not in ("left", "inner", "leftsemi"):
        return bool(merge.left_index and merge.right_index and merge.known_divisions)
    # A groupby claims one partition until it is optimised.
    return bool(merge.known_divisions or merge.right.optimize().npartitions == 1)


def _sources(step: Any, kinds: set[str]) -> list[Any]:
    """Return the steps whose rows this one passes on, and not those it looks up."""
    if "Merge" in kinds:
        return [step.left]
    if "IO" in kinds:
        return []
    return list(step.dependencies()[: 1 if kinds & _LOOKUPS else None])
