import numpy as np
import pytest

import obstat
from obstat.datasets.studies.catalogue import KINDS

STUDIES = {
    f"{kind}: {name}": study
    for kind in KINDS
    for name, study in obstat.datasets.coverage_studies(kind).items()
}


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_each_runs_through_coverage_and_estimates_its_truth(name):
    study = STUDIES[name]
    found = obstat.coverage(study.fit, study.simulate, n_sims=6, rng=0)
    runs = found.intervals
    assert runs.problem.isna().all()
    assert {*runs.term} == {*study.truth}
    assert (
        np.median(abs(runs.estimate - runs.truth) / (runs.conf_high - runs.conf_low))
        < 0.5
    )
    assert study.simulate(1).equals(study.simulate(1))
    assert not study.simulate(1).equals(study.simulate(2))


def test_an_unknown_kind():
    with pytest.raises(obstat.ObstatError, match="did you mean 'panels'"):
        obstat.datasets.coverage_studies("panel")
