"""The attrs fields of a plugin, policy or master, as options that are given in text."""

import logging
import types
import typing
from pathlib import Path
from typing import Any, Literal

import attrs

from cutframe._errors import InputError

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


@attrs.frozen
class Option:
    """One field. `kind` is bool, int, float, str or Path; `repeated` ones take many values."""

    keyword: str
    kind: type
    choices: tuple[Any, ...]
    repeated: bool
    default: Any
    help: str
    metavar: str | None

    @property
    def name(self) -> str:
        return self.keyword.replace("_", "-")

    @property
    def required(self) -> bool:
        return self.default is attrs.NOTHING

    def parse(self, text: str) -> Any:
        """The value that the text stands for."""
        try:
            value = _BOOLEANS[text.lower()] if self.kind is bool else self.kind(text)
        except (KeyError, ValueError):
            wanted = {bool: "true or false", int: "a whole number"}.get(self.kind, "a number")
            raise InputError(f"{self.name} must be {wanted}, not {text!r}") from None
        if self.choices and value not in self.choices:
            choices = ", ".join(map(str, self.choices))
            raise InputError(f"{self.name} must be one of {choices}, not {text!r}")
        return value


def repeated_option(name: str) -> None:
    logging.getLogger("cutframe").warning("%s is given more than once; the last one counts.", name)


def options_of(component: type) -> list[Option]:
    """The options of a class. In a union, the first type that text can express is the option's."""
    if not attrs.has(component):
        return []
    try:
        hints = typing.get_type_hints(component)
    except NameError:  # an annotation names a type that is imported only for checkers
        hints = {}
    found = []
    for field in attrs.fields(component):
        if not field.init:
            continue
        described = _describe(hints.get(field.name, field.type))
        if described is None:
            plain = isinstance(field.default, bool | int | float)
            described = (type(field.default) if plain else str, (), False)
        kind, choices, repeated = described
        text, metavar = field.metadata.get("help", ""), field.metadata.get("metavar")
        found.append(Option(field.alias, kind, choices, repeated, field.default, text, metavar))
    return found


def _describe(hint: Any) -> tuple[type, tuple[Any, ...], bool] | None:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in (bool, int, float, str, Path):
        return hint, (), False
    if origin is Literal:
        return type(arguments[0]), arguments, False
    if origin in (typing.Union, types.UnionType):
        return next(filter(None, map(_describe, arguments)), None)
    if isinstance(origin, type) and issubclass(origin, typing.Sequence) and arguments:
        inner = _describe(arguments[0])
        return inner and (inner[0], inner[1], True)
    return None
