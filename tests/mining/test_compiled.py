"""Where compiled kernels are kept."""

import os
import subprocess
import sys

import pytest

KERNEL = """
import logging
from rnpstream.mining.compiled import kernel

logging.basicConfig(level=logging.INFO)

def double(x):
    return 2 * x

double.__module__ = "rnpstream.mining.compiled"
print(kernel(double)(21))
"""


@pytest.fixture
def start(tmp_path):
    """Runs a kernel from a folder that takes no cache, and says whether that compiled it."""
    (tmp_path / "script.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()  # a file in its way stops root too, unlike permissions
    (tmp_path / "tmp").mkdir()

    def start(home):
        env = {
            k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
        }
        env |= {"HOME": str(home), "TMPDIR": str(tmp_path / "tmp"), "PYTHONPATH": os.getcwd()}
        done = subprocess.run(
            [sys.executable, tmp_path / "script.py"], env=env, capture_output=True, text=True
        )
        assert done.stdout == "42\n", done.stderr
        return "compiling" in done.stderr

    return start


def test_a_read_only_package_is_cached_in_the_home_folder(start, tmp_path):
    assert [start(tmp_path / "home"), start(tmp_path / "home")] == [True, False]
    assert list((tmp_path / "home").rglob("*.nbc"))


def test_with_no_home_it_is_cached_in_a_private_folder(start, tmp_path):
    assert [start(os.devnull), start(os.devnull)] == [True, False]
    (folder,) = (tmp_path / "tmp").iterdir()
    folder.chmod(0o777)
    assert start(os.devnull), "code that others could have written must not be loaded"


def test_a_cache_that_names_a_class_which_is_gone_is_replaced(start, tmp_path):
    def taking(name):
        """The same kernel on the same line, which is what names its cache."""
        script = KERNEL.replace("2 * x", "2 * x[0]").replace("(21)", f"({name}(21))")
        made = f"import collections; {name} = collections.namedtuple({name!r}, 'x')"
        (tmp_path / "script.py").write_text(made + script)
        return start(tmp_path / "home")

    assert [taking("Old"), taking("New")] == [True, True]
