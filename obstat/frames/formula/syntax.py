"""Which characters of a formula are its own syntax, and which are Python's."""

import itertools
import re

QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`""")
_COMPARISON = re.compile(r"[<>]|[=!]=")


def outline(code: str) -> str:
    """Blank out strings and what lies inside calls: Python, not formula syntax."""
    out = []
    depth = 0
    last = ""
    for char in QUOTED.sub(lambda m: "_" * len(m[0]), code):
        is_call = char == "(" and (last.isalnum() or last == "_")
        inside = depth > 0 or is_call or char in "[{"
        if inside:
            depth += (char in "([{") - (char in ")]}")
        out.append("_" if inside else char)
        last = last if char.isspace() else out[-1]
    return "".join(out)


def top_level(code: str) -> str:
    """Return the `outline`, with what lies inside brackets blanked out too."""
    shape = outline(code)
    depths = itertools.accumulate((c == "(") - (c == ")") for c in shape)
    pairs = zip(shape, depths, strict=True)
    return "".join("_" if depth or char == ")" else char for char, depth in pairs)


def split(code: str, symbols: str) -> list[str]:
    """Return the parts between these symbols, where they stand in no bracket."""
    cuts = [place for place, char in enumerate(top_level(code)) if char in symbols]
    spans = itertools.pairwise([-1, *cuts, len(code)])
    return [code[first + 1 : stop].strip() for first, stop in spans]


def unbracketed(code: str) -> str:
    """Return the code without any brackets that enclose all of it."""
    code = code.strip()
    while code.startswith("(") and code.endswith(")"):
        depths = itertools.accumulate((c == "(") - (c == ")") for c in outline(code))
        if not all(itertools.islice(depths, len(code) - 1)):
            break
        code = code[1:-1].strip()
    return code


def compares(code: str) -> bool:
    """Tell whether the code is a comparison that stands in no bracket."""
    return _COMPARISON.search(top_level(code)) is not None


def brackets(code: str) -> list[tuple[int, int]]:
    """Return the span of what each pair of brackets holds, other than a call's."""
    opened = []
    spans = []
    for place, char in enumerate(outline(code)):
        if char == "(":
            opened.append(place + 1)
        elif char == ")" and opened:
            spans.append((opened.pop(), place))
    return spans
