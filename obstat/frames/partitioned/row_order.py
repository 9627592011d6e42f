"""Whether the steps that made a Dask frame kept its rows in order.

This reads Dask's expression tree, whose class names it does not promise to keep;
tests/distributed/test_row_order.py checks each against what Dask then does.
"""

import re
from typing import Any

_SORTS = {"SortValues", "SetIndex"}
_SHUFFLES = {
    "ShuffleBase": "a shuffle",
    "GroupByApply": "a groupby",
    "DropDuplicates": "drop_duplicates()",
    "Sample": "sample()",
}


def lost_in(frame: Any) -> str:
    """Return the last step that reordered the rows, unless they were sorted since."""
    pending = [getattr(frame, "expr", None)]
    seen = set()
    while pending:
        step = pending.pop()
        # A single number, such as a mean, has no rows to reorder.
        if step is None or id(step) in seen or not getattr(step, "ndim", 1):
            continue
        seen.add(id(step))
        kinds = {kind.__name__ for kind in type(step).__mro__}
        if kinds & _SORTS:
            continue
        if found := kinds & _SHUFFLES.keys():
            return _SHUFFLES[found.pop()]
        if "Merge" in kinds and not _keeps_order(step):
            return "a merge"
        if "FromGraph" in kinds and re.search("merge|join|shuffle", str(step._name)):
            return "a merge or a shuffle"  # persist() leaves only the last steps' names
        pending += [step.left] if "Merge" in kinds else step.dependencies()
    return ""


def _keeps_order(merge: Any) -> bool:
    """Tell whether each partition on the left is merged where it stands."""
    if merge.how not in ("left", "inner", "leftsemi"):
        return bool(merge.left_index and merge.right_index and merge.known_divisions)
    return bool(merge.right.npartitions == 1 or merge.known_divisions)
