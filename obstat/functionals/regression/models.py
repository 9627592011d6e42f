"""Any statsmodels model, refitted on each batch."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from obstat.execution.warning_capture import capture_warnings
from obstat.frames.arguments import options
from obstat.frames.sample import Needs, Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.regression import model_options
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.linearisation import Linearisation, design_of
from obstat.native import Floats

# The models with one linear predictor, and the link of each unless a family gives it.
_LINKS = {
    "OLS": "Identity",
    "WLS": "Identity",
    "GLM": "Identity",
    "Poisson": "Log",
    "Logit": "Logit",
    "Probit": "Probit",
}
_KERNELS = {
    "Logit": "binomial",
    "Binomial Logit": "binomial",
    "Poisson": "poisson",
    "Poisson Log": "poisson",
}
# statsmodels reports a failed fit by these warnings, not by an error.
_FAILURES = {"IterationLimitWarning", "PerfectSeparationWarning"}


def model_class(candidate: Any) -> tuple[Any, dict[str, Any]] | None:
    """Return the class behind ``sm.Logit``, ``smf.logit`` or a partial of either."""
    settings = {}
    if isinstance(candidate, functools.partial) and not candidate.args:
        settings = candidate.keywords
        candidate = candidate.func
    if getattr(candidate, "__name__", "") == "from_formula":
        candidate = getattr(candidate, "__self__", None)
    is_model = isinstance(candidate, type) and hasattr(candidate, "from_formula")
    return (candidate, dict(settings)) if is_model else None


class Model(Estimator):
    """The parameters of a statsmodels model, fitted to the formula's design.

    Parameters
    ----------
    model : statsmodels model class or formula function
        Such as ``sm.Logit`` or ``smf.glm``. With no options, it can be passed as
        ``statistic`` itself.
    fit_options : dict, optional
        Passed to the model's ``fit``.
    **settings
        Passed to the model, such as ``family``. Those that hold a value for each row,
        such as ``exposure``, ``offset``, ``weights``, ``sigma`` or ``groups``, take a
        column's name or an array as long as the data. A matrix such as ``exog_infl``
        may also be a list of columns. All of these follow their rows.

    See Also
    --------
    Mean : Least squares, which is much faster.
    Custom : Any other function of the rows.

    Notes
    -----
    The model is refitted on each batch or resample, with its own copy of the settings.
    Its own standard errors play no part in the intervals. A logistic or Poisson
    regression with no options but ``offset`` and ``exposure`` is refitted in C.

    References
    ----------
    .. [1] Seabold, S. and Perktold, J. (2010). Statsmodels: econometric and statistical
       modeling with Python. Proceedings of the 9th Python in Science Conference.

    Examples
    --------
    >>> import obstat, statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> gamma = sm.families.Gamma(sm.families.links.Log())
    >>> model = obstat.functionals.Model(sm.GLM, family=gamma)
    >>> fit = obstat.bootstrap("foodexp ~ log(income)", data, statistic=model, rng=0)
    >>> fit.params.round(2).to_dict()
    {'Intercept': 0.51, 'log(income)': 0.86}
    """

    calls_out = True
    iterative = True
    takes_regressors = True
    _regresses = True

    def __init__(
        self,
        model: Callable[..., object],
        *,
        fit_options: Mapping[str, Any] | None = None,
        **settings: object,
    ) -> None:
        found = model_class(model)
        if found is None:
            wanted = "a statsmodels model class such as sm.Logit"
            raise options.refuse("model", wanted, model, "pass it without calling it")
        if not isinstance(fit_options, Mapping | None):
            raise options.refuse("fit_options", "a dict", fit_options)
        self._model = found[0]
        settings = {k: v for k, v in (found[1] | settings).items() if v is not None}
        self._needs = model_options.along_rows(self._model, settings)
        self._settings = _copied(settings)
        self._fit_options = _copied(fit_options or {})
        self._takes = set(inspect.signature(self._model.fit).parameters)

    @property
    def label(self) -> str:
        """The statistic in words."""
        return f"{self._model.__name__} fit"

    @property
    def needs(self) -> Needs:
        """The options that run along the rows."""
        return self._needs

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Refuse settings that would not follow their rows."""
        fit_options = {n: v for n, v in self._fit_options.items() if n != "cov_kwds"}
        fit_options.pop("start_params", None)
        for settings in self._settings, fit_options:
            model_options.refuse_others(settings, len(sample), self.label)
        return super().prepare(sample)

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return 10 * max(1, len(sample.x_names))

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Fit the model."""
        if sample.x is not None:
            Basis(sample.x, sample.x_names)  # statsmodels would hide a lost rank
        fit_options = {"disp": False} if "disp" in self._takes else {}
        fit_options |= _copied(self._fit_options)
        if start is not None and "start_params" in self._takes:
            fit_options["start_params"] = start.state
        with capture_warnings() as caught:
            try:
                model = self._built(sample)
                result = model.fit(**fit_options)
                names, values = _flattened(
                    result.params, pd.Index(design_of(sample)[1])
                )
                errors = np.ravel(result.bse, order="F") if start is None else 0.0
            except Exception as error:  # the model is of the user's choosing
                reason = f"statsmodels raised {type(error).__name__}: {error}".rstrip(
                    "."
                )
                raise Undefined(reason) from error
        _check_convergence(result, caught, first=start is None)
        # MixedLM starts from a parameter object, which its flat parameters are not.
        state = getattr(result, "params_object", values.copy())
        # Batches far closer than the model's own error never left their start.
        return Estimate(
            names, values, state=state, resolution=np.nan_to_num(errors) / 1000
        )

    def linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation] | None:
        """Return the first-order form of a model with one linear predictor."""
        kind = self._model.__name__
        params = whole.value
        weighted = {"freq_weights", "var_weights"} & {*sample.extras}
        if kind not in _LINKS or weighted or len(sample.y) > 1:
            return None
        with capture_warnings():
            model = self._built(sample)
            if kind in ("OLS", "WLS"):
                information = sample.extras.get("weights", np.ones(len(sample)))
                scores = information * (model.endog - model.exog @ params)
            elif kind == "GLM":
                scores = model.score_factor(params, scale=1)
                information = model.hessian_factor(params, scale=1, observed=False)
            else:
                scores = model.score_factor(params)
                information = -model.hessian_factor(params)
        return [Linearisation.of(sample, scores, np.abs(information))]

    def inverse_link(self) -> Callable[[Floats], Floats] | None:
        """Return the map from the linear predictor to the fitted value, if known."""
        from statsmodels.genmod.families import links

        if (name := _LINKS.get(self._model.__name__)) is None:
            return None
        link = getattr(self._settings.get("family"), "link", None)
        return (link or getattr(links, name)()).inverse

    def _reduction_at(self, sample: Sample, whole: Estimate) -> Reduction | None:
        """Let C refit a plain logistic or Poisson regression."""
        # They import SciPy's special functions, which are slow to load.
        from obstat.functionals.regression.families import family_of
        from obstat.functionals.regression.glm import reduction_of

        name = self._model.__name__
        settings = dict(self._settings)
        if name == "GLM":
            family = settings.pop("family", None)
            parts = family, getattr(family, "link", None)
            name = " ".join(type(part).__name__ for part in parts)
        kind = _KERNELS.get(name)
        extras = sample.extras
        allowed = {"offset", "exposure"} if kind == "poisson" else {"offset"}
        if (
            kind is None
            or not self._model.__module__.startswith("statsmodels.")
            or settings
            or self._fit_options
            or {*extras} - allowed
            or len(sample.y) > 1
        ):
            return None
        size = extras.get("exposure", np.ones(len(sample)))
        family = family_of(kind, sample.y[0], size)
        return reduction_of(
            kind, family, sample, whole.value, extras.get("offset", 0.0)
        )

    def _built(self, sample: Sample) -> Any:
        y = pd.DataFrame(dict(zip(sample.y_names, sample.y, strict=True)))
        x, names = design_of(sample)
        extras = model_options.as_options(sample.extras)
        design = pd.DataFrame(x, columns=names, copy=True)
        return self._model(
            y.squeeze(axis=1), design, **extras, **_copied(self._settings)
        )


def _copied(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Copy settings such as ``cov_struct`` and ``family``, which a fit changes."""
    out = {}
    for name, value in settings.items():
        # One that was used before points back to that model, with all its data.
        model = getattr(value, "model", None)
        try:
            out[name] = copy.deepcopy(value, {id(model): model})
        except (TypeError, NotImplementedError):  # it holds a lock, a file or the like
            out[name] = value
    return out


def _flattened(params: Any, columns: pd.Index) -> tuple[tuple[str, ...], np.ndarray]:
    if isinstance(params, pd.DataFrame):  # one column for each outcome but the first
        names = [f"{int(c) + 1}: {row}" for c in params.columns for row in params.index]
    else:
        names = list(
            map(str, params.index if isinstance(params, pd.Series) else columns)
        )
    return tuple(names), np.asarray(params, np.float64).ravel(order="F")


def _check_convergence(result: Any, caught: list[Warning], first: bool) -> None:
    reported = getattr(result, "mle_retvals", None) or {}
    converged = getattr(result, "converged", reported.get("converged"))
    # A model that says it converged may still have warned on the way, of a retry.
    failures = _FAILURES if converged else _FAILURES | {"ConvergenceWarning"}
    for warning in caught:
        message = " ".join(str(warning).split()).rstrip(".")
        if type(warning).__name__ in failures:
            raise Undefined(f"no convergence (statsmodels: {message})")
        # statsmodels only warns of an option that it does not know, and goes on.
        if first and "unknown kwargs" in message:
            raise Undefined(f"statsmodels ignored an option ({message})")
    if converged is not None and not converged:
        raise Undefined("no convergence")
