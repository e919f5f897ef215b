"""The check of memory, on the files of a container."""

import pytest

from cutframe_problems.checks import DataError, _sizes, check_memory


@pytest.mark.parametrize(
    ("name", "usage"),
    [("memory.max", "anon"), ("memory/memory.limit_in_bytes", "total_rss")],
    ids=["cgroup v2", "cgroup v1"],
)
def test_a_container_s_limit_less_its_use(name, usage, tmp_path, monkeypatch):
    monkeypatch.setattr(_sizes, "_CGROUP", tmp_path)
    limit = tmp_path / name
    limit.parent.mkdir(exist_ok=True)
    limit.write_text("300000000\n")
    limit.with_name("memory.stat").write_text(f"file 90000000\n{usage} 200000000\n")
    check_memory("the table", 0.9e8)
    with pytest.raises(DataError, match=r"needs 0\.2 GB of memory; 0\.1 GB is free"):
        check_memory("the table", 2e8)
    limit.write_text("max\n")
    check_memory("the table", 2e8)
