"""Import what only an extra installs."""

from importlib import import_module
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}. In the checkout of skeb, run: pip install '.[{extra}]'"
        ) from error
