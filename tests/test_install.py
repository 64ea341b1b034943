"""The package as users get it, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import make_pages
import pytest
from support import ROOT, needs_libiio, quick_then_soak

PARTS = ["core", "drivers", "calibration", "sim", "controller"]
FIRST_READ = ["tutorial", "phaser", "operating"]
PAGES = [*FIRST_READ, *(page.stem for page in make_pages.PAGES if page.stem not in FIRST_READ)]


def run(folder, *command, **options):
    return subprocess.check_output(list(map(str, command)), cwd=folder, text=True, timeout=200, **options)


def installed(folder, source):
    """The folder that an install from a wheel, or from git, has filled."""
    copy, site = folder / "source", folder / "site"
    for part in PARTS:
        shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(folder, sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", copy)
        (target,) = folder.glob("*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "copy"]):
            run(copy, "git", *step)
        target = f"git+{copy.as_uri()}"
    run(folder, sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, target)
    where = "import beamctl.core as c; print(c.__file__)"
    assert run(folder, sys.executable, "-c", where, env=os.environ | {"PYTHONPATH": str(site)}).startswith(
        str(site)
    )
    return site


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    return installed(tmp_path_factory.mktemp("wheel"), "wheel")


@needs_libiio
@pytest.mark.parametrize("page", quick_then_soak(PAGES, 3))
def test_the_manuals_commands_run_from_the_wheel(wheel, tmp_path, page):
    environment = os.environ | {"PYTHONPATH": f"{wheel}{os.pathsep}{ROOT / 'tests'}"}
    assert run(tmp_path, sys.executable, make_pages.__file__, "--check", page, env=environment) == ""


@pytest.mark.soak
def test_an_install_from_git_runs_the_demo_with_no_libiio(tmp_path):
    site = installed(tmp_path, "git")
    # What pylibiio does when the C library is missing.
    (site / "iio.py").write_text("raise AttributeError('undefined symbol: iio_get_backends_count')")
    environment = os.environ | {"PYTHONPATH": str(site)}
    demo = json.loads(run(tmp_path, site / "bin" / "beamctl", "demo", "--json", env=environment))
    assert len(demo["rows"]) == 6 and demo["measurement"]["passed"]
    assert (
        all((site / "beamctl" / part / "py.typed").exists() for part in PARTS)
        and not (site / "core").exists()
    )
    assert (site / "beamctl" / "controller" / "_console" / "console.js").exists()
    run(tmp_path, site / "bin" / "beamctl", "init", "sim-phaser", env=environment)
    with pytest.raises(subprocess.CalledProcessError) as failure:
        run(tmp_path, site / "bin" / "beamctl", "doctor", "beamctl.toml", env=environment)
    assert "apt-get install libiio0" in failure.value.output
