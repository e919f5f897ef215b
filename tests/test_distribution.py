"""The built wheel, the public names, and the manual's examples."""

import importlib
import json
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    """Built from the source distribution. The dependencies come from this environment."""

    def run(*command):
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, env=environment
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    venv.create(tmp_path / "env")
    paths = sysconfig.get_paths("venv", {"base": tmp_path / "env", "platbase": tmp_path / "env"})
    python, (wheel,) = Path(paths["scripts"], "python"), (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    where = run(python, "-c", "import cutframe_plugins as p; print(p.__file__)").stdout
    assert Path(where.strip()).is_relative_to(tmp_path)
    arguments = "solve", "ridge-portfolio", "--example", "40", "--json"
    done = run(Path(paths["scripts"], "cutframe"), *arguments)
    assert json.loads(done.stdout)["status"] == "optimal"
    assert "Compiling" in done.stderr


@pytest.mark.parametrize(
    "module",
    ["cutframe", "cutframe.policies", "cutframe_problems", "cutframe_plugins.ridge_portfolio"],
)
def test_every_public_name_is_in_the_manual(module):
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = importlib.import_module(module).__all__
    assert [name for name in names if not re.search(rf"`{name}\b", manual)] == []


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    found = {page.name: pattern.findall(page.read_text(encoding="utf-8")) for page in PAGES}
    return [pytest.param(codes, id=name) for name, codes in found.items() if codes]


@pytest.mark.parametrize("codes", blocks("python"))
def test_python_examples(codes, capsys):
    """A page's examples run in order. A comment after a print is what it prints."""
    scope = {"__name__": "example"}
    for code in codes:
        exec(code, scope)
        expected = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
        printed = capsys.readouterr().out.splitlines()
        assert [line for line in expected if line not in printed] == []


@pytest.mark.parametrize("codes", blocks("sh"))
def test_command_examples(codes, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(codes).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["cutframe"] and ("--example" in words or "solve" not in words):
            assert command(*words[1:]).code == 0, line
