"""Tables of ratios, printed after pytest-benchmark's own."""

import pytest

from tests.support import release

_TABLES = {}


@pytest.fixture
def record():
    """record(table, **cells) adds a row to a Markdown table in the final report."""
    return lambda table, **cells: _TABLES.setdefault(table, []).append(cells)


@pytest.fixture
def recorded():
    return lambda table: list(_TABLES.get(table, []))


def pytest_terminal_summary(terminalreporter):
    for title, rows in _TABLES.items():
        terminalreporter.section(title)
        names = list(dict.fromkeys(name for row in rows for name in row))
        lines = [[name.replace("_", " ") for name in names], ["---"] * len(names)]
        lines += [[_text(row.get(name, "")) for name in names] for row in rows]
        for cells in lines:
            terminalreporter.line(f"| {' | '.join(cells)} |")


def _text(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)


@pytest.fixture(scope="session")
def released(request):
    """The import path of the last release, which is kept in pytest's cache."""
    return release.install(request.config.cache.mkdir(f"release-{release.COMMIT}"))
