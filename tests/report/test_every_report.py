"""Every family's reports, with awkward names and with extreme numbers."""

import csv
import functools
import io
import re
import warnings
from xml.etree import ElementTree

import pytest

import obstat
from tests.frames.entries import NAMES, entries, table

MARK = "<b>&_%$\\frac{$"
RAW = {name: f"={name}{MARK}" for name in NAMES} | {"x": f"=x{MARK}" + " long" * 20}
TYPED = {name: f"`{raw}`" for name, raw in RAW.items()}
FAMILIES = [name for name in entries() if name != "at_risk"]
FOLLOWERS = {
    "ci": lambda fit: [fit.wald_test(), fit.t_test([0, 1, 1, 0, 0, 0])],
    "lrvar": lambda fit: [fit.diagnose(), fit.quantiles([0.1, 0.9])],
    "rdd": lambda fit: [fit.checks()],
    "cate": lambda fit: [fit.ate, fit.groups(RAW["g"]), fit.calibration()],
    "markov": lambda fit: [fit.value("optimal", reward=RAW["y"], discount=0.5)],
}


@functools.cache
def reports(family, scale):
    data = table()
    data = data.assign(y=data.y * scale, g="=" + data.g + MARK).rename(columns=RAW)
    with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
        fit = entries(TYPED, RAW)[family](data)
        return [fit, *FOLLOWERS.get(family, lambda _: [])(fit)]


def check_forms(summary):
    assert max(map(len, summary.as_text().splitlines())) <= 79
    tags = {element.tag for element in ElementTree.fromstring(summary.as_html()).iter()}
    assert tags <= {"div", "table", "caption", "tr", "th", "td", "p", "br"}
    assert not re.search(
        r"(?<!\\)[_%$]|[<>]|\\frac|\S&", summary.as_latex().replace(r"\&", "")
    )
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith("=")]
    # A number is never spelled out in dozens of digits.
    assert not re.search(r"[\d,]{24}", summary.as_text())


@pytest.mark.parametrize("scale", [1, 1e60, 1e-60])
@pytest.mark.parametrize("family", FAMILIES)
def test_summaries(family, scale):
    for report in reports(family, scale):
        check_forms(report.summary())
        assert report._repr_html_() == report.summary().as_html()


@pytest.mark.parametrize("family", FAMILIES)
def test_plots_draw_any_name_and_label_their_axes(family):
    for report in filter(lambda r: hasattr(r, "plot"), reports(family, 1)):
        ax = report.plot()
        ax.figure.canvas.draw()
        assert any(panel.get_xlabel() for panel in ax.figure.axes)
        assert not ax.spines["top"].get_visible()


def test_compare_takes_every_family():
    fits = {f"={family}{MARK}": reports(family, 1)[0] for family in FAMILIES}
    both = obstat.compare(fits)
    check_forms(both.summary())
    tidy = both.tidy()
    for name, fit in fits.items():
        own = tidy.loc[tidy.model == name, ["conf_low", "conf_high"]]
        assert own.to_numpy().tolist() == fit.conf_int().to_numpy().tolist()
    assert list(both.glance().model) == list(fits)
    both.plot().figure.canvas.draw()
