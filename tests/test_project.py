"""The project's own rules: imports run one way, and what the documents show runs."""

import ast
import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest

import skeb

ROOT = Path(__file__).parents[1]
LAYERS = """exceptions _warnings _storage _numerics _core families posterior _base _varying metrics
densities priors shrinkage fdr multivariate feature_selection preprocessing datasets plotting
distributed"""


def public_objects():
    exported = [getattr(skeb, name) for name in skeb.__all__]
    modules = [skeb, *filter(inspect.ismodule, exported)]
    found = {getattr(module, name) for module in modules for name in module.__all__}
    return sorted(
        (item for item in found if not inspect.ismodule(item)), key=lambda item: item.__name__
    )


def test_imports_run_one_way():
    layers = LAYERS.split()
    for path in (ROOT / "skeb").glob("*/**/*.py"):
        own = layers.index(path.relative_to(ROOT / "skeb").parts[0])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("skeb"):
                assert layers.index(node.module.split(".")[1]) <= own, (path, node.module)


def test_no_package_reaches_into_a_public_ones_private_modules():
    for path in (ROOT / "skeb").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "skeb").parts[0]
        for package in re.findall(
            r"(?m)^(?:from|import) skeb\.([a-z]\w*)\.", path.read_text("utf-8")
        ):
            assert package == own, path


@pytest.mark.parametrize("item", public_objects(), ids=lambda item: item.__name__)
def test_every_public_object_has_an_example_and_a_place_in_the_manual(item):
    assert ">>>" in item.__doc__ and "See Also" in item.__doc__
    assert re.search(rf"\b{item.__name__}\n", (ROOT / "doc/api.rst").read_text("utf-8"))


def test_the_walk_through_shrink_lists_calls_in_their_order():
    page = (ROOT / "doc/contributing.rst").read_text("utf-8")
    listed = re.findall(r"(?m)^   (\S+\.py) +(\w+)", page)
    estimates, calls = skeb.datasets.make_gamnormal(200, random_state=0)[0], []

    def record(frame, event, _):
        if event == "call":
            calls.append((frame.f_globals.get("__name__"), frame.f_code.co_name))

    sys.setprofile(record)
    try:
        skeb.shrink(estimates)
    finally:
        sys.setprofile(None)
    remaining = iter(calls)
    for path, function in listed:
        assert (f"skeb.{path[:-3].replace('/', '.')}", function) in remaining
    assert len(listed) > 10


def test_the_readme_shows_what_its_examples_print(capsys):
    readme, names = (ROOT / "README.md").read_text("utf-8"), {}
    examples = re.findall(r"```python\n([^`]*)```\n```text\n([^`]*)```", readme)
    assert len(examples) == readme.count("```python") > 0
    for code, shown in examples:
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()


@pytest.mark.thorough
def test_the_neighborhoods_example_runs(data, tmp_path, monkeypatch, capsys):
    data("neighborhoods.csv").to_csv(tmp_path / "zones.csv")
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "zones.csv")])
    runpy.run_path(str(ROOT / "examples/neighborhoods.py"))
    assert float(re.search(r"Saved by the covariate: (\S+)", capsys.readouterr().out)[1]) > 0
