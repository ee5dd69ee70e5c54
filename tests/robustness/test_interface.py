"""Every name, argument and attribute of a release is still there, and means the same in a call."""

import json
import runpy
from pathlib import Path

import pytest

RELEASES = sorted(Path(__file__).with_name("interfaces").glob("*.json"))
TODAY = runpy.run_path(Path(__file__).parents[2] / "tools/record_interface.py")["interface"]()


def breaks(released, today):
    """List the ways in which a call that suited the released parameters could now go wrong."""
    by_name = {name: (place, *rest) for place, (name, *rest) in enumerate(today)}
    found = []
    for place, (name, kind, *default) in enumerate(released):
        if name not in by_name:
            found.append(f"{name} is gone")
            continue
        new_place, new_kind, *new_default = by_name.pop(name)
        if kind == "POSITIONAL_OR_KEYWORD" and (new_place, new_kind) != (place, kind):
            found.append(f"{name} has moved")
        if default and new_default != default:
            found.append(f"{name} has another default")
    required = [name for name, (_, kind, *own) in by_name.items() if not (own or "VAR" in kind)]
    return found + [f"{name} is newly required" for name in required]


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_a_release_keeps_its_interface(path):
    for name, released in json.loads(path.read_text()).items():
        assert name in TODAY
        assert set(released["attributes"]) <= set(TODAY[name]["attributes"]), name
        assert set(released["calls"]) <= set(TODAY[name]["calls"]), name
        for method, parameters in released["calls"].items():
            if parameters is not None:
                assert breaks(parameters, TODAY[name]["calls"][method]) == [], (name, method)


def test_each_kind_of_break_is_noticed():
    x, level = ["x", "POSITIONAL_OR_KEYWORD"], ["level", "POSITIONAL_OR_KEYWORD", "0.95"]
    assert breaks([x, level], [x, level, ["kind", "KEYWORD_ONLY", "None"]]) == []
    assert breaks([x, level], [x]) == ["level is gone"]
    assert breaks([x, level], [x, ["level", "KEYWORD_ONLY", "0.95"]]) == ["level has moved"]
    assert breaks([x, level], [x, [*level[:2], "0.9"]]) == ["level has another default"]
    assert breaks([x], [x, ["y", "KEYWORD_ONLY"]]) == ["y is newly required"]
