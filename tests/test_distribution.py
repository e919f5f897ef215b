"""The built wheel in an environment of its own, with the packages that authors would add to it."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tests.support.manual import ROOT


def test_the_wheel_and_outside_packages(tmp_path, command):
    """The wheel is built from the sdist. Its dependencies come from this environment."""

    def run(*words):
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def install(*packages):
        options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
        run(python, "-m", "pip", "install", *options, *packages)

    def solved(*arguments):
        result = json.loads(run(cutframe, "solve", *arguments, "--json").stdout)
        assert result["status"] == "optimal"
        return result

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    venv.create(tmp_path / "env")
    paths = sysconfig.get_paths("venv", {"base": tmp_path / "env", "platbase": tmp_path / "env"})
    python, cutframe = Path(paths["scripts"], "python"), Path(paths["scripts"], "cutframe")
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    install("--ignore-installed", *tmp_path.glob("dist/*.whl"))

    where = run(python, "-c", "import cutframe_plugins as p; print(p.__file__)").stdout
    assert Path(where.strip()).is_relative_to(tmp_path)
    # The cache goes by the contents of files, so the wheel can use this checkout's machine code.
    example = ["ridge-portfolio", "--example", "40"]
    assert command("solve", *example).code == 0
    caches = [(ROOT / "plugins", "cutframe_plugins"), (ROOT, "cutframe")]
    for top, cached in [(t, f) for t, name in caches for f in (t / name).rglob("*.nb[ic]")]:
        copy = paths["purelib"] / cached.relative_to(top)
        if copy.parents[1].is_dir():
            copy.parent.mkdir(exist_ok=True)
            with contextlib.suppress(FileNotFoundError):  # another test may be replacing it
                shutil.copy(cached, copy)
    assert len(solved(*example)["solution"]["weights"]) == 10

    run(cutframe, "new", "plugin", "my-problem")
    run(cutframe, "new", "policy", "my-cuts")
    install(
        "./my-problem", "./my-cuts", ROOT / "docs/facility-location", ROOT / "docs/semivariance"
    )
    listing = json.loads(run(cutframe, "list", "--json").stdout)
    working = {e["name"] for group in listing.values() for e in group if e["error"] is None}
    assert {"my-problem", "my-cuts", "facility-location", "semivariance"} <= working
    assert "ok      masters agree" in run(cutframe, "check", "my-problem").stdout
    for plugin in ("my-problem", "facility-location"):
        result = solved(plugin, "--example", "5", "--policy", "my-cuts:weight=0.3")
        assert result["policy"] == "my-cuts:weight=0.3"
    # The packages' own tests run the checks of a plugin and of a policy.
    assert "2 passed" in run(python, "-m", "pytest", "my-problem", "my-cuts").stdout
