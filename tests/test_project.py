"""The examples run, and the project's files agree with each other."""

import ast
import doctest
import inspect
import re
import runpy
import tomllib
from pathlib import Path

import pytest
import yaml

import spreg_boot
from spreg_boot._linalg import sizes

ROOT = Path(__file__).parent.parent
# A module imports only from its own folder and the layers before it.
LAYERS = [
    {"_types", "_lazy", "_exceptions"},
    {"_memory", "_progress"},
    {"_linalg"},
    {"_models"},
    {"_bootstrap", "_scores"},
    {"_adjusted"},
    {"_inputs"},
    {"_formula"},
    {"_fitted"},
    {"_readers", "_storage", "_prediction"},
    {"_render", "simulate"},
    {"_estimators"},
    {"_inference"},
    {"_comparison"},
    {"_diagnostics"},
    {"_selection"},
]
GUIDE = [
    "getting-started",
    "formulas",
    "fixed-effects",
    "counts",
    "incomplete-data",
    "dynamic-panels",
]
PAGES = ["README.md", *(f"docs/{name}.md" for name in ["index", *GUIDE])]


def public_objects():
    for module in (spreg_boot, spreg_boot.simulate):
        for name in module.__all__:
            found = getattr(module, name)
            if not inspect.ismodule(found):
                yield name, found
            if inspect.isclass(found):
                for key, method in inspect.getmembers(found, inspect.isfunction):
                    if not key.startswith("_") and method.__module__.startswith(
                        "spreg_boot"
                    ):
                        yield f"{name}.{key}", method


@pytest.mark.parametrize(
    ("name", "found"),
    dict(public_objects()).items(),
    ids=lambda v: str(v)[:30] if isinstance(v, str) else "",
)
def test_every_public_name_has_an_example_that_runs(name, found):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(found), {}, name, name, 0)
    failed, attempted = doctest.DocTestRunner(
        optionflags=doctest.NORMALIZE_WHITESPACE
    ).run(test)
    assert failed == 0 < attempted


@pytest.mark.parametrize("page", PAGES)
def test_examples_run_and_print_what_the_page_shows(page, capsys):
    text, namespace, printed = (ROOT / page).read_text("utf-8"), {}, {"..."}
    assert "```text" in text
    for kind, block in re.findall(r"```(python|text)\n(.*?)```", text, re.DOTALL):
        if kind == "text":
            assert [line for line in block.splitlines() if line not in printed] == []
            continue
        # A stack that cannot install these still checks the page up to here.
        for package in re.findall(r"import (pyfixest|statsmodels)\b", block):
            pytest.importorskip(package)
        exec(block, namespace)
        printed.update(line.rstrip() for line in capsys.readouterr().out.splitlines())


def test_no_other_page_of_the_guide_has_code():
    guide = re.findall(r"^[a-z-]+$", (ROOT / "docs/guide.md").read_text(), re.MULTILINE)
    pages = [f"docs/{name}.md" for name in guide]
    with_code = {p for p in pages if "```python" in (ROOT / p).read_text("utf-8")}
    assert with_code == {f"docs/{name}.md" for name in GUIDE}


def test_the_map_names_what_exists():
    text = (ROOT / "docs/contributing.md").read_text("utf-8")
    places = set(re.findall(r"`(_[\w/]+(?:/|\.py))`", text))
    assert all((ROOT / "spreg_boot" / place).exists() for place in places)
    folders = {f"{path.parent.name}/" for path in ROOT.glob("spreg_boot/_*/*.py")}
    assert folders <= places


def test_the_module_prints_spregs_report_with_our_block(capsys):
    runpy.run_module("spreg_boot", run_name="__main__")
    printed = capsys.readouterr().out
    parts = [
        "ORDINARY LEAST SQUARES",
        "CRIME",
        "BOOTSTRAP DIAGNOSTICS",
        "END OF REPORT",
    ]
    assert sorted(parts, key=printed.index) == parts


def test_environment_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {"python" + project["requires-python"], *project["dependencies"]}
    wanted.update(*project["optional-dependencies"].values())
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *conda, pip = conda
    assert {*conda, *pip["pip"]} - {"pip"} == wanted - {"spreg_boot[plus]"}
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == spreg_boot.__version__


def test_every_public_name_is_in_the_api_page():
    listed = set((ROOT / "docs/api.md").read_text().split())
    simulate = {f"simulate.{name}" for name in spreg_boot.simulate.__all__}
    assert listed >= set(spreg_boot.__all__) - {"simulate"} | simulate


def test_imports_point_one_way():
    rank = {name: j for j, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "spreg_boot").glob("_*/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                module = node.module or node.names[0].name
                other, own = module.split(".")[0], path.parent.name
                assert rank[other] < rank[own], f"{path.name} imports {other}"


def test_calls_learn_a_fits_kind_from_the_table_alone():
    """Apart from each method's own modules, and the one that picks its refit."""
    own = {"dynamic", "instrumental", "latent", "adjusted", "first_stages"}
    question = re.compile(
        r"isinstance\([^,]*method|estimator [!=]= .(gm|adjusted)|endogenous is|"
        r"(if|not|and|or) [\w.]*lags_in_time|supports\(.likelihood|\.glm\b"
    )
    for folder in ("_diagnostics", "_comparison", "_inference", "_selection"):
        for path in (ROOT / "spreg_boot" / folder).glob("*.py"):
            if path.stem not in own | {"incidental", "refitting"}:
                assert not question.search(path.read_text()), path.name


def test_the_internals_name_what_exists():
    text = (ROOT / "docs/internals.md").read_text("utf-8")
    places = re.findall(r"`(_[\w/]+(?:/|\.py))`", text)
    assert places and all((ROOT / "spreg_boot" / place).exists() for place in places)
    for name, value in re.findall(r"`([A-Z_]+)`, ([\d,]+) \|", text):
        assert getattr(sizes, name) == int(value.replace(",", ""))
