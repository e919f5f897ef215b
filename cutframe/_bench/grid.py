"""The cells of a grid. Each has a key that changes with anything that could change its result."""

import hashlib
import itertools
import json
import pickle
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs

from cutframe import _registry
from cutframe._bench.sources import code_digest
from cutframe._bench.suites import Instance
from cutframe._errors import InputError
from cutframe._master import Master
from cutframe._policy import CutPolicy, Joined

# The policy that a plugin prefers.
DEFAULT = "default"
_PACKAGES = ("cutframe", "numpy", "scipy", "numba", "pyscipopt", "highspy", "clarabel")


@attrs.frozen(kw_only=True)
class Limits:
    gap: float
    time_limit: float
    memory_limit: int


@attrs.frozen
class Choice:
    """A policy or a master: its label, the text or pickle that builds it, and its digest."""

    label: str
    source: str | bytes
    digest: str


@attrs.frozen
class Cell:
    """One run. `problem` is the digest of its instance."""

    instance: Instance
    problem: str
    policy: Choice
    master: Choice
    seed: int
    limits: Limits
    key: str


def cells_of(instances: list[Instance], settings: dict[str, Any], limits: Limits) -> list[Cell]:
    """`settings` has the policies, the masters and the number of seeds."""
    policies = _choices("policy", settings["policies"])
    masters = _choices("master", settings["masters"])
    shared, cells = [attrs.astuple(limits), versions(None)], []
    for problem, instance in _distinct(instances).items():
        for seed, policy, master in itertools.product(range(settings["seeds"]), policies, masters):
            key = _digest(shared, problem, seed, policy.digest, master.digest)
            cells.append(Cell(instance, problem, policy, master, seed, limits, key))
    return cells


def versions(plugin: str | None) -> dict[str, str]:
    """Of the framework, its solvers, and the package that provides the plugin."""
    found = {name: metadata.version(name) for name in _PACKAGES}
    entry = _registry.entries("plugin").get(plugin or "")
    return found | ({entry.dist.name: entry.dist.version} if entry and entry.dist else {})


def _distinct(instances: list[Instance]) -> dict[str, Instance]:
    """By digest. Those that differ but share a name are numbered."""
    found: dict[str, Instance] = {}
    known: dict[Any, str] = {}
    names: Counter[tuple[str, str]] = Counter()
    for instance in instances:
        if instance.plugin not in known:
            known[instance.plugin] = _plugin_digest(instance.plugin)
        for path in instance.files():
            known[path] = known.get(path) or _file_digest(path)
        options = {name: _by_content(value, known) for name, value in instance.options.items()}
        file = instance.file and (instance.file.name, known[instance.file])
        digest = _digest(known[instance.plugin], options, file, instance.example)
        if digest not in found:
            names[instance.plugin, instance.name] += 1
            count = names[instance.plugin, instance.name]
            found[digest] = attrs.evolve(instance, name=instance.name + f" ({count})" * (count > 1))
    return found


def _by_content(value: Any, digests: dict[Any, str]) -> Any:
    """An option's value, with each file's digest in place of its name."""
    if isinstance(value, tuple):
        return tuple(_by_content(each, digests) for each in value)
    return digests[value] if isinstance(value, Path) else value


def _plugin_digest(name: str) -> str:
    try:
        return _digest(name, versions(name), code_digest(_registry.load("plugin", name)))
    except InputError as error:  # a broken plugin's cells record this
        return _digest(name, str(error))


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _choices(kind: _registry.Kind, given: Any) -> list[Choice]:
    """From names, objects, or a mapping from labels to either."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [(None, each) for each in listed(given)]
    choices: dict[str, Choice] = {}
    for label, each in pairs:
        choice = _choice(kind, label, each)
        if choices.setdefault(choice.label, choice).digest != choice.digest:
            raise InputError(f"the {kind} {choice.label} is there twice; give a dict of labels")
    if not choices:
        raise InputError(f"the grid needs at least one {kind}")
    return list(choices.values())


def _choice(kind: _registry.Kind, label: str | None, given: Any) -> Choice:
    if isinstance(given, str):
        if kind == "policy":
            built: Any = None if given == DEFAULT else _registry.build_policy(given)
        else:
            built = None if given == "auto" else _registry.build(kind, given)
        label, code = str(label or given), [code_digest(type(part)) for part in _parts(built)]
        return Choice(label, given, _digest(label, given, code))
    if not isinstance(given, CutPolicy if kind == "policy" else Master):
        raise InputError(f"a {kind} must be a name or an object of that kind, not {given!r}")
    import cloudpickle

    label = str(label or _registry.name_of(kind, given))
    try:
        source = cloudpickle.dumps(given)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the {kind} {label} cannot be sent to another process: {error}") from None
    parts = [
        (code_digest(type(p)), cloudpickle.dumps(p.__getstate__()).hex()) for p in _parts(given)
    ]
    return Choice(label, source, _digest(label, parts))


def _parts(component: Any) -> list[Any]:
    if isinstance(component, Joined):
        return [*_parts(component.first), *_parts(component.second)]
    return [] if component is None else [component]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def listed(given: Any) -> list[Any]:
    """Text is split at commas."""
    if isinstance(given, str):
        return [part.strip() for part in given.split(",") if part.strip()]
    return list(given) if isinstance(given, Iterable) else [given]


def bytes_in(size: str | int) -> int:
    """From a number of bytes, or text such as 500MB."""
    match = re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt])(i?)b?|b?)", str(size).strip().lower())
    if match is not None:
        power = " kmgt".index(match[2] or " ")
        if (count := int(float(match[1]) * (1024 if match[3] else 1000) ** power)) >= 10**6:
            return count
    raise InputError(f"the memory limit must be a size such as 500MB or 4GB, not {size!r}")
