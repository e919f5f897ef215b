"""A digest of the code behind a class, so that an edited policy is run again."""

import contextlib
import hashlib
import inspect
import site
import sys
import sysconfig
from pathlib import Path
from types import FunctionType, ModuleType


def code_digest(kind: type) -> str:
    with contextlib.suppress(OSError, TypeError):
        files = {Path(inspect.getfile(kind))}
        _collect(kind.__module__, files, set())
        # Sorting by contents keeps the digest when a folder moves.
        digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
        return hashlib.sha256(b"".join(digests)).hexdigest()
    import cloudpickle

    # A notebook's class has no file. Its pickle holds its code, and is new in each session.
    return hashlib.sha256(cloudpickle.dumps(kind)).hexdigest()


def _collect(name: str, files: set[Path], seen: set[str]) -> None:
    """The module's whole package, or else its file and the user's own modules that it imports."""
    top = name.partition(".")[0]
    module = sys.modules.get(top)
    file = getattr(module, "__file__", None)
    if file is None or top in seen or (seen and _is_installed(Path(file))):
        return
    seen.add(top)
    if hasattr(module, "__path__"):
        files.update(path for path in Path(file).parent.rglob("*.py") if path.is_file())
        return
    files.add(Path(file))
    for value in list(vars(module).values()):
        if isinstance(value, ModuleType):
            _collect(value.__name__, files, seen)
        elif isinstance(value, type | FunctionType):
            _collect(value.__module__ or "", files, seen)


def _is_installed(file: Path) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(map(file.is_relative_to, folders))
