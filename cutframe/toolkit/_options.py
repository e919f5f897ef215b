"""Options of plugins, policies and masters. Messages use the names of the command line."""

import math
import numbers
import types
from typing import Any, Literal, Union, get_args, get_origin

import attrs

from cutframe._errors import InputError


def option(default: Any, text: str, metavar: str | None = None, **settings: Any) -> Any:
    """An attrs field that becomes an option. One that is typed as a `Literal` is checked as such.

    Parameters
    ----------
    default
        `attrs.NOTHING` makes the option required.
    text : str
        Its help.
    metavar : str, optional
        What the help calls its value.
    **settings
        For `attrs.field`, such as a `validator`.
    """
    own = settings.pop("validator", [])
    validators = [_among_choices, *(own if isinstance(own, list) else [own])]
    metadata = {"help": text, "metavar": metavar}
    return attrs.field(default=default, metadata=metadata, validator=validators, **settings)


def _among_choices(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    is_union = get_origin(field.type) in (Union, types.UnionType)
    kinds = [k for k in get_args(field.type) if k is not type(None)] if is_union else [field.type]
    if all(get_origin(kind) is Literal for kind in kinds) and _is_given(field, value):
        choices = [choice for kind in kinds for choice in get_args(kind)]
        if value not in choices:
            named = " or ".join(map(str, choices))
            raise InputError(f"{_label(field)} must be {named}, not {value!r}")


def _label(field: "attrs.Attribute[Any]") -> str:
    return field.name.replace("_", "-")


def _is_given(field: "attrs.Attribute[Any]", value: object) -> bool:
    """None leaves an option out only where that is its default."""
    return value is not None or field.default is not None


def whole_number_from(least: int) -> Any:
    """A validator for a whole number from `least` up."""

    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if _is_given(field, value) and not (
            isinstance(value, numbers.Integral) and int(value) >= least
        ):
            raise InputError(f"{_label(field)} must be a whole number from {least} up, not {value}")

    return validate


def finite(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    """A validator for a finite number."""
    if _is_given(field, value) and not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"{_label(field)} must be a finite number, not {value}")


def positive(_: object, field: "attrs.Attribute[Any]", value: float) -> None:
    """A validator for a number above zero."""
    if not 1e-30 < value < 1e30:
        raise InputError(f"{_label(field)} must be a positive number, not {value}")


def within(low: float, high: float | None = None, ends: str = "()") -> Any:
    """A validator for a number from `low` up, or between `low` and `high`.

    `ends` says which of the two belong to the interval: "()", "[)", "(]" or "[]".
    """
    has_low, has_high = high is None or ends[0] == "[", ends[1] == "]"
    rule = f"{low:g} or more" if has_low else f"above {low:g}"
    if high is not None:
        rule += f" and {'at most' if has_high else 'below'} {high:g}"

    def validate(_: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        valid = isinstance(value, numbers.Real) and (
            low < float(value) < (1e30 if high is None else high)
            or (high is None and field.type is int and value == math.inf)
            or (has_low and value == low)
            or (has_high and value == high)
        )
        if _is_given(field, value) and not valid:
            raise InputError(f"{_label(field)} must be {rule}, not {value}")

    return validate
