"""Limits on the sizes that cost memory, checked before anything is allocated."""

import sys

from cutframe_problems.checks._errors import DataError

# 2 GB of floats. A dense Q on 15,000 variables fits.
MOST_ENTRIES = 250_000_000


def check_dense(what: str, rows: int, columns: int, copies: int = 1) -> None:
    """Refuse a dense matrix that is beyond the limit, or whose working copies would not fit."""
    size = f"{what} would be a dense matrix of {rows:,} by {columns:,}"
    if rows * columns > MOST_ENTRIES:
        raise DataError(f"{size}, and the limit is {MOST_ENTRIES:,} entries")
    check_memory(size, 8 * copies * rows * columns)


def check_memory(size: str, needed: float) -> None:
    """Refuse work that needs more bytes than the machine, or a limit on the process, has left."""
    if needed < 5e7:
        return
    import psutil

    free = psutil.virtual_memory().available
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free = min(free, max(limit - psutil.Process().memory_info().vms, 0))
    if needed > free:
        raise DataError(
            f"{size}, which needs {needed / 1e9:.1f} GB of memory; {free / 1e9:.1f} GB is free"
        )
