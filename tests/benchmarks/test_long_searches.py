"""The memory of searches that run into a limit of ten minutes."""

import json

import numpy as np
import pytest

from tests.support.memory import peak_megabytes

# Fewer periods than assets and no ridge leave the tree nothing to prune with.
HARD = "--k 12 --gamma inf"


@pytest.mark.parametrize(
    "line",
    [
        f"ridge-portfolio {HARD} --kappa 0",
        f"ridge-portfolio {HARD} --kappa 0 --master lazy --policy kelley",
        f"cvar {HARD}",
    ],
)
def test_ten_minutes(line, tmp_path, record):
    np.savetxt(tmp_path / "returns.txt", np.random.default_rng(0).normal(0, 2, (100, 300)))
    files = [str(tmp_path / "returns.txt"), "--output", str(tmp_path / "result.json")]
    peak = peak_megabytes("solve", *line.split(), *files, "--time-limit", "600")
    result = json.loads((tmp_path / "result.json").read_text())
    record("ten minutes", command=line, nodes=result["nodes"], seconds=result["seconds"], MB=peak)
    assert result["status"] == "time_limit"
    assert peak < 1000
