"""Limits on the sizes that cost memory, checked before anything is allocated."""

import contextlib
import sys
from pathlib import Path

from cutframe_problems.checks._errors import DataError

# 2 GB of floats. A dense Q on 15,000 variables fits.
_MOST_ENTRIES = 250_000_000
_CGROUP = Path("/sys/fs/cgroup")
# The file of the limit, and the line of memory.stat with the memory in use: cgroup v2, then v1.
_CGROUP_FILES = (("memory.max", "anon"), ("memory/memory.limit_in_bytes", "total_rss"))


def check_dense(what: str, rows: int, columns: int, copies: int = 1) -> None:
    """Raise DataError if a dense matrix is beyond the limit, or its copies would not fit.

    Parameters
    ----------
    what : str
        The matrix's name in the message.
    rows, columns, copies : int
        Its shape, and how many arrays of that shape are held at once.
    """
    size = f"{what} would be a dense matrix of {rows:,} by {columns:,}"
    if rows * columns > _MOST_ENTRIES:
        raise DataError(f"{size}, and the limit is {_MOST_ENTRIES:,} entries")
    check_memory(size, 8 * copies * rows * columns)


def check_memory(size: str, needed: float) -> None:
    """Raise DataError if the machine, the container or the process has too little memory left.

    Parameters
    ----------
    size : str
        The start of the message, such as "the table has 10,000,000 rows".
    needed : float
        The bytes that are about to be allocated.
    """
    if needed > 5e7 and needed > (free := _free_memory()):
        raise DataError(
            f"{size}, which needs {needed / 1e9:.1f} GB of memory; {free / 1e9:.1f} GB is free"
        )


def _free_memory() -> int:
    import psutil

    free = [psutil.virtual_memory().available]
    for name, in_use in _CGROUP_FILES:
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            free.append(int((_CGROUP / name).read_text()))
            # The cgroup's own total counts cached files, which give way.
            words = (_CGROUP / name).with_name("memory.stat").read_text().split()
            free[-1] -= int(words[words.index(in_use) + 1])
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free.append(limit - psutil.Process().memory_info().vms)
    return max(int(min(free)), 0)
