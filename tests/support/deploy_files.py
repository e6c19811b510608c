"""The files of deploy/, and the programs that check them."""

import os
import shutil
import subprocess
import sysconfig

import yaml

from tests.support.command import ROOT
from tests.support.parts import missing

DEPLOY = ROOT / "deploy"


def documents(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


def program(name):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return shutil.which(name, path=path) or missing(f"{name} is not installed")


def check(name, *arguments, stdin=None):
    """Run a checker, which must pass, and give all that it said."""
    line = [program(name), *map(str, arguments)]
    done = subprocess.run(line, input=stdin, capture_output=True, text=True, cwd=DEPLOY)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def rules():
    return documents("prometheus/rules.yml")[0]["groups"][0]["rules"]
