"""Pickle format 2: a version number, and fitted state as plain data under stable names.

A pickle names no class of ours but ``Blank``, so the others are free to move. What must stay is
this module's path, the names given to ``record``, and the fields of the records that bear them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:  # Python 3.10 lacks it, and only a type checker reads it.

    def dataclass_transform(**_: Any) -> Any:
        return lambda decorator: decorator


FORMAT = 2

Kind = TypeVar("Kind", bound=type)

KINDS: dict[str, Any] = {}
_NAMES: dict[type, str] = {}
_UPGRADE = "Upgrade skeb to open it, or fit it again with this release."


def stored(name: str) -> Callable[[Kind], Kind]:
    """Store a private record as a dict of its fields. A field added later needs a default."""

    def register(kind: Kind) -> Kind:
        KINDS[name], _NAMES[kind] = kind, name
        return kind

    return register


@dataclass_transform(frozen_default=True)
def record(name: str, *, kw_only: bool = False) -> Callable[[Kind], Kind]:
    """Make a frozen dataclass that is ``stored`` under a name."""
    freeze: Any = dataclass(frozen=True, kw_only=kw_only)
    return lambda kind: stored(name)(freeze(kind))


class Blank:
    """Stands in a pickle for a class. Calling it gives an instance that has no state yet."""

    def __new__(cls, kind: str | type) -> Any:
        return object.__new__(_kind(kind) if isinstance(kind, str) else kind)


class Storable:
    """A public class, stored under its public name. A user's subclass is found as usual."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("skeb."):
            stored(cls.__name__)(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return Blank, (_NAMES.get(type(self), type(self)),), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {**_convert_private(vars(self), _to_plain), "skeb_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("skeb_format", 1)
        if version > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version} by a later release of "
                f"skeb, and this one reads formats up to {FORMAT}. {_UPGRADE}"
            )
        if version == 1:
            vars(self).update(import_module("skeb._legacy").upgrade(state))
        else:
            vars(self).update(_convert_private(state, _from_plain))


def _convert_private(state: dict[str, Any], step: Callable[..., Any]) -> dict[str, Any]:
    """Convert the private attributes, which alone hold records. What they share stays shared."""
    done: dict[int, Any] = {}

    def convert(item: Any) -> Any:
        if type(item) in (list, tuple):
            return type(item)(map(convert, item))
        if id(item) not in done:
            done[id(item)] = step(item, convert)
        return done[id(item)]

    return {name: convert(item) if name[0] == "_" else item for name, item in state.items()}


def _to_plain(item: Any, convert: Callable[[Any], Any]) -> Any:
    if type(item) not in _NAMES or isinstance(item, Storable):
        return item
    fields = item._asdict() if hasattr(item, "_asdict") else vars(item)
    return {"skeb_record": _NAMES[type(item)], **{key: convert(fields[key]) for key in fields}}


def _from_plain(item: Any, convert: Callable[[Any], Any]) -> Any:
    if not (isinstance(item, dict) and "skeb_record" in item):
        return item
    fields = {key: convert(item[key]) for key in item if key != "skeb_record"}
    return _kind(item["skeb_record"], fields)(**fields)


def _kind(name: str, fields: Iterable[str] = ()) -> Any:
    """Find a stored class. One that is unknown, or has unknown fields, was added since."""
    kind = KINDS.get(name)
    known = getattr(kind, "_fields", None) or getattr(kind, "__dataclass_fields__", ())
    if kind is None or set(fields) - set(known):
        raise ValueError(f"This {name} was stored by a later release of skeb. {_UPGRADE}")
    return kind
