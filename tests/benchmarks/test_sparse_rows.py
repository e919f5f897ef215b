"""LP and MPS files with six rows of two terms for each variable, at ten times the size."""

import time

import highspy
import pytest

import cutframe as cf
from cutframe_plugins.perspective import Perspective
from tests.support.memory import peak_megabytes
from tests.support.model_files import sparse_model

GAP = 1e-3


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_ten_times_the_rows(suffix, benchmark, record, tmp_path):
    """At this gap the root suffices, so the figures do not depend on the luck of a tree."""

    def solved(path):
        start = time.process_time()
        oracle = Perspective().load(path)
        read = time.process_time()
        assert cf.solve(oracle, gap=GAP).status == "optimal"
        return read - start, time.process_time() - read

    figures = []
    for variables in (1000, 10_000):
        path = tmp_path / f"{variables}.lp"
        path.write_text(sparse_model(variables, 6 * variables))
        if suffix == ".mps":
            highs = highspy.Highs()
            highs.silent()
            highs.readModel(str(path))
            highs.writeModel(str(path := path.with_suffix(suffix)))
        reading, solving = min((solved(path) for _ in range(2)), key=sum)
        megabytes = peak_megabytes("solve", "perspective", str(path), "--gap", str(GAP))
        figures.append((reading + solving, megabytes))
        sizes = {"file": suffix, "variables": variables, "rows": 6 * variables}
        record("sparse rows", **sizes, reading=reading, solving=solving, MB=megabytes)
    benchmark.pedantic(solved, (path,), rounds=1)
    assert figures[1][0] <= 20 * figures[0][0]
    assert figures[1][1] <= 4 * figures[0][1]
