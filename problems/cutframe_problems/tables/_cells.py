"""Numbers as people write them."""

import re
import unicodedata

# No value is meant by these. Kenneth French's files use the numbers.
MISSING_WORDS = frozenset(["", "na", "n/a", "#n/a", "#na", "nan", "<na>", "null", "?", ".", ".."])
MISSING_WORDS |= {"none", "-", "--", "–", "—"}
MISSING_NUMBERS = (-99.99, -999.0)

_DRESSED = re.compile(r"([-+]?)[$€£¥]? ?([-+]?)([\d.,][\d.,' ]*?)(e[-+]?\d{1,4})? ?([%$€£¥]?)")
_PLAIN = {mark: re.compile(rf"\d*[{mark}]?\d*") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
# The mark in 1,200 may be either.
AMBIGUOUS = {mark: re.compile(rf"\D*[1-9]\d{{0,2}}[{mark}]\d{{3}}\D*") for mark in ".,"}


def number(cell: str, decimal_mark: str) -> float | None:
    """The value, which may be NaN or infinite, or None. With no known mark, 1,200 is None."""
    if "_" in cell:
        return None
    try:
        return float(cell.replace(",", ".") if decimal_mark == "," else cell)
    except ValueError:
        if len(cell) > 60:
            return None
    text = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-").replace("’", "'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    match = _DRESSED.fullmatch(text)
    if match is None or (not decimal_mark and "," in text):
        return None
    digits, mark = match[3], decimal_mark or "."
    if mark == "," and _PLAIN["."].fullmatch(digits):
        mark = "."
    if not (_PLAIN[mark].fullmatch(digits) or _GROUPED[mark].fullmatch(digits)):
        return None
    exponent = int((match[4] or "e0")[1:]) - 2 * (match[5] == "%")
    digits = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
    try:
        return float(f"{match[1]}{match[2]}{digits}e{exponent}")
    except ValueError:
        return None


def decimal_mark(cells: list[str], usual: str) -> str:
    """The mark that these cells show. If none does, the `usual` one, which may be unknown."""
    commas = [cell for cell in cells if "," in cell and not AMBIGUOUS[","].fullmatch(cell)]
    for cell in commas:
        as_comma, as_point = (number(cell, mark) is not None for mark in ",.")
        if as_comma != as_point:
            return "," if as_comma else "."
    points = (cell for cell in cells if "." in cell and not AMBIGUOUS["."].fullmatch(cell))
    if not any(number(cell, ".") is not None for cell in points):
        return usual
    # Decimal points speak against the comma that is usual, so 1,200 stays in doubt.
    return "" if usual else "."
