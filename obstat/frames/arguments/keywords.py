"""What to say of a keyword that other libraries have, and obstat names otherwise."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

from obstat.frames.arguments import options

P = ParamSpec("P")
T = TypeVar("T")

# Each row: the peers' names, and ours in order of preference. A name may recur.
_NAMES = (
    (
        "confidence_level conf_level conf confidence level ci ci_level prob hdi_prob "
        "size coverage",
        "alpha",
    ),
    ("random_state seed random_seed", "rng"),
    (
        "n_boot nboot n_bootstrap n_bootstraps R B reps n_reps n_iter n_iterations "
        "num_samples n_samples replicates",
        "n_resamples n_sims",
    ),
    ("n_estimators nbagg", "n_resamples"),
    ("n_runs nsim n_simulations n_replications", "n_sims n_resamples"),
    ("func fun function stat stat_func statfunction estimator", "statistic"),
    ("method type ci_type ci_method", "interval"),
    ("sim", "scheme"),
    ("groups group clusters cluster_var clustervar", "cluster by chain episode"),
    ("stratify stratum", "strata"),
    ("groupby group_by", "by"),
    ("l block_length blocksize block", "block_size batch_size"),
    (
        "maxlags max_lags nlags lags lag bandwidth bw size b block_size",
        "batch_size block_size",
    ),
    ("workers ncpus cores n_cores processes parallel", "n_jobs"),
    ("verbose disp", "progress"),
    ("nan_policy na_rm na_action dropna skipna", "missing"),
    ("side sided tail", "alternative"),
    ("quantile quantiles tau probs", "q"),
    ("weight w sample_weight var_weights aweights pweights", "weights"),
    ("freq_weights fweights frequency_weights freq frequency count", "counts"),
    ("discard burn burnin warmup n_warmup tune", "burn_in"),
    ("axis chain_dim", "chain_axis"),
    ("chains walkers", "chain"),
    ("df frame", "data"),
    ("x score forcing running_var", "running"),
    ("c cutpoint threshold", "cutoff"),
    ("h bw bwselect", "bandwidth"),
    ("b", "bias_bandwidth"),
    ("p order poly", "degree"),
    ("deriv", "kink"),
    ("offset trials", "exposure"),
    ("cv n_folds n_splits", "folds"),
    ("model_y model_regression ml_g", "outcome_model"),
    ("model_t model_propensity ml_m W_hat", "propensity"),
    ("model_final", "effect_model"),
    ("tol atol eps epsilon precision", "half_width"),
    ("rtol rel_tol", "relative"),
    ("min_reps n_min min_n", "min_draws"),
    ("max_reps n_max max_n max_iter", "max_draws"),
    ("start entry_col", "entry"),
    ("stop duration duration_col", "exit"),
    ("status event_col", "event"),
    ("id subject unit", "episode cluster chain"),
    ("gamma", "discount"),
)
_ROBUST = "cov_type cov_kwds vcov vce se_type robust use_t"
# Each row: the peers' names, an argument by which to know the function, and the advice.
_ADVICE = (
    (
        _ROBUST,
        "beta",
        "the intervals always allow for serial correlation and unequal variances, and "
        "`method` chooses how. For clustered errors, pass `cluster`",
    ),
    (
        _ROBUST,
        "scheme",
        "pass `cluster` for clustered errors, or scheme='stationary' for serial "
        "correlation. Unequal variances are always allowed for",
    ),
    (_ROBUST, "cluster", "pass `cluster` for clustered errors"),
    (
        _ROBUST,
        "lugsail",
        "`method` chooses the estimator, and method='bartlett' is Newey and West's",
    ),
    (
        "groups",
        "beta",
        "pass `cluster` or `series` for one estimate from independent groups of rows, "
        "or `by` for an estimate from each",
    ),
    (
        "vectorized batch axis",
        "scheme",
        "drop it. Rows run along the first axis, and a function gets one resample at a "
        "time",
    ),
    (
        "covs covariates fuzzy",
        "running",
        "the `formula` names them, as in 'y ~ treated + age', with the treatment taken "
        "up first",
    ),
    ("var_names", "lugsail", "the `formula` picks them, as in 'mu + tau ~ 1'"),
)


def explaining_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make the TypeError for an unknown keyword name the one that was meant."""
    known = frozenset(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name not in known:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                    + _advice(name, keywords[name], known)
                )
        return function(*args, **keywords)

    return checked


def _advice(name: str, value: object, known: Collection[str]) -> str:
    for theirs, sign, advice in _ADVICE:
        if name in theirs.split() and sign in known:
            return f"; {advice}"
    is_level = options.is_number(value) and (0 < value < 1 or 50 < value < 100)  # type: ignore[operator]
    for theirs, ours in _NAMES:
        found = next((own for own in ours.split() if own in known), None)
        if name not in theirs.split() or found is None:
            continue
        if found != "alpha":
            return f"; obstat calls it `{found}`"
        if is_level:
            level = float(value)  # type: ignore[arg-type]
            alpha = 1 - (level if level < 1 else level / 100)
            return f"; pass `alpha`, which is one less the level: alpha={alpha:.10g}"
        if name != "size":
            return "; pass `alpha`, which is one less the level"
    guess = options.nearest(name, sorted({*known} - {"self"}))
    return f"; did you mean `{guess}`?" if guess else ""
