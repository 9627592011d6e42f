"""The six intervals of one bootstrap, each computed when first asked for."""

from dataclasses import replace
from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.functionals.base import Undefined
from obstat.functionals.reductions.base import Reduction
from obstat.native import Floats
from obstat.report.evidence import Evidence
from obstat.report.ordered import ORDERED_INTERVALS, Ordered
from obstat.report.scaled import Spread
from obstat.resampling import jackknife
from obstat.resampling.job import Job
from obstat.resampling.symmetric import Symmetric


class Intervals:
    """Runs the job for the interval ``name``, and keeps it for the others.

    ``influence`` is the rows', if the statistic has a ``reduction``.
    """

    def __init__(
        self, job: Job, name: str, reduction: Reduction | None, influence: Floats | None
    ) -> None:
        self._job: Job | None = job
        self._has_user_code = reduction is None or not type(
            job.refitter.statistic
        ).__module__.startswith("obstat.")
        self.evidence, self.failed, self.first_failure = _run(
            job, reduction, name == "studentized"
        )
        self._made: dict[str, Ordered | Symmetric] = {}
        if name == "bca":
            self._made[name] = self._bca(job, influence)

    def __getitem__(self, name: str) -> Ordered | Symmetric:
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def _make(self, name: str) -> Ordered | Symmetric:
        if name not in ORDERED_INTERVALS:
            return Symmetric.of(name, self.evidence)
        if name == "studentized" and self.evidence.original is not None:
            return Ordered(name, self.evidence)
        if name in ("percentile", "basic"):
            return Ordered(
                name, Evidence(self.evidence.estimate, self.evidence.replicates)
            )
        if self._job is None:
            raise ObstatError(
                f"interval={name!r} needs the statistic, which was left behind when "
                f"this result was pickled; fit again with interval={name!r}"
            )
        reduction = self._job.reduction()
        if name == "bca":
            return self._bca(self._job, reduction.influence() if reduction else None)
        return Ordered(name, _run(self._job, reduction, True)[0])

    def _bca(self, job: Job, rows: Floats | None) -> Ordered:
        if rows is None:
            influence = jackknife.by_refitting(job)
        else:
            influence = jackknife.of_rows(rows, job.refitter.scheme)
        return Ordered(
            "bca", replace(self.evidence, influence=influence, original=None)
        )

    def __getstate__(self) -> dict[str, Any]:
        # The user's code may not pickle, or not be found where the result is opened.
        job = None if self._has_user_code else self._job
        return {**vars(self), "_job": job, "first_failure": None}


def _run(
    job: Job, reduction: Reduction | None, studentize: bool
) -> tuple[Evidence, int, Undefined | None]:
    outcome, own = job.run(reduction, studentize)
    whole, original = job.refitter.whole, None
    if own is not None:
        assert own.errors is not None
        # Correlations that were not kept are not used: such fits refuse contrasts.
        correlation = (
            np.eye(len(whole.names)) if own.correlation is None else own.correlation[0]
        )
        original = Spread(whole.value, own.errors[0], correlation)
    evidence = Evidence(whole.value, outcome.replicates, original=original)
    return evidence.snapped(whole.resolution), outcome.failed, outcome.first_failure
