"""The package installs from a wheel or from git, and runs away from the checkout.

Nothing is fetched: each install goes into a folder of its own, beside the tests' dependencies.
"""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.system import need

ROOT = Path(__file__).parents[1]
OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--quiet")
PRESETS = ("field", "paper", "retune", "room", "sdr", "sonar", "street")


def call(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result


def pip(action, *arguments):
    call(sys.executable, "-m", "pip", "--disable-pip-version-check", action, *OFFLINE, *arguments)


def files_in(folder):
    found = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in found if path.is_file()}


def run_installed(requirement, folder):
    """Install read-only, run away from the checkout, and return what the run said."""
    site = folder / "site"
    pip("install", "--target", site, requirement)
    paths = [site, *site.rglob("*")]
    for path in paths:
        # With the same times and place, a second install can use the kernels of the first.
        os.utime(path, (1e9, 1e9))
        path.chmod(path.stat().st_mode & ~0o222)
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(folder / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    # As root, Python itself would write new bytecode for the files whose times were changed.
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    away = {"cwd": folder, "env": environment}
    try:
        place = call(sys.executable, "-c", "import rsfsdr; print(rsfsdr.__file__)", **away).stdout
        assert Path(place.strip()).is_relative_to(site)
        assert "[waveform]" in call(site / "bin/rsfsdr", "init", "retune", **away).stdout
        result = call(site / "bin/rsfsdr", "run", "--cpis", "1", "--out", "-", **away)
        # Permissions do not stop root, so see that nothing was written.
        assert [path for path in paths if path.stat().st_mtime != 1e9] == []
    finally:
        for path in paths:
            path.chmod(path.stat().st_mode | 0o200)
        shutil.rmtree(site)
    [found] = json.loads(result.stdout)["detections"]
    assert found["range_m"] == pytest.approx(1500, abs=1.5)
    assert found["velocity_mps"] == pytest.approx(30, abs=0.35)
    return result.stderr


def test_a_wheel_and_a_git_install_run_read_only_away_from_the_checkout(tmp_path):
    pip("wheel", "--wheel-dir", tmp_path, ROOT)
    [wheel] = tmp_path.glob("rsfsdr-*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert names == {f"rsfsdr/{name}" for name in files_in(ROOT / "rsfsdr")}
    assert {"rsfsdr/py.typed", *(f"rsfsdr/config/presets/{p}.toml" for p in PRESETS)} <= names
    assert "compiling" in run_installed(wheel, tmp_path).lower()
    assert any((tmp_path / "cache").rglob("*.nbc"))

    need(shutil.which("git") and (ROOT / ".git").exists(), "this is not a git checkout")
    run_installed(f"git+{ROOT.as_uri()}", tmp_path)
