"""The cells of an .xlsx workbook, as text."""

import datetime
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import openpyxl

from cutframe_problems._errors import DataError, notice
from cutframe_problems._text import check_unpacked_size


def sheet_rows(path: Path, raw: bytes, most_cells: int) -> list[tuple[int, list[str]]]:
    """The numbered rows of the first visible sheet with two rows of numbers, else of the first."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in [*sheets, *sheets[:1]]:
                rows = _values(path, sheet, most_cells)
                if sum(any(type(value) in (int, float) for value in own) for _, own in rows) > 1:
                    break
    except DataError:
        raise
    except Exception:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise DataError(f"{path}: not a text file or a whole .xlsx workbook") from None
    if not sheets:
        raise DataError(f"{path}: the workbook has no visible sheet")
    if len(sheets) > 1:
        notice(f"{path}: of its {len(sheets)} sheets, {sheet.title!r} is read.")
    width = max((len(own) for _, own in rows), default=0)
    return [(number, [*map(_text, own)] + [""] * (width - len(own))) for number, own in rows]


def _values(path: Path, sheet: Any, most_cells: int) -> list[tuple[int, tuple[Any, ...]]]:
    # A sheet's own statement of its size may be wrong.
    sheet.reset_dimensions()
    rows: list[tuple[int, tuple[Any, ...]]] = []
    width = 0
    for number, own in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(own))
        if width * len(rows) > most_cells or number > 2**20:
            raise DataError(f"{path}: a table can have at most {most_cells:,} cells")
        if own.count(None) < len(own):
            rows.append((number, own))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)
