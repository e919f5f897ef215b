"""`cutframe new`: a small package to start from."""

import re
from importlib import resources
from pathlib import Path
from string import Template

import click

from cutframe import _registry
from cutframe._errors import InputError


@click.command("new")
@click.argument("kind", type=click.Choice(["plugin", "policy"]))
@click.argument("name")
def new_command(kind: _registry.Kind, name: str) -> None:
    """Write an installable plugin or policy, with a test, in a new folder NAME."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name):
        raise InputError(f"{name!r} must be lower-case letters and digits, like my-{kind}")
    if name in _registry.entries(kind) or name in ("plugins", "problems"):
        raise InputError(f"the name {name} is taken by an installed {kind} or package")
    module = f"cutframe_{name.replace('-', '_')}"
    words = {
        "name": name,
        "kind": kind,
        "group": _registry.GROUPS[kind],
        "module": module,
        "stem": re.sub("[-_]", "", name.title()),
        "suffix": kind.title(),
        "check": name if kind == "plugin" else f"--policy {name}",
    }
    templates = {
        "pyproject.toml": "pyproject",
        "README.md": "readme",
        f"{module}.py": kind,
        f"test_{module}.py": "test",
    }
    folder = Path(name)
    try:
        folder.mkdir()
        for target, template in templates.items():
            source = resources.files("cutframe._cli") / "templates" / f"{template}.txt"
            text = Template(source.read_text(encoding="utf-8")).substitute(words)
            (folder / target).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    click.echo(
        f"Wrote {folder}/. Next:\n  pip install -e ./{folder}\n  cutframe check {words['check']}"
    )
