"""What a solve tells its caller: events on the way, and a result at the end."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Self

import attrs
import numpy as np

from cutframe._errors import InputError
from cutframe._values import Vector

FORMAT = 1


@attrs.frozen(kw_only=True)
class Event:
    """The state of a solve at one moment, in the user's sign. `str` gives a line for a log."""

    kind: Literal["start", "incumbent", "progress", "end"]
    seconds: float
    objective: float | None
    bound: float | None
    gap: float
    nodes: int
    cuts: int
    oracle_calls: int

    def __str__(self) -> str:
        return (
            f"{self.seconds:8.2f}s {self.kind:<9} objective {number(self.objective):<14} "
            f"bound {number(self.bound):<14} gap {percentage(self.gap):<8} nodes {self.nodes} "
            f"cuts {self.cuts} oracle calls {self.oracle_calls}"
        )


@attrs.frozen(kw_only=True, eq=False)
class Result:
    """The end of a solve. `objective` is the oracle's own value at `point`; `bound` is proven."""

    format: int = FORMAT
    status: str
    objective: float | None
    bound: float | None
    gap: float
    seconds: float
    message: str | None
    nodes: int
    cuts: int
    oracle_calls: int
    master: str
    policy: str | None
    point: Vector | None
    solution: dict[str, Any] | None
    input: dict[str, Any] = attrs.field(factory=dict)

    def to_json(self) -> str:
        """Strict JSON, with null for what is absent or infinite."""
        saved = attrs.asdict(self, recurse=False)
        return strict_json({key: saved[key] for key in saved if key != "input" or self.input})

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """A saved result, or a line of a benchmark. An infinite bound comes back as None."""
        names = attrs.fields_dict(cls)
        saved = _saved(text, [name for name in names if name != "input"])
        own = {name: saved[name] for name in names if name in saved}
        own["gap"] = math.inf if own["gap"] is None else own["gap"]
        own["point"] = _point(saved)
        return cls(**own)


def strict_json(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def read_point(path: Path) -> Vector:
    """The best point of a saved result."""
    try:
        point = _point(_saved(path.read_bytes(), ("format", "point")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if point is None:
        raise InputError(f"{path}: that solve found no point to start from")
    return point


def _saved(text: str | bytes, keys: Iterable[str]) -> dict[str, Any]:
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a saved result: {error}") from None
    saved = saved if isinstance(saved, dict) else {}
    if saved.get("format", FORMAT) != FORMAT:
        raise InputError(f"result format {saved['format']}; this version reads {FORMAT}")
    if lacking := [key for key in keys if key not in saved]:
        raise InputError(f"not a saved result: it needs the keys {' and '.join(lacking)}")
    return saved


def _point(saved: dict[str, Any]) -> Vector | None:
    try:
        return None if saved["point"] is None else np.array(saved["point"], dtype=float)
    except (TypeError, ValueError):
        raise InputError("its point is not a list of numbers") from None


def number(value: float | None) -> str:
    """An objective or a bound as people read it."""
    return "-" if value is None or not math.isfinite(value) else f"{value:.7g}"


def percentage(gap: float) -> str:
    """A gap as people read it."""
    return f"{100 * gap:.4f}%" if gap < 0.1 else f"{100 * gap:.1f}%" if gap < 1e3 else "-"


def plain(value: Any) -> Any:
    """The value in the types of JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
