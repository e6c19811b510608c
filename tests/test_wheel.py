"""The package works as a user installs it: from a wheel, with no extras, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.command import ROOT, environment

pytestmark = pytest.mark.skipif(
    os.environ.get("CI") != "true", reason="slow, and downloads: set CI=true"
)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    # By way of the source archive, so that this is complete too.
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def reuse_kernels(site_packages):
    """Give the installed copy the checkout's compiled kernels, but for those of the join."""
    for compiled in ROOT.glob("rnpstream/**/__pycache__/*.nb[ci]"):
        source = compiled.parents[1] / f"{compiled.name.partition('.')[0]}.py"
        if source.exists() and source.stem != "join":
            copy = site_packages / compiled.relative_to(ROOT)
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(compiled, copy)
            shutil.copystat(source, site_packages / source.relative_to(ROOT))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("elsewhere")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python"]
    subprocess.run([*pip, "install", "--quiet", "--no-compile", wheel], check=True)
    reuse_kernels(next(folder.glob("lib/*/site-packages")))

    def run(*arguments):
        command = [folder / "bin/rnpstream", *arguments]
        variables = environment(PYTHONPATH="")
        return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)

    return run


def test_the_wheel_has_every_file_of_the_package(wheel):
    files = (path for path in ROOT.glob("rnpstream/**/*") if path.is_file())
    wanted = {
        path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted


def test_the_demo_runs_and_says_that_it_compiles(installed):
    done = installed("demo", "--speed", "1000", "--listen", "127.0.0.1:0")
    assert done.returncode == 0, done.stderr
    assert "compiling" in done.stderr.lower()
    assert {"added", "alert", "epoch"} <= {json.loads(x)["type"] for x in done.stdout.splitlines()}


def test_a_missing_extra_names_its_install_command(installed, tmp_path):
    (tmp_path / "events.spmf").write_text("1 -1 -2\n")
    done = installed("mine", tmp_path / "events.spmf", "--shards", "2", "--ray", "local")
    assert done.returncode == 1
    assert done.stderr.endswith('pip install ".[ray]"\n')
