"""Generalised linear models, quantile regression and ARMA, refitted in C."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Ints, Starts, ffi, lib
from obstat.native.resample import KernelCall, Reduced, refuse_multipliers
from obstat.native.scheme import VECTORS, Scheme

_INPUTS = {
    "poisson": ("z", "size", "linear"),
    "negative_binomial": ("z", "size", "linear"),
    "binomial": ("z", "size", "linear"),
    "quantile": ("z", "size"),
    "arma": ("start",),
}


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model at its fit to all rows; ``obs_model`` in the header explains the fields.

    Each refit gives the change of the coefficients, or NaN where it is in doubt.
    """

    kind: str
    y: Floats
    z: Floats | None = None
    size: Floats | None = None
    linear: Floats | None = None
    start: Floats | None = None
    lags: int = 0
    shape: float = 1.0
    level: float = 0.5
    band: float = 1.0
    bandwidth: float = 1.0
    vectors: str = VECTORS[-1]

    def __post_init__(self) -> None:
        k = self.k
        n = len(self.y)
        shapes = {"y": (n,), "z": (k, n), "size": (n,), "linear": (n,), "start": (k,)}
        for name in ("y", *_INPUTS[self.kind]):
            array = np.ascontiguousarray(getattr(self, name), np.float64)
            if array.shape != shapes[name] or not 0 <= self.lags < k:
                raise IndexError(f"`{name}` does not fit {n} rows of {k} coefficients")
            object.__setattr__(self, name, array)

    @property
    def k(self) -> int:
        """The number of coefficients."""
        given = self.start if self.kind == "arma" else self.z
        return 0 if given is None else len(given)

    def _described(self, rows: int, unit: Ints | None) -> tuple[Any, Any, Any]:
        """Return the model, and work space for fits to so many rows."""
        numbers = ("lags", "shape", "level", "band", "bandwidth")
        fields = {
            **{n: core.pointer(getattr(self, n)) for n in ("y", *_INPUTS[self.kind])},
            **{name: getattr(self, name) for name in numbers},
            "kind": getattr(lib, f"OBS_{self.kind.upper()}"),
            "rows": len(self.y),
            "k": self.k,
            "unit": ffi.NULL if unit is None else core.pointer(unit),
            "vectors": VECTORS.index(self.vectors),
        }
        model = ffi.new("obs_model *", fields)
        scratch = np.empty(lib.obs_model_work(model, rows))
        places = np.empty(2 * rows + self.k, np.int64)
        return model, core.pointer(scratch), core.pointer(places)

    def on_windows(self, starts: Starts, size: int) -> Floats:
        """Return the changes, as (windows, coefficients)."""
        core.check_windows(starts, size, len(self.y))
        model, *work = self._described(size, None)
        out = np.empty((len(starts), self.k))
        lib.obs_window_fits(model, core.windows(starts, size), *work, core.pointer(out))
        return out

    def on_resamples(
        self, scheme: Scheme, numbers: Ints, unit: Ints | None, covariance: bool
    ) -> Reduced:
        """Return the changes; ``unit`` is each row's, unless the rows are the units."""
        refuse_multipliers(scheme)
        k = self.k
        n = len(self.y)
        if not (
            n == scheme.units
            if unit is None
            else len(unit) == n and 0 <= unit.min() <= unit.max() < scheme.units
        ):
            raise IndexError("the rows do not belong to the scheme's units")
        cross = np.empty((len(numbers), k, k + 1) if covariance else 1)
        out, meat = KernelCall(scheme, numbers, k, covariance).run(
            lib.obs_resample_fits, *self._described(n, unit), core.pointer(cross)
        )
        if meat is None:
            return out, None
        slopes = cross[..., :k] + np.triu(cross[..., :k], 1).mT
        singular = np.linalg.slogdet(slopes).sign <= 0
        slopes[singular] = np.eye(k)
        out[singular] = np.nan
        bread = np.linalg.inv(slopes)
        return out, bread @ meat @ bread
