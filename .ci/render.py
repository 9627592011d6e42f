"""Run the vignettes, or those named, and write them to docs/vignettes as Markdown."""

import os
import sys
from pathlib import Path

import jupytext
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import CoalesceStreamsPreprocessor, ExecutePreprocessor

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "vignettes"


def render(script: Path) -> None:
    """Write one page and its figures."""
    notebook = jupytext.read(script)
    ExecutePreprocessor(kernel_name="python3").preprocess(notebook)
    CoalesceStreamsPreprocessor().preprocess(notebook, {})
    for cell in notebook.cells:
        # Progress bars and warnings, which name this machine's files, go to stderr.
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
    text, files = MarkdownExporter().from_notebook_node(
        notebook, {"unique_key": script.stem}
    )
    for old in PAGES.glob(f"{script.stem}_*.png"):
        old.unlink()
    for name, figure in files["outputs"].items():
        (PAGES / name).write_bytes(figure)
    lines = [line.rstrip() for line in text.replace("![png]", "![plot]").splitlines()]
    kept = [a for a, b in zip(lines, ["", *lines], strict=False) if a or b]
    source = f"From [{script.name}](../../vignettes/{script.name}).\n"
    (PAGES / f"{script.stem}.md").write_text("\n".join(kept).strip() + "\n\n" + source)


os.environ.pop("MPLBACKEND", None)
PAGES.mkdir(exist_ok=True)
for path in map(Path, sys.argv[1:] or sorted((ROOT / "vignettes").glob("*.py"))):
    render(path)
    print(path.name)
