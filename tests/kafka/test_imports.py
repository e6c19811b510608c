"""The client library stays in one folder, and the options load without it."""

import ast
import subprocess
import sys

from tests.support.command import ROOT, environment

CLIENTS = {"kafka", "confluent_kafka"}
PACKAGE = ROOT / "rnpstream"
WIRE = PACKAGE / "kafka" / "wire"


def imported(path):
    """The modules and names that a file imports, also in functions, for types or by a call."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(str(module), names, 0):
                yield from (f"{module}.{alias.name}" for alias in names)
            case ast.Call(function, [ast.Constant(str(module)), *_]):
                if ast.unparse(function).endswith(("require", "import_module", "__import__")):
                    yield module


def reaches_a_client(name):
    return name.partition(".")[0] in CLIENTS or name.startswith("rnpstream.kafka.wire.internals")


def test_only_wire_imports_a_client_library():
    importers = [p for p in PACKAGE.rglob("*.py") if any(map(reaches_a_client, imported(p)))]
    assert {path.parent for path in importers} == {WIRE}, importers


def test_the_address_and_the_options_load_nothing_heavy():
    program = "import sys, rnpstream.kafka.address, rnpstream.kafka.options; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], env=environment(), text=True)
    assert not set(loaded.split()) & {*CLIENTS, "numba", "pyarrow", "rnpstream.kafka.wire"}
