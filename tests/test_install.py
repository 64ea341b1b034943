"""The package as users get it, outside the checkout and with no libiio."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

PARTS = ["core", "drivers", "calibration", "sim", "controller"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo(tmp_path, source):
    def run(*command, **options):
        return subprocess.check_output(
            list(map(str, command)), cwd=tmp_path, text=True, timeout=200, **options
        )

    copy, site = tmp_path / "source", tmp_path / "site"
    for part in PARTS:
        shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", copy)
        (target,) = tmp_path.glob("*.whl")
    else:
        for step in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-qm", "copy"],
        ):
            run("git", "-C", copy, *step)
        target = f"git+{copy.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, target)
    # What pylibiio does when the C library is missing.
    (site / "iio.py").write_text("raise AttributeError('undefined symbol: iio_get_backends_count')")
    environment = os.environ | {"PYTHONPATH": str(site)}
    assert run(
        sys.executable, "-c", "import beamctl.core as c; print(c.__file__)", env=environment
    ).startswith(str(site))
    assert len(json.loads(run(site / "bin" / "beamctl", "demo", "--json", env=environment))["rows"]) == 4
    assert (
        all((site / "beamctl" / part / "py.typed").exists() for part in PARTS)
        and not (site / "core").exists()
    )
    assert (site / "beamctl" / "controller" / "_console" / "console.js").exists()
    run(site / "bin" / "beamctl", "init", "sim-phaser", env=environment)
    with pytest.raises(subprocess.CalledProcessError) as failure:
        run(site / "bin" / "beamctl", "doctor", "beamctl.toml", env=environment)
    assert "apt-get install libiio0" in failure.value.output
