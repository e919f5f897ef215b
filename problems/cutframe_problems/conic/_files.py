"""Semidefinite problems to and from files, whose names tell the format."""

import gzip
import os
from pathlib import Path

from cutframe_problems.checks import DataError
from cutframe_problems.conic._cbf import cbf_lines, parse_cbf
from cutframe_problems.conic._problem import SemidefiniteProblem
from cutframe_problems.conic._sdpa import parse_sdpa, sdpa_lines
from cutframe_problems.tables import TextFile

# Reading takes some hundred bytes for each line, and a few for each character.
_MOST_BYTES, _LONGEST_LINE = 2**27, 2**25


def read_semidefinite_problem(path: str | os.PathLike[str]) -> SemidefiniteProblem:
    """Read a .dat-s or .cbf file, plain or gzipped."""
    path = Path(path)
    parse = parse_cbf if _is_cbf(path) else parse_sdpa
    return parse(path, _lines(path))


def _lines(path: Path) -> list[tuple[int, str]]:
    file, most = TextFile(path, names=False), SemidefiniteProblem.MOST_ENTRIES
    raw = file.raw
    if len(raw) > _MOST_BYTES:
        raise DataError(f"{path}: it has {len(raw) >> 20} MB, and the limit is {_MOST_BYTES >> 20}")
    if (count := max(raw.count(b"\n"), raw.count(b"\r"))) > most:
        raise DataError(f"{path}: it has {count:,} lines, and the limit is {most:,}")
    for place, (_, line) in enumerate(file.lines):
        if len(line) > _LONGEST_LINE:
            raise file.error(place, f"a line can have {_LONGEST_LINE >> 20} MB at most")
    return file.lines


def write_semidefinite_problem(problem: SemidefiniteProblem, path: str | os.PathLike[str]) -> None:
    """Write a .dat-s or .cbf file, gzipped if the name ends in .gz. It is replaced in one step."""
    path = Path(path)
    lines = cbf_lines if _is_cbf(path) else sdpa_lines
    with DataError.naming(path):
        content = "".join(f"{line}\n" for line in lines(problem)).encode()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        # With no timestamp, one model always gives the same file.
        packed = path.suffix.lower() == ".gz"
        draft.write_bytes(gzip.compress(content, mtime=0) if packed else content)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise DataError(f"{path}: {error.strerror}") from None


def _is_cbf(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz")
    if not name.endswith((".cbf", ".dat-s", ".sdpa")):
        raise DataError(f"{path}: the name must end in .dat-s or .cbf, with or without .gz")
    return name.endswith(".cbf")
