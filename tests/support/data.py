"""The public data sets, which are found through CUTFRAME_DATA and are not in the repository."""

import csv
import os
import shlex
from pathlib import Path

import pytest

from cutframe import _registry

FOLDER = Path(os.environ["CUTFRAME_DATA"]) if os.environ.get("CUTFRAME_DATA") else None

needs_data = pytest.mark.skipif(FOLDER is None, reason="CUTFRAME_DATA is not set")


def suite(*names):
    """The rows of optima.csv in these suites."""
    if FOLDER is None:
        return []
    with (FOLDER / "optima.csv").open(newline="") as file:
        return [row for row in csv.DictReader(file) if row["suite"] in names]


def misdo_files():
    """The rows of misdo/optima.csv."""
    if FOLDER is None:
        return []
    with (FOLDER / "misdo/optima.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def published_bounds():
    """Frangioni and Gentile's lower and upper bound for each pard instance."""
    words = (FOLDER / "mv/BestUBLB.txt").read_text().split()[3:]
    rows = zip(words[::3], words[1::3], words[2::3], strict=True)
    return {name: (float(lower), float(upper)) for name, upper, lower in rows}


def label(row):
    """The suite, the file, and the first option that is a number."""
    words = _words(row)
    pairs = [name[2:] + value for name, value in zip(words[::2], words[1::2], strict=True)]
    numeric = [pair for pair in pairs if pair[-1].isdigit()]
    return "-".join([row["suite"], Path(row["file"]).stem, *numeric[:1]])


def plugin_of(row, **more):
    words, kinds = _words(row), {"--k": int, "--target": str, "--utility": str}
    options = {
        name[2:].replace("-", "_"): kinds.get(name, float)(value)
        for name, value in zip(words[::2], words[1::2], strict=True)
    }
    return _registry.load("plugin", row["plugin"])(**options, **more)


def _words(row):
    return shlex.split(row["options"].replace("=", " "))
