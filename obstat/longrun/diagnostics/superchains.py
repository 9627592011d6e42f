"""The groups of chains that nested R-hat compares."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.native import Ints


def labels_of(given: Any, chains: int, draws: int) -> Ints:
    """Return the number of each chain's superchain, from a count or from labels."""
    if options.is_number(given):
        count = options.whole("superchains", given, 2)
        labels = np.arange(chains) * min(count, chains) // chains
    elif np.ndim(given) == 1 and len(given) == chains:
        labels = pd.factorize(pd.Series(list(given)), use_na_sentinel=False)[0]
        count = int(labels.max()) + 1
    else:
        wanted = (
            f"a number, or a label for each of the {options.plural(chains, 'chain')}"
        )
        raise options.refuse("superchains", wanted, given)
    if count < 2 or count > chains or np.ptp(np.bincount(labels)) or draws == count:
        raise ObstatError(
            f"`superchains`={options.show(given)} does not cut the "
            f"{options.plural(chains, 'chain')} into two or more groups of one size, "
            "each with several draws; pass groups that do"
        )
    return labels
