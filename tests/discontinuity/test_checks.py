"""Each check flags the fault that it is for, and seldom a sound design."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat.discontinuity.checks import refits
from tests import naive


def sound(rng, n=4000):
    x, z = rng.normal(size=(2, n))
    return pd.DataFrame(
        {"x": x, "t": x >= 0, "z": z, "y": x + (x >= 0) + z / 2 + rng.normal(size=n)}
    )


def checked(data, **options):
    return obstat.rdd("y ~ t + z", data, running="x", cutoff=0, **options).checks()


def test_a_second_jump(rng):
    data = sound(rng)
    at = np.quantile(data.x[data.t], 2 / 3, method="higher")
    table = checked(data.assign(y=data.y + 2 * (data.x >= at))).tidy()
    assert table.query("check == 'placebo'").flag.tolist() == [
        False,
        False,
        False,
        True,
    ]


def test_an_unbalanced_covariate(rng):
    result = checked(sound(rng).eval("z = z + t"))
    assert "balance" in result.flagged
    assert "a covariate jumps at the cutoff" in str(result).replace("\n", " ")


@pytest.mark.parametrize("digits", [15, 1])
def test_bunching(digits, rng):
    data = sound(rng, 20_000).round({"x": digits}).eval("t = x >= 0")
    lost = data.x.between(-1, -1e-9) & (rng.random(len(data)) < 0.4 * (1 + data.x))
    row = checked(data[~lost], bandwidth=1).tidy().query("check == 'density'").iloc[0]
    assert row.flag
    assert row.conf_low < (1 - 0.6) / 0.8 < row.conf_high


def test_an_effect_that_only_the_nearest_rows_show(rng):
    data = sound(rng, 20_000)
    data["y"] += 4 * data.x.between(0, 0.03)
    assert {"donut", "bandwidth"} <= set(checked(data, bandwidth=0.5).flagged)


def test_rows_are_the_refits_that_they_name(rng):
    data = sound(rng)
    options = {"running": "x", "cutoff": 0}
    table = checked(data, bandwidth=0.6).tidy().set_index("case")
    columns = ["estimate", "conf_low", "conf_high", "p_value"]
    wider = obstat.rdd("y ~ t + z", data, bandwidth=0.9, **options).effect
    assert_allclose(
        table.loc["times 1.5", columns].tolist(), wider.loc[0, columns].tolist()
    )
    balance = obstat.rdd("I(z / np.std(z)) ~ t", data, **options).effect
    assert_allclose(
        table.loc["z", columns].tolist(), balance.loc[0, columns].tolist(), rtol=1e-6
    )


@pytest.mark.parametrize("digits", [15, 1])
@pytest.mark.filterwarnings("ignore:This 95% interval leaves out zero")
def test_the_density_test_holds_its_level(digits, rng):
    """200 runs give a rate to 0.015. The cutoff is on the slope of a normal."""
    accepted = []
    for _ in range(200):
        x = np.round(rng.normal(0.7, size=3000), digits)
        study = obstat.rdd(
            "y ~ t",
            {"x": x, "t": x >= 0, "y": rng.normal(size=3000)},
            cutoff=0,
            bandwidth=1,
        )._fit.study
        accepted.append(refits._density(study, 0.05).p_value >= 0.05)
    naive.assert_rate(accepted, 0.95)


def test_a_cohort():
    daily = obstat.datasets.traffic_cohort()
    options = {"running": "day", "exposure": "drivers", "donut": 3}
    result = obstat.rdd("crashes ~ notified + sex + weekday", daily, **options).checks()
    table = result.tidy()
    assert table.check.unique().tolist() == [
        "placebo",
        "bandwidth",
        "donut",
        "balance",
        "density",
    ]
    assert not table.query("check in ['balance', 'density']").flag.any()
    assert "`day` determines it" in " ".join(result.notes)
    assert len(result.plot().figure.axes) == 5
    # Half the men vanish at the cutoff.
    daily.loc[(daily.sex == "male") & (daily.day >= 0), "drivers"] //= 2
    assert {"balance", "density"} <= set(
        obstat.rdd("crashes ~ notified + sex", daily, **options).checks().flagged
    )


def test_subgroups_and_checks_that_cannot_run(rng):
    x = np.tile(np.arange(-5, 83), 2)
    data = {
        "x": x,
        "t": x >= 0,
        "g": np.repeat(["a", "b"], 88),
        "y": rng.poisson(50, 176),
    }
    result = obstat.rdd("y ~ t", data, family="poisson", by="g").checks()
    assert set(result.tidy().group) == {"a", "b"}
    assert any(
        "No density check for 'a: rows', 'b: rows'" in note for note in result.notes
    )
    assert any("No placebo check" in note for note in result.notes)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_placebos_seldom_flag_a_sound_clustered_design(rng):
    """150 runs give a rate to 0.018."""
    g, flags = np.repeat(np.arange(400), 10), []
    for _ in range(150):
        x = rng.normal(0.3, 1, 400)[g]
        data = {
            "x": x,
            "t": x >= 0,
            "g": g,
            "y": (x >= 0) + 0.3 * x + rng.normal(size=4000),
        }
        flags.append(
            "placebo"
            in obstat.rdd("y ~ t", data, running="x", cluster="g").checks().flagged
        )
    assert np.mean(flags) < 0.05 + 3 * 0.018


def test_the_plot_has_the_main_estimate_on_the_summarys_scale():
    daily = obstat.datasets.traffic_cohort()
    fit = obstat.rdd(
        "crashes ~ notified", daily, running="day", exposure="drivers", donut=3
    )
    first = fit.checks().plot()
    panel = first.figure.axes[1]
    assert panel.get_xlabel().startswith("rate ratio")
    assert any(
        np.allclose(line.get_xdata(), fit.params["notified"])
        for line in panel.lines
        if len(line.get_xdata())
    )
    assert "flagged" in [text.get_text() for text in first.get_legend().get_texts()]
