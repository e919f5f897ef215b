"""Text files, decoded as their first bytes say."""

import codecs
import functools
import gzip
import io
import itertools
import math
import re
import zlib
from pathlib import Path

import numpy as np

from cutframe_problems.checks import LARGEST, DataError, Floats, notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_BYTES = 2**29
_MOST_LINES = 20_000_000

# A line's number in its file, and its text.
Line = tuple[int, str]


class TextFile:
    """A file that is read within the limits on its size, and unpacked if it is gzipped.

    Parameters
    ----------
    path : Path
    names : bool
        Whether the file may hold names. If not, only ASCII has a meaning, so a comment in any code
        page does no harm.
    """

    def __init__(self, path: Path, names: bool = True) -> None:
        self.path, self._names = path, names
        #: The bytes, until `lines` takes their place.
        self.raw = _read_bytes(path)
        self.is_workbook = self.raw.startswith(b"PK\x03\x04")

    @functools.cached_property
    def lines(self) -> list[Line]:
        """The lines that are not blank, each after its number. There is at least one."""
        if max(self.raw.count(b"\n"), self.raw.count(b"\r")) > _MOST_LINES:
            raise DataError(f"{self.path}: a file can have at most {_MOST_LINES:,} lines")
        text, self.raw = _decoded(self.path, self.raw, self._names), b""
        text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
        if not lines:
            raise DataError(f"{self.path}: the file is empty")
        return lines

    def numbers(self) -> Floats:
        """All the file's numbers as a vector, however they are spread over its lines."""
        values = []
        for place, (_, line) in enumerate(self.lines):
            for word in line.split():
                try:
                    value = float(word)
                except ValueError:
                    value = math.nan
                if "_" in word or not abs(value) < LARGEST:
                    raise self.error(place, f"{word[:40]!r} is not a finite number")
                values.append(value)
        return np.array(values)

    def rows(self, fields: tuple[str, ...], start: int, stop: int | None = None) -> Floats:
        """A row of numbers for each of lines[start:stop]. `fields` say in words what they are."""
        rows = []
        for place, (_, line) in enumerate(self.lines[start:stop], start):
            try:
                row = [float(word) for word in line.split()]
            except ValueError:
                row = []
            if len(row) != len(fields) or "_" in line or not sum(map(abs, row)) < LARGEST:
                wanted = " and ".join(filter(None, [", ".join(fields[:-1]), fields[-1]]))
                raise self.error(place, f"expected {wanted}, not {line.strip()[:40]!r}")
            rows.append(row)
        return np.array(rows)

    def error(self, place: int, cause: str) -> DataError:
        """An error that names the file and the number of lines[place]."""
        return DataError(f"{self.path}, line {self.lines[place][0]}: {cause}")


def _read_bytes(path: Path) -> bytes:
    try:
        too_large = path.stat().st_size > _MOST_BYTES
        with path.open("rb") as stream:
            # A pipe or a device has no size to ask for, so it is read in parts.
            parts = iter(lambda: stream.read(2**18), b"")
            raw = b"".join(itertools.islice(parts, 0 if too_large else _MOST_BYTES // 2**18 + 1))
    except (OSError, ValueError) as error:
        raise DataError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if too_large or len(raw) > _MOST_BYTES:
        raise DataError(f"{path}: a file can have at most {_MOST_BYTES // 2**20} MB")
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        # Counting first means that a small file cannot fill the memory.
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as stream:
            while stream.read(2**18):
                check_unpacked_size(path, stream.tell())
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path}: the gzip file is damaged: {error}") from None


def check_unpacked_size(path: Path, size: int) -> None:
    if size > _MOST_BYTES:
        raise DataError(f"{path}: it unpacks to more than {_MOST_BYTES // 2**20} MB")


def _decoded(path: Path, raw: bytes, names: bool) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw:
        # Without its mark, UTF-16 shows in the zero byte of each digit.
        even, odd = (raw[start:4000:2].count(0) / len(raw[:4000:2]) for start in (0, 1))
        encoding = (
            "utf-16-le" if odd > 0.6 > 5 * even else "utf-16-be" if even > 0.6 > 5 * odd else ""
        )
    try:
        text = raw.decode(encoding, "strict" if names else "replace") if encoding else "\0"
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        text = raw.decode("cp1252", "replace")
        # Other scripts' code pages give runs of such letters, and cannot be told apart.
        if encoding != "utf-8-sig" or re.search(
            r"\ufffd|[^\0-\x7f]{3}|(?<![A-Za-z])[^\0-\x7f]{2}(?![A-Za-z])", text
        ):
            raise DataError(
                f"{path}, line {line}: cannot be decoded, as its code page is not known; save the "
                "file as UTF-8"
            ) from None
        notice(f"{path}, line {line}: this is not UTF-8, and is read as Windows-1252.")
    if "\0" in text:
        raise DataError(f"{path}: not a text file; save it as CSV in UTF-8, or as .xlsx")
    return text
