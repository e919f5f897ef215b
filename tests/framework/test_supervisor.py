"""On the command line, a limit and Ctrl-C hold even in a call that never returns."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.support.manual import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the supervisor")


def started(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "tests.support.stuck", *map(str, arguments)],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def ended(process):
    try:
        return *process.communicate(timeout=120), process.returncode
    finally:
        process.kill()


def wait_until_stuck(process):
    assert "stuck\n" in iter(process.stderr.readline, "")


def assert_best_so_far(text, status):
    result = json.loads(text)
    assert (result["status"], result["point"]) == (status, [2, 7])
    assert (result["objective"], result["bound"]) == (pytest.approx(0.65), 0)
    assert result["solution"] == {"total": 9}


def test_a_time_limit(tmp_path):
    saved = tmp_path / "result.json"
    process = started("solve", "stuck", "--example", 2, "--time-limit", 1, "--output", saved)
    out, _, code = ended(process)
    assert (code, out.split()[:2]) == (0, ["status", "time_limit:"])
    assert_best_so_far(saved.read_text(), "time_limit")


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_ctrl_c(send):
    process = started("solve", "stuck", "--example", 2, "--json")
    wait_until_stuck(process)
    send(process.pid, signal.SIGINT)
    out, _, code = ended(process)
    assert code == 130
    assert_best_so_far(out, "interrupted")


def test_ctrl_c_while_a_file_is_read():
    process = started("solve", "stuck", "--example", 2, "--where", "load")
    wait_until_stuck(process)
    process.send_signal(signal.SIGINT)
    assert ended(process) == ("", "Error: interrupted\n", 130)


def test_a_killed_worker_gives_one_line():
    _, err, code = ended(started("solve", "stuck", "--example", 2, "--where", "crash", "--quiet"))
    assert (code, err.count("\n")) == (1, 1)
    assert "memory may have run out" in err


def test_a_series_of_solves_goes_on():
    arguments = "tests/cases/returns.csv", "--ks", "1:3", "--time-limit", 1, "--json"
    out, _, code = ended(started("frontier", "ridge-portfolio", *arguments))
    assert code == 0
    assert [row["status"] for row in json.loads(out)["rows"]] == [
        "optimal",
        "time_limit",
        "optimal",
    ]
