"""Plugin options, and validators whose messages use the names of the command line."""

import math
import numbers
from typing import Any, Literal, get_args

import attrs

import cutframe as cf

Start = Literal["search", "padm", "padm-perspective"]


def option(default: Any, text: str, metavar: str | None = None, **settings: Any) -> Any:
    """An attrs field with its help text."""
    return attrs.field(default=default, metadata={"help": text, "metavar": metavar}, **settings)


def _label(field: "attrs.Attribute[Any]") -> str:
    return field.name.replace("_", "-")


def _is_given(field: "attrs.Attribute[Any]", value: object) -> bool:
    """None leaves an option out only where that is its default."""
    return value is not None or field.default is not None


def whole_number_from(least: int) -> Any:
    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if _is_given(field, value) and not (
            isinstance(value, numbers.Integral) and int(value) >= least
        ):
            raise cf.InputError(
                f"{_label(field)} must be a whole number from {least} up, not {value}"
            )

    return validate


def finite(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if _is_given(field, value) and not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise cf.InputError(f"{_label(field)} must be a finite number, not {value}")


def positive(_: object, field: "attrs.Attribute[Any]", value: float) -> None:
    if not 1e-30 < value < 1e30:
        raise cf.InputError(f"{_label(field)} must be a positive number, not {value}")


def within(low: float, high: float | None = None) -> Any:
    """From `low` up, or strictly between `low` and `high`."""

    def validate(_: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        is_number = isinstance(value, numbers.Real)
        valid = is_number and (low <= value < 1e30 if high is None else low < value < high)
        if _is_given(field, value) and not valid:
            rule = f"{low:g} or more" if high is None else f"above {low:g} and below {high:g}"
            raise cf.InputError(f"{_label(field)} must be {rule}, not {value}")

    return validate


def one_of(*choices: str | None) -> Any:
    def validate(_: object, field: "attrs.Attribute[object]", value: object) -> None:
        if value not in choices:
            named = " or ".join(filter(None, choices))
            raise cf.InputError(f"{_label(field)} must be {named}, not {value!r}")

    return validate


def missing_option(default: str, choices: Any) -> Any:
    """`choices` is a Literal."""
    return option(default, "What to do with missing values.", validator=one_of(*get_args(choices)))


def start_option() -> Any:
    """The choice of the first solution, for the plugins whose problems may be portfolios."""
    return option(
        "search",
        "The first solution: rounding and local search, or the penalty heuristic in one of its "
        "two forms. With --master heuristic, nothing else runs.",
        validator=one_of(*get_args(Start)),
    )
