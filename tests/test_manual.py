"""The manual's examples run, and it names all that is public."""

import importlib
import re
import shlex

import pytest

from tests.support.manual import PAGES, ROOT, code_blocks


@pytest.mark.parametrize(
    "module",
    [
        "cutframe",
        "cutframe.policies",
        "cutframe.testing",
        "cutframe_problems",
        "cutframe_plugins.best_subset",
        "cutframe_plugins.condition_subset",
        "cutframe_plugins.cvar",
        "cutframe_plugins.misdo",
        "cutframe_plugins.perspective",
        "cutframe_plugins.portfolios",
        "cutframe_plugins.rank_one",
        "cutframe_plugins.restricted_isometry",
        "cutframe_plugins.ridge_portfolio",
        "cutframe_plugins.robust_portfolio",
        "cutframe_plugins.truss",
    ],
)
def test_every_public_name_is_in_the_manual(module):
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = importlib.import_module(module).__all__
    assert [name for name in names if not re.search(rf"`{name}\b", manual)] == []


def blocks(language):
    found = {page.name: code_blocks(page, language) for page in PAGES}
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
@pytest.mark.usefixtures("facility_location")
def test_command_examples(codes, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(codes).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["cutframe"] and (
            {"--example", "--grid"} & {*words} or "solve" not in words
        ):
            assert command(*words[1:]).code == 0, line


def test_the_tutorials_excerpts_are_lines_of_its_package():
    source = (ROOT / "docs/facility-location/facility_location.py").read_text(encoding="utf-8")
    excerpts = code_blocks(ROOT / "docs/write-an-oracle.md", "py")
    assert len(excerpts) == 2
    for excerpt in excerpts:
        assert {*map(str.strip, excerpt.splitlines())} <= {*map(str.strip, source.splitlines())}


@pytest.mark.parametrize(
    ("page", "most"), [("write-an-oracle", 30), ("write-a-policy", 20), ("write-a-master", 60)]
)
def test_extensions_are_short(page, most):
    """Imports, blank lines and comments count too."""
    code = code_blocks(ROOT / f"docs/{page}.md", "python")[0]
    assert "class " in code
    assert len(code.splitlines()) <= most


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        text = (page.parent / target if target else page).read_text("utf-8")
        titles = re.findall(r"^#+ (.*)$", text, re.MULTILINE)
        assert anchor in [
            "",
            *(re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles),
        ]
