"""Arrays and pandas objects from users, checked and matched up by their labels."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cutframe_problems.checks._errors import DataError

Floats = NDArray[np.float64]

# Squares and products of larger numbers leave the range of a float.
LARGEST = 1e100


def labels_of(data: Any, axis: str) -> list[Any] | None:
    """The labels along the "index" or the "columns" of a pandas object; None for other data."""
    return list(getattr(data, axis)) if hasattr(data, "loc") and hasattr(data, axis) else None


def as_array(
    data: Any,
    what: str,
    dimensions: int,
    shape: tuple[int | None, ...] | None = None,
    infinity: float | None = None,
    *,
    broadcast: bool = False,
    index: list[Any] | None = None,
    columns: list[Any] | None = None,
) -> Floats:
    """A checked copy of a user's numbers, as floats.

    Parameters
    ----------
    data : array-like or pandas object
        With `broadcast`, one number stands for a whole array of the `shape`.
    what : str
        Its name in the message of a DataError.
    dimensions, shape : int, tuple
        What is required. None in `shape` is any size.
    infinity : float, optional
        The infinity that is allowed. All other entries are finite.
    index, columns : list, optional
        The labels that a pandas object must have. It is put into their order.
    """
    for axis, labels in (("index", index), ("columns", columns)):
        if labels is not None and (found := labels_of(data, axis)) not in (None, labels):
            if odd := set(found or ()) ^ set(labels):
                label = min(map(str, odd))
                raise DataError(f"{what}: the label {label!r} is not in all of the data")
            data = data.loc[labels] if axis == "index" else data.loc[:, labels]
    try:
        array = np.array(data, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers only: {error}") from None
    wanted: Any = shape or (None,) * dimensions
    if broadcast and array.ndim == 0:
        array = np.full(wanted, array)
    if array.size == 0 and wanted != (0,):
        raise DataError(f"{what} must not be empty")
    if array.ndim != dimensions or any(
        size not in (None, found) for size, found in zip(wanted, array.shape, strict=True)
    ):
        sizes = " by ".join("any" if size is None else str(size) for size in wanted)
        raise DataError(f"{what} must have the shape {sizes}, not {array.shape}")
    if (unusable := ~(((array < LARGEST) & (array > -LARGEST)) | (array == (infinity or 0)))).any():
        raise DataError(f"{what}: {_place_of(data, unusable)} is {array[unusable][0]}")
    return array


def _place_of(data: Any, marked: NDArray[np.bool_]) -> str:
    """The first marked entry, by its labels or counted from 1."""
    position = np.argwhere(marked)[0]
    words = ("row", "column") if marked.ndim == 2 else ("entry",)
    axes = (labels_of(data, "index"), labels_of(data, "columns"))
    return ", ".join(
        f"{word} {labels[index] if labels else index + 1}"
        for word, labels, index in zip(words, axes, position, strict=False)
    )


def as_names(labels: Iterable[object] | None, n: int, things: str) -> tuple[str, ...]:
    """The labels as n distinct strings, "1", "2", … by default. `things` is a plural for errors."""
    names = tuple(map(str, range(1, n + 1) if labels is None else labels))
    if len(names) != n:
        raise DataError(f"there are {len(names)} names for {n} {things}")
    if len(set(names)) < n:
        name = Counter(names).most_common(1)[0][0]
        first, second = [place for place, other in enumerate(names, 1) if other == name][:2]
        raise DataError(f"two {things} are named {name!r}: numbers {first} and {second}")
    return names
