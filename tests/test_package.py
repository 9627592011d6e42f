import ast
import doctest
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
import typing
from collections import Counter
from pathlib import Path

import pytest

import obstat

MODULES = [obstat, obstat.datasets, obstat.functionals]
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]
PUBLIC = [public for public in PUBLIC if not inspect.ismodule(public)]
RESULTS = [getattr(obstat.results, name) for name in obstat.results.__all__]
ESTIMATE = obstat.functionals.Estimate
ROOT = Path(obstat.__file__).parent
SOURCES = {
    ".".join(("obstat", *path.relative_to(ROOT).with_suffix("").parts)): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_public_name_has_an_example(public):
    assert doctest.DocTestParser().get_examples(public.__doc__)


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_public_name_is_documented_in_full(public):
    text = inspect.getdoc(public)
    assert {"See Also", "Notes", "References"} <= {*re.findall(r"(.+)\n-{4,}", text)}
    assert "%(" not in text
    if inspect.isfunction(public):
        described = ", ".join(re.findall(r"^(\w[\w, ]*?)(?: : .*)?\n    ", text, re.M))
        assert {*inspect.signature(public).parameters} <= {*described.split(", ")}


def functions_of(public):
    if not inspect.isclass(public):
        return [public]
    members = [
        getattr(member, "fget", getattr(member, "__func__", member))
        for name, member in inspect.getmembers_static(public)
        if not name.startswith("_") or (name == "__init__" and public not in RESULTS)
    ]
    return [
        member
        for member in members
        if inspect.isfunction(member) and member.__module__.startswith("obstat")
    ]


@pytest.mark.parametrize("public", PUBLIC + RESULTS, ids=lambda public: public.__name__)
def test_public_signatures_have_real_types(public):
    for function in functions_of(public):
        vague = [
            name
            for name, hint in function.__annotations__.items()
            if hint in (typing.Any, "Any", "Any | None")
        ]
        # Only the estimator that made a state ever reads it.
        assert vague == (["state"] if function is ESTIMATE.__init__ else []), (
            function.__qualname__
        )


def test_help_shows_the_types_by_their_names():
    assert "data: 'Data | None'" in str(inspect.signature(obstat.ci))
    assert obstat.results.BatchResult in typing.get_args(
        typing.get_type_hints(obstat.ci)["return"]
    )


def test_every_result_class_is_exported():
    def descendants(base):
        return {base}.union(*map(descendants, base.__subclasses__()))

    printable = descendants(obstat.results.Result.__base__)
    ours = {kind for kind in printable if kind.__module__.startswith("obstat")}
    assert ours - {*RESULTS} == {obstat.results.Result.__base__}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in SOURCES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_no_modules_import_each_other_in_a_circle():
    imports = {
        module: {
            target
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            for target in (
                node.module,
                *(f"{node.module}.{a.name}" for a in node.names),
            )
            if target in SOURCES
        }
        for module, tree in SOURCES.items()
    }
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("obstat.errors") < order.index("obstat.batching.ci")


def test_heavy_libraries_load_on_first_use():
    code = """
import sys, obstat
assert "numpy" not in sys.modules
obstat.ci, obstat.bootstrap, obstat.lrvar
assert "scipy" not in sys.modules
obstat.ci("y ~ 1", {"y": range(20)}).conf_int()
heavy = {"scipy.stats", "statsmodels", "sklearn", "matplotlib", "joblib", "narwhals"}
print(*heavy & {*sys.modules})
"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
    )


def test_unknown_names_are_attribute_errors():
    assert not hasattr(obstat, "nothing")


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text()
    listed = {*re.findall(r"^   (\w+)$", page, re.M)}
    assert listed == {public.__name__ for public in PUBLIC + RESULTS}


def test_the_citation_has_the_packages_version():
    root = Path(__file__).parents[1]
    version = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (root / "CITATION.cff").read_text()
