"""Kernels with and without a folder for their cache."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from cutframe_plugins._compiling import announcing_compilation, kernel

@kernel
def twice(x):
    return 2 * x

with announcing_compilation():
    print(twice(21))
"""


@pytest.mark.parametrize("writable", [True, False])
def test_a_kernel_runs_and_says_whether_it_is_kept(writable, tmp_path):
    """A file in a folder's place stops even root from writing there."""
    (tmp_path / "program.py").write_text(PROGRAM)
    cache = tmp_path / "__pycache__"
    if not writable:
        cache.touch()
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(cache))
    command = [sys.executable, tmp_path / "program.py"]
    first, second = (
        subprocess.run(command, capture_output=True, text=True, env=os.environ | folders)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "42\n"
    assert ("from a cache" if writable else "set NUMBA_CACHE_DIR") in first.stderr
    assert ("Compiling" in second.stderr) != writable
