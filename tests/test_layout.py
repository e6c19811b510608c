"""A newcomer can find their way: few loose modules, one class to a name, and all explained."""

import ast
from collections import defaultdict

from tests.support.command import ROOT

MODULES = {
    str(path.relative_to(ROOT)): ast.parse(path.read_text("utf-8"))
    for path in sorted(ROOT.glob("rnpstream/**/*.py"))
}
PUBLIC_CLASSES = [
    (path, node)
    for path, module in MODULES.items()
    for node in module.body
    if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
]


def test_the_top_of_the_package_has_at_most_six_modules():
    top = [path.name for path in ROOT.glob("rnpstream/*.py")]
    assert 0 < len(top) <= 6, top


def test_no_two_public_classes_share_a_name():
    homes = defaultdict(list)
    for path, node in PUBLIC_CLASSES:
        homes[node.name].append(path)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_every_module_has_a_docstring():
    assert [path for path, module in MODULES.items() if not ast.get_docstring(module)] == []


def test_every_public_class_has_a_docstring():
    bare = [f"{path}: {node.name}" for path, node in PUBLIC_CLASSES if not ast.get_docstring(node)]
    assert not bare, "\n".join(bare)
