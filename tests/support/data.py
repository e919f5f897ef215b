"""The public data sets, which are found through CUTFRAME_DATA and are not in the repository."""

import csv
import os
import shlex
from pathlib import Path

import pytest

from cutframe_plugins.ridge_portfolio import RidgePortfolio

FOLDER = Path(os.environ["CUTFRAME_DATA"]) if os.environ.get("CUTFRAME_DATA") else None

needs_data = pytest.mark.skipif(FOLDER is None, reason="CUTFRAME_DATA is not set")


def suite(*names):
    """The rows of optima.csv in these suites."""
    if FOLDER is None:
        return []
    with (FOLDER / "optima.csv").open(newline="") as file:
        return [row for row in csv.DictReader(file) if row["suite"] in names]


def label(row):
    return f"{row['suite']}-{Path(row['file']).stem}-k{row['options'].split()[1]}"


def plugin_of(row, **more):
    words = shlex.split(row["options"].replace("=", " "))
    options = {
        name[2:].replace("-", "_"): int(value) if name == "--k" else float(value)
        for name, value in zip(words[::2], words[1::2], strict=True)
    }
    return RidgePortfolio(**options, **more)
