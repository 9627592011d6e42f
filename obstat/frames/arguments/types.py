"""The types of the arguments that public functions share.

Modules that use them postpone their annotations, so that `help` shows these names.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class FrameLike(Protocol):
    """A pandas, Polars or Dask frame, or an Arrow table."""

    @property
    def columns(self) -> object:
        """The columns, or their names."""


class Posterior(Protocol):
    """The output of a sampler, such as ArviZ's ``InferenceData``."""

    @property
    def posterior(self) -> object:
        """The draws, as an xarray Dataset."""


class EnsembleSampler(Protocol):
    """A sampler in the style of emcee."""

    def get_chain(self) -> object:
        """Return the draws, as steps by walkers by parameters."""


class StanFit(Protocol):
    """A fit in the style of CmdStanPy."""

    def draws_pd(self) -> object:
        """Return the draws as a frame, with the column ``chain__``."""


class PyroSampler(Protocol):
    """A sampler in the style of NumPyro."""

    def get_samples(self, group_by_chain: bool) -> object:
        """Return a dict of each variable's draws."""


class SklearnEstimator(Protocol):
    """An estimator in the style of scikit-learn."""

    def fit(self, X: Any, y: Any, /) -> object:
        """Learn from the rows of ``X``."""


class Splitter(Protocol):
    """A scikit-learn splitter, such as ``KFold``."""

    def split(self, X: Any, y: Any, /) -> object:
        """Yield the training and the test rows of each fold."""


class Environment(Protocol):
    """A `patsy.EvalEnvironment`."""

    @property
    def namespace(self) -> object:
        """The variables by name."""


Data: TypeAlias = FrameLike | Mapping[Any, ArrayLike] | ArrayLike
#: A formula, or data that stands for ``~ 1`` for each of its columns.
FormulaOrData: TypeAlias = str | Data
#: A column's name, or a value for each row.
NameOrValues: TypeAlias = Hashable | ArrayLike
#: The names of one or more columns, or a label for each row.
NamesOrLabels: TypeAlias = NameOrValues | Sequence[Hashable]
EvalEnv: TypeAlias = int | Mapping[str, object] | Environment
Seed: TypeAlias = (
    int
    | np.integer
    | Sequence[int]
    | np.ndarray
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | np.random.RandomState
)
Bounds: TypeAlias = tuple[float | None, float | None]
WeightFunction: TypeAlias = str | Callable[..., ArrayLike]
#: It returns numbers, with or without names.
NumericFunction: TypeAlias = Callable[..., ArrayLike | Mapping[Any, float]]
#: A value of a running variable, and a distance along one, in numbers or in time.
Point: TypeAlias = float | str | date | np.datetime64
Distance: TypeAlias = float | str | timedelta | np.timedelta64
Priors: TypeAlias = str | Mapping[Any, float] | ArrayLike
#: Text such as ``"a = b"``, or the rows of a matrix, with or without their targets.
Hypothesis: TypeAlias = (
    str | Sequence[str] | Mapping[str, float] | ArrayLike | tuple[ArrayLike, ArrayLike]
)
#: A policy, a reward or a start: a name, or values by state and action.
ByState: TypeAlias = Hashable | Mapping[Any, object] | pd.DataFrame | ArrayLike
