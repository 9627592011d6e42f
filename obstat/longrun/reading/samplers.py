"""The shapes in which samplers hand over several chains."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import arrays, misread
from obstat.frames.data.table import as_table
from obstat.frames.partitioned.worker import MAX_CHAINS
from obstat.longrun.reading import axes
from obstat.longrun.variance.chains import NARROW
from obstat.native import Ints

_CHAIN_DIMENSIONS = ("chain", "chains", "walker", "walkers")

# So many entries are worth the search for those that a formula leaves out.
_MANY_ENTRIES = 1 << 20


class Stacked(NamedTuple):
    """The chains one under another, and each row's chain if there are several.

    ``axis`` is the one that ran over the chains in the user's arrays. If the draws
    were sorted, ``order`` has the place that each had.
    """

    table: Any
    labels: np.ndarray | None
    axis: int | None = 0
    order: Ints | None = None

    def per_row(self, option: str, values: Any) -> Any:
        """Return a value for each draw of each chain in the order of the rows."""
        if self.order is not None and np.shape(values) == self.order.shape:
            return np.asarray(values)[self.order]
        if (
            named := _by_dimension(_by_draw(values), f"`{option}`", "auto")
        ) is not None:
            return named.ravel()
        if isinstance(values, list | tuple) and arrays.lengths_of_parts(values):
            if not self.axis:
                return np.concatenate(values)
            values = np.array(values)
        if getattr(values, "ndim", 0) != 2:
            return values
        values = np.asarray(values)
        count = 1
        if self.labels is not None:
            count = int(self.labels[-1]) + 1
        if len(values) != count or (self.axis and values.shape[1] == count):
            values = values.T
        if len(values) != count:
            raise ObstatError(
                f"`{option}` has shape {values.T.shape}, but the draws are of "
                f"{options.plural(count, 'chain')}; pass one value for each draw of "
                "each"
            )
        return values.ravel()


def check_chain_axis(value: Any) -> None:
    """Refuse what is not an axis, None or "auto"."""
    is_axis = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (is_axis or value is None or (isinstance(value, str) and value == "auto")):
        raise options.refuse(
            "chain_axis", "the number of an axis, None or 'auto'", value
        )


def stacked_chains(
    data: Any, axis: int | str | None, wanted: str | None, notes: Notes
) -> Stacked | None:
    """Return the draws as a table, or None if they are one already.

    Variables whose names are not in the text ``wanted`` may be left out.
    """
    if not isinstance(data, pd.DataFrame | pd.Series):
        if (stacked := _from_sampler(data, wanted, notes)) is not None:
            return stacked
        data = _posterior(data)
        if (stacked := _from_extract(data, wanted, notes)) is not None:
            return stacked
        data = _by_draw(data)
        if hasattr(data, "data_vars"):
            return _from_variables(_picked(_dataset(data), wanted), axis, notes)
    if isinstance(data, Mapping) and any(
        getattr(v, "ndim", 0) > 1 for v in data.values()
    ):
        return _from_variables(_picked(data, wanted), axis, notes)
    if (named := _by_dimension(data, "the array", axis)) is not None:
        labels = _coordinates(data, named.shape[2:])
        if any(own != [*map(str, range(len(own)))] for own in labels):
            return _from_variables({data.name or "y": data}, axis, notes)
        return _from_array(named, 0, notes)
    lengths = arrays.lengths_of_parts(data)
    if lengths is not None:
        alike = len(set(lengths)) == 1
        plain = all(
            type(part) is np.ndarray and part.shape == data[0].shape for part in data
        )
        if (plain and data[0].ndim > 1) or (
            alike and not isinstance(axis, str | None) and axis != 0
        ):
            data = np.array(data)
        elif axis == 0 or not alike or all(getattr(v, "ndim", 0) == 2 for v in data):
            return _from_tables(data, axis)
    is_axis = not isinstance(axis, str | None)
    is_matrix = getattr(data, "ndim", 0) == 2 and not hasattr(data, "columns")
    if getattr(data, "ndim", 0) > 2 or (is_axis and is_matrix):
        return _from_array(np.asanyarray(data), axis, notes)
    if is_axis:
        raise options.refuse(
            "chain_axis",
            "left out for a vector or a table",
            axis,
            "pass `chain` for a column that tells the chains apart, or data.to_numpy()",
        )
    return None


def _from_extract(data: Any, wanted: str | None, notes: Notes) -> Stacked | None:
    """Read what ArviZ's extract() gives: any of the draws, in any order."""
    indexes = getattr(data, "indexes", {})
    joined = next(
        (d for d in arrays.DRAW_DIMENSIONS if d in indexes and d in data.dims), None
    )
    index = indexes.get(joined)
    if not isinstance(index, pd.MultiIndex) or index.nlevels != 2:
        return None
    chain, draw = (
        next((name for name in known if name in index.names), None)
        for known in (_CHAIN_DIMENSIONS, arrays.DRAW_DIMENSIONS)
    )
    if chain is None or draw is None:
        return None
    chains, draws = (
        pd.factorize(index.get_level_values(name), sort=True)[0]
        for name in (chain, draw)
    )
    order = np.lexsort((draws, chains))
    if (np.diff(order) < 0).any():
        notes.add("The draws were sorted by the chain and the draw in their index.")
    data = data.isel({joined: order}).drop_vars([joined, chain, draw])
    one_chain = stacked_chains(data, "auto", wanted, notes)
    assert one_chain is not None
    return Stacked(one_chain.table, chains[order] if chains.any() else None, 0, order)


def _by_draw(data: Any) -> Any:
    """Sort xarray's draws by their coordinate, if that has been shuffled."""
    index = getattr(data, "indexes", {}).get("draw")
    if index is None or "draw" not in data.dims or index.is_monotonic_increasing:
        return data
    return data.sortby("draw") if index.is_unique else data


def _from_sampler(data: Any, wanted: str | None, notes: Notes) -> Stacked | None:
    """Ask the sampler of emcee or NumPyro, or CmdStanPy's fit, for its draws."""
    kind = type(data)
    try:
        if hasattr(kind, "draws_pd"):
            return Stacked(data.draws_pd(), None)
        if hasattr(kind, "get_samples"):
            draws = dict(data.get_samples(group_by_chain=True))
        elif hasattr(kind, "get_chain"):
            draws = data.get_chain()
        else:
            return None
    except (AssertionError, AttributeError, TypeError, ValueError) as error:
        raise ObstatError(
            f"the {kind.__name__} gives no draws ({error}); run the sampler first"
        ) from None
    if isinstance(draws, dict):
        return _from_variables(_picked(draws, wanted), 0, notes)
    if isinstance(names := getattr(data, "parameter_names", None), Mapping):
        return _from_variables({n: draws[..., j] for n, j in names.items()}, 1, notes)
    return _from_array(draws, 1, notes)


def _posterior(data: Any) -> Any:
    """Return that group of ArviZ's InferenceData or of a DataTree."""
    if hasattr(data, "posterior"):
        return data.posterior
    is_arviz = isinstance(data, Mapping) and hasattr(data, "groups")
    if is_arviz and not getattr(data, "data_vars", None):
        raise ObstatError(
            f"the {type(data).__name__} has no posterior, only "
            f"{options.listing(list(data)) or 'nothing'}; pass the group with the draws"
        )
    return data


def _picked(variables: Mapping[Any, Any], wanted: str | None) -> Mapping[Any, Any]:
    if wanted is None or sum(map(np.size, variables.values())) < _MANY_ENTRIES:
        return variables
    text = misread.key(wanted)
    picked = {n: v for n, v in variables.items() if misread.key(str(n)) in text}
    return picked or variables


def _coordinates(values: Any, shape: tuple[int, ...]) -> list[list[str]]:
    """Return the labels along each axis of a variable that is not chains or draws."""
    known = _CHAIN_DIMENSIONS, arrays.DRAW_DIMENSIONS
    dims = getattr(values, "dims", ())
    indexes = getattr(values, "indexes", {})
    dims = dims if isinstance(dims, tuple) else ()
    along = [next((d for d in kind if d in dims), None) for kind in known]
    others = [d for d in dims if d not in along]
    others = others[len(others) - len(shape) :]
    out = [[*map(str, range(length))] for length in shape]
    for j, dimension in enumerate(others if len(others) == len(shape) else ()):
        index = indexes.get(dimension)
        if index is not None and len(index) == shape[j]:
            labels = list(map(str, index.astype(str) if index.nlevels == 1 else index))
            out[j] = labels if len(set(labels)) == len(labels) else out[j]
    return out


def _dataset(data: Any) -> dict[Any, Any]:
    for name, variable in data.data_vars.items():
        if not {*arrays.DRAW_DIMENSIONS} & {*variable.dims}:
            raise ObstatError(
                f"`{name}` lacks the dimensions 'chain' and 'draw'; drop it"
            )
    return dict(data.data_vars.items())


def _by_dimension(values: Any, name: str, axis: int | str | None) -> np.ndarray | None:
    """Return chains by draws by the rest, if the names of the dimensions tell."""
    dims = getattr(values, "dims", None)
    if not isinstance(dims, tuple):
        return None
    chain = next((d for d in _CHAIN_DIMENSIONS if d in dims), None)
    draw = next((d for d in arrays.DRAW_DIMENSIONS if d in dims), None)
    if chain is None and draw is not None:
        index = getattr(values, "indexes", {}).get(draw)
        # ArviZ's extract() joins the chains and the draws in one dimension.
        if isinstance(index, pd.MultiIndex) and len(index) == np.prod(index.levshape):
            return _by_dimension(values.unstack(draw), name, "auto")
        if not isinstance(axis, str | None):
            return None
        return np.moveaxis(values.values, dims.index(draw), 0)[None]
    if chain is None or len(dims) < 2:
        return None
    if axis != "auto" and axis not in (
        dims.index(chain),
        dims.index(chain) - len(dims),
    ):
        raise ObstatError(
            f"`chain_axis`={axis}, but {name} has the dimensions {dims}; drop it, "
            "since their names tell"
        )
    draw = draw or next(d for d in dims if d != chain)
    return values.transpose(chain, draw, ...).values


def _chains_first(array: np.ndarray, axis: int | None, name: str) -> np.ndarray:
    if axis is None:
        return array[None]
    if array.ndim < 2 or not -array.ndim <= axis < array.ndim:
        raise ObstatError(
            f"`chain_axis`={axis}, but {name} has shape {array.shape}; pass the axis "
            "that runs over the chains, beside one that runs over the draws"
        )
    return np.moveaxis(array, axis, 0)


def _from_array(array: np.ndarray, axis: int | str | None, notes: Notes) -> Stacked:
    found = axes.of_array(array, notes) if isinstance(axis, str) else axis
    array = _chains_first(array, found, "the array")
    if array.ndim > 3:
        return _from_variables({"y": array}, 0, notes)._replace(axis=found)
    chains, draws = array.shape[:2]
    labels = _labels(chains, draws)
    return Stacked(
        array.reshape(chains * draws, math.prod(array.shape[2:])), labels, found
    )


def _from_tables(data: Any, axis: int | str | None) -> Stacked:
    if axis not in ("auto", 0):
        raise options.refuse("chain_axis", "0 or left out for a list of chains", axis)
    # Series of one parameter may be named after their chains.
    tables = [
        as_table(
            chain.rename(None) if isinstance(chain, pd.Series) else chain, arrays=True
        )
        for chain in data
    ]
    for place, table in enumerate(tables):
        if table.names != tables[0].names:
            raise ObstatError(
                f"chain {place} has the columns {options.listing(table.names)}, "
                f"where the first has {options.listing(tables[0].names)}; make "
                "them alike"
            )
    labels = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    frames = [
        chain
        if type(chain) is pd.DataFrame and chain.shape[1] > NARROW
        else t.to_pandas()
        for chain, t in zip(data, tables, strict=True)
    ]
    return Stacked(pd.concat(frames, ignore_index=True), labels)


def _labels(chains: int, draws: int) -> np.ndarray | None:
    if chains > MAX_CHAINS:
        raise ObstatError(
            f"the draws are read as {chains:,} chains of {draws:,}, and the limit is "
            f"{MAX_CHAINS:,} chains; if the draws run along the first axis, pass "
            "chain_axis=1, or chain_axis=None for one chain"
        )
    return None if chains == 1 else np.repeat(np.arange(chains, dtype=np.int32), draws)


def _from_variables(
    given: Mapping[Any, Any], axis: int | str | None, notes: Notes
) -> Stacked:
    variables = {n: _by_dimension(v, f"`{n}`", axis) for n, v in given.items()}
    unnamed = {n: np.asarray(given[n]) for n, v in variables.items() if v is None}
    if unnamed and isinstance(axis, str):
        axis = axes.of_variables(list(unnamed.values()), notes)
    shape = None
    names = list[str]()
    blocks = []
    for name, values in variables.items():
        if values is None:
            assert not isinstance(axis, str)
            values = _chains_first(unnamed[name], axis, f"`{name}`")
        shape = shape or values.shape[:2]
        if values.shape[:2] != shape or values.ndim < 2:
            raise ObstatError(
                f"`{name}` has shape {np.shape(given[name])}, where the first variable "
                f"has {options.plural(shape[0], 'chain')} of {shape[-1]:,} draws; make "
                "them alike, or pass `chain_axis`"
            )
        for labels in itertools.product(*_coordinates(given[name], values.shape[2:])):
            names.append(f"{name}[{', '.join(labels)}]" if labels else str(name))
        blocks.append(values.reshape(math.prod(shape), math.prod(values.shape[2:])))
    table: Any
    if len(names) > NARROW and all(block.dtype.kind in "biuf" for block in blocks):
        matrix = np.concatenate(blocks, axis=1, dtype=np.float64)
        table = pd.DataFrame(matrix, columns=names, copy=False)
    else:
        columns = (np.ascontiguousarray(y) for block in blocks for y in block.T)
        table = dict(zip(names, columns, strict=True))
    found = 0 if isinstance(axis, str) else axis
    return Stacked(table, None if shape is None else _labels(*shape), found)
