"""Text files, decoded as their first bytes say."""

import codecs
import gzip
import io
import math
import zlib
from pathlib import Path

import numpy as np

from cutframe_problems._arrays import Floats
from cutframe_problems._errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_UNPACKED = 2**29


def read_lines(path: Path, undecodable: str = "strict") -> list[tuple[int, str]]:
    """The lines that are not blank, each with its number. There is at least one."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None
    if raw.startswith(b"\x1f\x8b"):
        raw = _unpacked(path, raw)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw:
        raise DataError(f"{path}: not a text file; save it as CSV in UTF-8")
    try:
        text = raw.decode(encoding, undecodable)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path}, line {line}: cannot be decoded; save the file as UTF-8") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise DataError(f"{path}: the file is empty")
    return lines


def _unpacked(path: Path, packed: bytes) -> bytes:
    try:
        raw = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(_MOST_UNPACKED + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path}: the gzip file is damaged: {error}") from None
    if len(raw) > _MOST_UNPACKED:
        raise DataError(f"{path}: it unpacks to more than {_MOST_UNPACKED // 2**20} MB")
    return raw


def parse_numbers(path: Path, lines: list[tuple[int, str]], fields: tuple[str, ...]) -> Floats:
    """A row for each line. `fields` say in words what its numbers are."""
    rows = []
    for number, line in lines:
        try:
            row = [float(word) for word in line.split()]
        except ValueError:
            row = []
        if len(row) != len(fields) or not math.isfinite(sum(row)):
            wanted = " and ".join(filter(None, [", ".join(fields[:-1]), fields[-1]]))
            raise DataError(f"{path}, line {number}: expected {wanted}, not {line.strip()[:40]!r}")
        rows.append(row)
    return np.array(rows)


def parse_stream(path: Path, lines: list[tuple[int, str]]) -> Floats:
    """All the numbers on these lines, however they are spread over them."""
    values = []
    for number, line in lines:
        for word in line.split():
            try:
                value = float(word)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise DataError(f"{path}, line {number}: {word[:40]!r} is not a finite number")
            values.append(value)
    return np.array(values)
