"""Tables that are printed, and written under the comment that bears their name."""

import argparse
import re
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"

_printed: list[str] = []


def print_head(*cells: str) -> None:
    print_row(cells)
    print_row(["---"] * len(cells))


def print_row(cells: Sequence[str]) -> None:
    _printed.append("| " + " | ".join(cells) + " |\n")
    print(_printed[-1], end="", flush=True)


def _split(page: str, name: str) -> tuple[str, str, str]:
    """Return what precedes a table, the table, and what follows it."""
    mark = f"<!-- {name} -->\n"
    before, after = (DOCS / page).read_text().split(mark)
    after = after.lstrip("\n")
    end = re.match(r"(\|.*\n)*", after).end()
    return before + mark + "\n", after[:end], after[end:].lstrip("\n")


def read(page: str, name: str) -> list[list[str]]:
    """Return the rows of a table on a page, without its head."""
    lines = _split(page, name)[1].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def main(page: str, tables: Sequence[Callable[[], None]]) -> None:
    """Run the tables that the command line names, or all, and write them down."""
    known = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=f"Rewrite the tables of docs/{page}.")
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no table is named {unknown[0]}; see --help")
    warnings.simplefilter("ignore")
    for name in names:
        _printed.clear()
        start = time.perf_counter()
        known[name]()
        print(f"{name}: {time.perf_counter() - start:.0f} s\n", flush=True)
        if _printed:
            before, _, after = _split(page, name)
            gap = "\n" if after else ""
            (DOCS / page).write_text(before + "".join(_printed) + gap + after)
