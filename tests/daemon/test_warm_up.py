"""After its warm-up, a daemon has no kernel left to compile."""

import subprocess
import sys

import pytest

from tests.support.command import environment
from tests.support.releases import ALERTING, events_with_loops

SCRIPT = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from rnpstream.cli.main import _run
from rnpstream.daemon.warm_up import warm_up_daemon
from rnpstream.decoding import decoder

def compiled():
    kernels = (each for each in gc.get_objects() if type(each).__mro__.count(Dispatcher))
    return {f"{each.py_func.__name__}{types}" for each in kernels for types in each.signatures}

decoder.LARGE_RECORDS = 1000  # so that both ways of reading are taken
warm_up_daemon()
before = compiled()
assert before and not _run(sys.argv[1:])
sys.exit("\\n".join(compiled() - before) or 0)
"""


@pytest.mark.slow
@pytest.mark.parametrize("more", [(), ("--max-gap", "1h", "--best", 20, "--contains", "g")])
def test_a_run_compiles_nothing_more(tmp_path, more):
    (tmp_path / "in.jsonl").write_text("\n".join(events_with_loops(0, 66)))
    options = [*(more or ALERTING[:2]), *ALERTING[2:], "--track", "[g][e]", "--state", "state"]
    command = [sys.executable, "-c", SCRIPT, "run", "in.jsonl", *map(str, options)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment())
    assert done.returncode == 0, done.stderr
    assert '"firing"' in done.stdout
