"""Python 3.11.2, which Debian 12 has, matches possessive quantifiers and atomic groups wrongly."""

import ast
import re
from collections import ChainMap, defaultdict
from importlib import import_module
from pathlib import Path

import pytest

import rnpstream
from rnpstream.decoding.times import spellings

PACKAGE = Path(rnpstream.__file__).parent
FUNCTIONS = {"compile", "match", "fullmatch", "search", "findall", "finditer", "split", "sub"}


def is_misread(pattern, flags=0):
    return bool(re.search("POSSESSIVE_REPEAT|ATOMIC_GROUP", repr(re._parser.parse(pattern, flags))))


def expressions_of(path):
    """Yield a module's compiled expressions, and the texts that its functions give to `re`."""
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    names = vars(import_module(".".join(parts).removesuffix(".__init__")))
    yield from ((v.pattern, v.flags) for v in names.values() if isinstance(v, re.Pattern))
    known = ChainMap(names, defaultdict(lambda: "x"))  # a local name stands for some text
    for function in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        for call in ast.walk(function) if isinstance(function, ast.FunctionDef) else ():
            match call:
                case ast.Call(
                    ast.Attribute(ast.Name("re"), name),
                    [ast.Constant() | ast.JoinedStr() | ast.Name() as pattern, *_],
                ) if name in FUNCTIONS:
                    found = eval(ast.unparse(pattern), {}, known)
                    yield getattr(found, "pattern", found), 0


@pytest.mark.parametrize("pattern", ["a*+", "(b|a++)c", "(?=a{2,}+)", "a?+", "x(?>a)?", b"a*+"])
def test_the_scan_finds_each_construct(pattern):
    assert is_misread(pattern)


def test_no_expression_in_the_package_has_one():
    paths = (p for p in PACKAGE.rglob("*.py") if re.search(rb"\bimport re\b", p.read_bytes()))
    found = [(path.name, *each) for path in paths for each in expressions_of(path)]
    found += [("spellings.py", pattern, 0) for pattern in spellings._SPELLINGS]
    assert len(found) > 50
    misread = {name for name, pattern, flags in found if is_misread(pattern, flags)}
    assert misread == set()
