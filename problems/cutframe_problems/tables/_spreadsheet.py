"""The cells of an .xlsx workbook, as text."""

import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import openpyxl

from cutframe_problems.checks import DataError, notice
from cutframe_problems.tables._table import Table
from cutframe_problems.tables._text import check_unpacked_size

_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
_HIDDEN = re.compile(rb'<(\w+:)?(row|col)\s[^<>]*hidden="(1|true)"')
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(1|true)"')

# A row's number, and its values.
_Rows = list[tuple[int, tuple[Any, ...]]]


def sheet_rows(path: Path, raw: bytes) -> list[tuple[int, list[str]]]:
    """The numbered rows of the first visible sheet with two rows of numbers, else of the first."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in [*sheets, *sheets[:1]]:
                rows, source = _values(path, sheet), archive.read(sheet._worksheet_path)
                lacking = _uncalculated(raw, archive, sheet) if _FORMULA.search(source) else []
                numeric = {n for n, row in rows if any(type(v) in (int, float) for v in row)}
                if len(numeric | {cell.row for cell in lacking}) > 1:
                    break
    except DataError:
        raise
    except Exception:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise DataError(f"{path}: not a text file or a whole .xlsx workbook") from None
    if not sheets:
        raise DataError(f"{path}: the workbook has no visible sheet")
    # A formula in a title does no harm.
    first = min(numeric, default=0)
    header = max((number for number, _ in rows if number < first), default=0)
    if cell := next((cell for cell in lacking if cell.row >= header), None):
        raise DataError(
            f"{path}, cell {cell.coordinate}: its formula was never calculated, so it has no "
            "value; open the workbook in a spreadsheet program, recalculate it and save it"
        )
    if _HIDDEN.search(source):
        notice(f"{path}: the sheet has hidden rows or columns. They are read too.")
    if len(sheets) > 1:
        notice(f"{path}: of its {len(sheets)} sheets, {sheet.title!r} is read.")
    width = max((len(row) for _, row in rows), default=0)
    return [(number, [*map(_text, row)] + [""] * (width - len(row))) for number, row in rows]


def _uncalculated(raw: bytes, archive: zipfile.ZipFile, sheet: Any) -> list[Any]:
    """The cells whose formula has no stored result. An empty text is a result."""
    written = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[sheet.title]
    written.reset_dimensions()
    lacking, zeros, has_result = [], [], False
    for formulas, values in zip(written.iter_rows(), sheet.iter_rows(), strict=True):
        for formula, cell in zip(formulas, values, strict=True):
            if formula.data_type != "f":
                continue
            if cell.value is None and cell.data_type != "str":
                lacking.append(formula)
            elif cell.value == 0:
                zeros.append(formula)
            else:
                has_result = True
    # Some libraries store 0 for every formula, and ask for a calculation when the file is opened.
    books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    is_stale = not has_result and any(_RECALCULATES.search(archive.read(name)) for name in books)
    return lacking or (zeros if is_stale else [])


def _values(path: Path, sheet: Any) -> _Rows:
    # A sheet's own statement of its size may be wrong.
    sheet.reset_dimensions()
    rows: _Rows = []
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        if width * len(rows) > Table.MOST_CELLS or number > 2**20:
            raise DataError(f"{path}: a table can have at most {Table.MOST_CELLS:,} cells")
        if row.count(None) < len(row):
            rows.append((number, row))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)
