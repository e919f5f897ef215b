"""The process of one run. It reads its cell from stdin, and writes a line of JSON for each message.

A message has a `phase` that begins, an `event`, or the `end`.
"""

import contextlib
import importlib
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from cutframe._bench.grid import DEFAULT, Cell
from cutframe._cli.supervisor import end_with_parent
from cutframe._driver.pairing import pair
from cutframe._driver.solve import solve_paired
from cutframe._errors import InputError, Unsupported
from cutframe._oracle import Oracle
from cutframe._result import Event, strict_json

Send = Callable[..., None]


def main() -> None:
    channel = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    cell = pickle.load(sys.stdin.buffer)
    _end_with_parent()

    def send(**message: Any) -> None:
        print(strict_json(message), file=channel)

    try:
        with _watching_compiler(send) as compiled:
            end = _run(cell, send, compiled)
            if compiled:
                end = _run(cell, send, compiled)
    except Unsupported as error:
        end = {"status": "skipped", "message": str(error)}
    except MemoryError as error:
        end = {"status": "out_of_memory", "message": str(error) or "an allocation failed"}
    except Exception as error:
        text = str(error)
        if not isinstance(error, InputError):
            place = traceback.extract_tb(error.__traceback__)[-1]
            text = " ".join(traceback.format_exception_only(error)).strip()
            text += f" ({os.path.basename(place.filename)}, line {place.lineno})"
        end = {"status": "error", "message": text}
    send(end=end)
    # An oracle's threads or exit handlers must not hold the grid up.
    os._exit(0)


def _run(cell: Cell, send: Send, compiled: list[object]) -> dict[str, Any]:
    send(phase="loading")
    instance, limits = cell.instance, cell.limits
    plugin = instance.configured()
    if instance.example is None:
        oracle = plugin.load(instance.file)  # type: ignore[arg-type]
    else:
        oracle = plugin.example(instance.example, cell.seed)
    master, policy = (
        choice.source if isinstance(choice.source, str) else pickle.loads(choice.source)
        for choice in (cell.master, cell.policy)
    )
    pairing = pair(oracle, master, None if policy == DEFAULT else policy)

    def on_event(event: Event) -> None:
        if event.kind == "start":
            compiled.clear()
            send(phase="solving")
        send(event=attrs.asdict(event))

    result = solve_paired(
        oracle, pairing, limits.gap, limits.time_limit, None, None, cell.seed, on_event
    )
    return attrs.asdict(result, recurse=False) | _facts(oracle, result.objective is not None)


def _facts(oracle: Oracle, has_formulation: bool) -> dict[str, Any]:
    """What comparing runs needs to know. Without a solution, the oracle may not be prepared."""
    facts: dict[str, Any] = {"seeded": bool(oracle.seeded)}
    if has_formulation:
        model = oracle.formulation()
        facts |= {"maximize": bool(model.maximize), "resolution": model.resolution}
    return facts


@contextlib.contextmanager
def _watching_compiler(send: Send) -> Iterator[list[object]]:
    """Note numba at work. A solve in which it compiled, or loaded a kernel, is repeated."""
    events: Any = importlib.import_module("numba.core.event")
    compiled: list[object] = []

    class Listener(events.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: object) -> None:
            if self.depth == 0:
                send(compiling=True)
            self.depth += 1

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                compiled.append(True)
                send(compiling=False)

    with events.install_listener("numba:compiler_lock", Listener()):
        yield compiled


def _end_with_parent() -> None:
    """A grid that is killed must leave no run behind."""
    end_with_parent()

    def wait() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


if __name__ == "__main__":
    main()
