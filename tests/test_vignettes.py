import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

VIGNETTES = sorted((Path(__file__).parents[1] / "vignettes").glob("*.py"))


@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_its_page_is_up_to_date(path):
    page = (path.parents[1] / "docs" / "vignettes" / f"{path.stem}.md").read_text()
    lines = [line for line in path.read_text().splitlines() if "# %%" not in line]
    missing = [line for line in lines if line.lstrip("# ") not in page]
    assert not missing, "run `tox -e pages`"


@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_vignette_prints_a_summary_and_draws(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert "std err" in capsys.readouterr().out
    assert plt.get_fignums()
