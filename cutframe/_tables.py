"""Rows of named cells as CSV, LaTeX and aligned text. A name from a user stays text in each."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {mark: f"{{{mark}}}" for mark in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def columns_of(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def shown(value: Any, digits: int = 7) -> str:
    """A cell as people read it, on one line."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]+", " ", str(value))


def as_csv(rows: Rows) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            text = shown(value)
            is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
            return f"'{text}" if is_formula else text
        return "" if isinstance(value, float) and not math.isfinite(value) else value

    stream, names = io.StringIO(), columns_of(rows)
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    csv.writer(stream, lineterminator="\n").writerows(map(cell, line) for line in lines)
    return stream.getvalue()


def as_latex(rows: Rows) -> str:
    """A tabular that needs no package."""
    names, escapes = columns_of(rows) or [""], str.maketrans(_LATEX)
    head, *body = [
        " & ".join(cell.translate(escapes) for cell in line) + r" \\"
        for line in _cells(rows, names)
    ]
    sides = "".join("l" if is_text(rows, name) else "r" for name in names)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def as_text(rows: Rows) -> str:
    names = columns_of(rows)
    lines = _cells(rows, names)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    formats = [f"{'<' if is_text(rows, n) else '>'}{w}" for n, w in zip(names, widths, strict=True)]
    return "\n".join("  ".join(map(format, line, formats)).rstrip() for line in lines)


def is_text(rows: Rows, name: str) -> bool:
    return any(isinstance(row.get(name), str) for row in rows)


def _cells(rows: Rows, names: list[str]) -> list[list[str]]:
    head = [shown(name.replace("_", " ")) for name in names]
    return [head, *([shown(row.get(name)) for name in names] for row in rows)]
