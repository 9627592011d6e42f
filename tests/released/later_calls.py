"""Seeded calls, on simulated data, of what commit 89812a1 added."""

from functools import partial

import numpy as np

import obstat
from obstat import datasets
from tests.released import calls
from tests.released.calls import jumps, table


def _fits():
    ci = partial(obstat.ci, data=table(), method="OB-I", batches=9)
    yield "ci weights", partial(ci, "y ~ x", weights="I(n + 1)")
    yield "ci poisson", partial(ci, "n ~ x", family="poisson")
    yield "ci absorbed", partial(ci, "y ~ x | g")
    yield "ci by", partial(ci, "y ~ x", by="g")
    yield "ci differences", lambda: ci("y ~ 1", by="g").differences()
    yield "ci lift", lambda: ci("y ~ 1", by="g").differences(relative=True)
    yield "ci several", partial(ci, "y ~ 1", statistic="quantile", q=[0.3, 0.6])
    yield "ci auc", partial(ci, "on ~ x", statistic="auc")
    yield "ci spearman", partial(ci, "y ~ x", statistic="spearman")
    yield "ci transform", lambda: ci("y ~ x").transform({"r": "x / Intercept"})
    bootstrap = partial(obstat.bootstrap, data=table(), n_resamples=199, rng=0)
    wild = {"scheme": "wild", "cluster": "unit", "interval": "restricted"}
    yield "bootstrap restricted", partial(bootstrap, "y ~ x", **wild)
    bca = partial(bootstrap, interval="bca")
    yield "bootstrap absorbed", partial(bca, "y ~ x | unit", cluster="unit")
    yield "bootstrap series", partial(bca, "y ~ 1", series="unit")
    yield "bootstrap by", partial(bca, "y ~ 1", by="g")
    yield "bootstrap binomial", partial(bca, "on ~ x", family="binomial")
    samples = table().y, table().x[:50]
    yield "bootstrap samples", partial(bca, samples, data=None)
    honest = partial(obstat.rdd, data=jumps(), running="x", cutoff=0, interval="honest")
    yield "rdd honest", partial(honest, "y ~ on + age")
    yield "rdd honest fuzzy", partial(honest, "y ~ took", curvature=(1, 0.5))
    yield "rdd honest poisson", partial(honest, "count ~ on", family="poisson")


def _arms():
    options = {"effect_model": "linear", "method": "modified", "rng": 0}
    return obstat.cate("y ~ g + x", table(), **options)


FITS = dict(_fits())
ARRAYS = {
    "predict": lambda: FITS["ci weights"]().predict(table()[:3], interval=True),
    "best": lambda: obstat.ci("y ~ 1", table(), by="g", method="OB-I").best().params,
}
_STEPS = {"state": np.random.default_rng(3).integers(3, size=300)}
_ADDED = {name: FITS[name] for name in ("ci by", "rdd honest")} | {
    "ci series": lambda: obstat.ci("y ~ x", table(), series="unit"),
    "bootstrap auto": lambda: obstat.bootstrap("y ~ x", table(), rng=0),
    "best": lambda: obstat.ci("y ~ 1", table(), by="g").best(),
    "rdd segmented": lambda: obstat.rdd(
        "y ~ on", jumps(), running="x", smooth="linear"
    ),
    "cate arms": _arms,
    "stationary": lambda: obstat.markov("~ state", _STEPS, rng=0).stationary(),
    "study": lambda: next(iter(datasets.coverage_studies("panels").values())),
}

NUMBERS = calls.FITS | calls.ARRAYS | FITS | ARRAYS
OBJECTS = calls.OBJECTS | _ADDED
