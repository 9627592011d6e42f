"""A real cluster of two worker processes on loopback."""

import contextlib
import os
from functools import partial

import dask.dataframe as dd
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from sklearn.naive_bayes import GaussianNB

import obstat
from obstat import datasets


@pytest.mark.filterwarnings("ignore:.*The rows are taken as independent")
def test_a_cluster_gives_the_local_numbers_and_survives_losing_workers(tmp_path):
    data, classes = (
        datasets.persistent_regression(800),
        datasets.correlated_classes(60, p=8),
    )
    data.iloc[:300].to_parquet(tmp_path / "0.parquet")
    data.iloc[:0].to_parquet(tmp_path / "1.parquet")
    data.iloc[300:].to_parquet(tmp_path / "2.parquet")
    home, fuse = os.getpid(), tmp_path / "fuse"

    def visit():
        """Record that a worker ran this, and end that worker if the fuse is set."""
        if os.getpid() != home:
            (tmp_path / f"worker {os.getpid()}").touch()
            if np.random.default_rng().random() < 0.2:
                try:
                    fuse.unlink()
                except FileNotFoundError:
                    return
                os._exit(1)

    def spread(y):
        visit()
        return y.std()

    def simulate(rng):
        visit()
        return datasets.ar1(60, 0.95, rng=rng)

    class Member(GaussianNB):
        def fit(self, x, y):
            visit()
            return super().fit(x, y)

    calls = [
        partial(obstat.ci, data.y, statistic=spread, method="OB-I"),
        partial(obstat.bootstrap, data.y, statistic=spread, n_resamples=399, rng=0),
        partial(obstat.coverage, obstat.ci, simulate, 0, n_sims=100, rng=0),
        partial(
            obstat.bag,
            "label ~ .",
            classes,
            classifier=Member(),
            blocks=[1, 4],
            n_resamples=30,
            rng=0,
        ),
    ]
    local = [call().tidy() for call in calls]
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **settings) as cluster,
        Client(cluster) as client,
    ):
        files = dd.read_parquet(tmp_path / "*.parquet")
        for fit in (
            partial(obstat.ci, "y ~ x + lag(y)", beta=0.25),
            partial(obstat.lrvar, "y ~ 1"),
        ):
            assert_frame_equal(fit(files).tidy(), fit(data).tidy(), rtol=1e-8)
        for call, expected in zip(calls, local, strict=True):
            fuse.touch()
            with joblib.parallel_config(backend="dask"):
                assert_frame_equal(call().tidy(), expected, check_exact=True)
            if fuse.exists():
                pytest.fail(f"no worker was lost in {call.func.__name__}")
        # Dask can hang if it closes while a worker restarts. On a busy machine, a
        # worker may never come back.
        with contextlib.suppress(TimeoutError):
            client.wait_for_workers(2, timeout=60)
    assert len([*tmp_path.glob("worker *")]) > 2
