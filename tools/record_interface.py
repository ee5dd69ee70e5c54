"""Record a release's public names, signatures and attributes, for the tests to hold it to.

Usage: python tools/record_interface.py COMMIT, with that commit of skeb installed.
"""

import importlib
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import skeb


def parameters(function):
    """List each parameter's name, kind and default. A required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def documented_attributes(kind):
    section = re.search(r"^Attributes\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(kind), re.S | re.M)
    headings = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", section[1], re.M) if section else []
    return sorted(name for heading in headings for name in heading.split(", "))


def describe(item):
    """Return the calls that an object offers, by method name, and its attributes."""
    if inspect.ismodule(item) or (inspect.isclass(item) and issubclass(item, Warning)):
        return {"calls": {}, "attributes": []}
    if not inspect.isclass(item):
        return {"calls": {"": parameters(item)}, "attributes": []}
    calls = {"": parameters(item)}
    for name, method in inspect.getmembers(item, inspect.isroutine):
        if not name.startswith("_"):
            # What scikit-learn supplies changes with its version, so only the name is kept.
            is_ours = method.__module__.startswith("skeb")
            calls[name] = parameters(method) if is_ours else None
    return {"calls": calls, "attributes": documented_attributes(item)}


def interface():
    names = [found.name for found in pkgutil.iter_modules(skeb.__path__, "skeb.")]
    modules = [skeb, *(importlib.import_module(name) for name in names if "._" not in name)]
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in modules
        for name in module.__all__
    }


if __name__ == "__main__":
    path = Path(__file__).parents[1] / f"tests/robustness/interfaces/{sys.argv[1]}.json"
    path.parent.mkdir(exist_ok=True)
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items())
    with path.open("x") as file:  # a release's record is never rewritten
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
