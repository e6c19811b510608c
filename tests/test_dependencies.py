"""pyproject.toml names every library that the package imports, and says which versions will do."""

import ast
import runpy
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.command import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]
DECLARED = [
    requirement
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    for requirement in map(Requirement, group)
    if requirement.name != "rnpstream"
]
TOOL = runpy.run_path(str(ROOT / "tools/test-lower-bounds"))


def modules_imported_by(node):
    """Those of an import statement, or of a call such as `require("ray", ...)`."""
    match node:
        case ast.Import(names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module, level=0):
            return [module]
        case ast.Call(ast.Name("import_module" | "require"), [ast.Constant(module), *_]):
            return [module]
    return []


def test_every_library_that_is_imported_is_declared():
    imported = {
        module.partition(".")[0]
        for file in ROOT.glob("rnpstream/**/*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        for module in modules_imported_by(node)
    }
    libraries = imported - {"rnpstream", *sys.stdlib_module_names}
    assert {"numba", "fastavro"} < libraries
    declared = {canonicalize_name(requirement.name) for requirement in DECLARED}
    providers = packages_distributions()  # one that is not installed must have its module's name
    undeclared = [
        library
        for library in sorted(libraries)
        if declared.isdisjoint(map(canonicalize_name, providers.get(library, [library])))
    ]
    assert undeclared == []


def test_each_dependency_has_a_lower_bound_which_the_tool_installs():
    installed = list(map(Requirement, TOOL["requirements"](PYPROJECT)))
    for declared in DECLARED:
        [lowest] = [each.version for each in declared.specifier if each.operator in (">=", "==")]
        alike = [e for e in installed if (e.name, e.extras) == (declared.name, declared.extras)]
        assert any(f"=={lowest}" in map(str, each.specifier) for each in alike), declared


def test_the_tool_refuses_a_dependency_with_no_lower_bound():
    with pytest.raises(SystemExit, match="no lower bound for tzdata"):
        TOOL["lowest"]("tzdata; python_version >= '3.11'")
