"""The peak resident memory of a whole command."""

import subprocess
import sys

import pytest

_PARENT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_megabytes(*arguments):
    """A fresh parent is needed, since the figure covers all of a process's children."""
    pytest.importorskip("resource")
    command = [sys.executable, "-c", _PARENT, sys.executable, "-m", "cutframe", *arguments]
    printed = subprocess.check_output([*command, "--quiet"])
    return int(printed.split()[-1]) / (1e6 if sys.platform == "darwin" else 1e3)
