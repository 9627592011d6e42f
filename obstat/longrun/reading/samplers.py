"""The shapes in which samplers hand over several chains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import arrays
from obstat.frames.data.table import as_table
from obstat.frames.partitioned.worker import MAX_CHAINS
from obstat.longrun.reading import axes

_CHAIN_DIMENSIONS = ("chain", "chains", "walker", "walkers")

#: A table of the chains one under another, and each row's chain if there are several.
Stacked = tuple[Any, np.ndarray | None]


def check_chain_axis(value: Any) -> None:
    """Refuse what is not an axis, None or "auto"."""
    is_axis = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (is_axis or value is None or (isinstance(value, str) and value == "auto")):
        raise options.refuse(
            "chain_axis", "the number of an axis, None or 'auto'", value
        )


def stacked_chains(data: Any, axis: int | str | None, notes: Notes) -> Stacked | None:
    """Return the draws as a table, or None if they are one already."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        data = getattr(data, "posterior", data)
        if hasattr(data, "data_vars"):
            return _from_variables(_dataset(data), axis, notes)
    if isinstance(data, Mapping) and any(
        getattr(v, "ndim", 0) > 1 for v in data.values()
    ):
        return _from_variables(data, axis, notes)
    if (named := _by_dimension(data, "the array", axis)) is not None:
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
        return _from_variables({"y": array}, 0, notes)
    chains, draws = array.shape[:2]
    return array.reshape(chains * draws, int(np.prod(array.shape[2:]))), _labels(
        chains, draws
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
    return pd.concat([table.to_pandas() for table in tables], ignore_index=True), labels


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
    shape, columns = None, {}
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
        for place in np.ndindex(values.shape[2:]):
            suffix = f"[{', '.join(map(str, place))}]" if place else ""
            columns[f"{name}{suffix}"] = values[:, :, *place].ravel()
    return columns, None if shape is None else _labels(*shape)
