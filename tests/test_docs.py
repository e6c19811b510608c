"""The examples in README.md, docs/ and tools/ do what they show, and the links lead somewhere.

A page's examples run in order in one scratch folder. Like the root of a clone it has docs/examples,
which is also examples/, and data/ is the real data. In a `console` block, a line that starts with
`$ ` is a command, and the lines after it are its stdout. A `pycon` block is a doctest. In both,
`...` matches anything. Without the real data, a page is run up to the first block that needs it.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

import rnpstream
from rnpstream.sklearn import RNPVectorizer
from tests.support.command import ROOT, command_line, environment

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("tools/*/*.md"))]
MATCHING = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
CLOSED_PIPE = 141
REAL_DATA = re.compile(r"(?<![\w/])data/")
PATH = re.compile(r"[\w.*-]+(/[\w.*-]*)+|[\w-]+\.(py|md|toml|txt|js)")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def tokens_of(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def examples_of(page):
    fences = (token for token in tokens_of(page) if token.type == "fence")
    return [fence for fence in fences if fence.info in ("console", "pycon")]


def as_case(page):
    needs_data = any(REAL_DATA.search(example.content) for example in examples_of(page))
    return pytest.param(page, id=name_of(page), marks=[pytest.mark.data] if needs_data else [])


def commands_of(block):
    """(command, expected stdout) pairs. A backslash at the end of a line continues a command."""
    before, *parts = re.split(r"^\$ ((?:.*\\\n)*.*)\n", block, flags=re.MULTILINE)
    assert not before, "a console block starts with a command"
    return zip(parts[::2], parts[1::2], strict=True)


def run_console(block, path):
    for command, expected in commands_of(block):
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            env=environment(PATH=path),
        )
        report = f"$ {command}\n{done.stdout[:3000]}\nstderr:\n{done.stderr[-3000:]}"
        assert (done.returncode not in (0, CLOSED_PIPE)) == ("error: " in expected), report
        assert doctest.OutputChecker().check_output(expected, done.stdout, MATCHING), report


def run_pycon(block, names):
    test = doctest.DocTestParser().get_doctest(block, names, "example", None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=MATCHING)
    failed, tried = runner.run(test, out=report.append, clear_globs=False)
    names.update(test.globs)
    assert tried, "a pycon block has a >>> line"
    assert not failed, "".join(report)


@pytest.fixture
def path(tmp_path, monkeypatch):
    """Enter the scratch folder. Gives a PATH on which `rnpstream` and `python` are these."""
    programs, scratch = tmp_path / "bin", tmp_path / "scratch"
    programs.mkdir()
    for name, words in ("rnpstream", command_line()), ("python", [sys.executable]):
        (programs / name).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        (programs / name).chmod(0o755)
    shutil.copytree(ROOT / "docs/examples", scratch / "docs/examples")
    (scratch / "examples").symlink_to("docs/examples")
    monkeypatch.chdir(scratch)
    return f"{programs}{os.pathsep}{os.environ['PATH']}"


@pytest.mark.parametrize("page", [as_case(page) for page in PAGES if examples_of(page)])
def test_examples(page, path, subtests, request):
    names = {}
    for example in examples_of(page):
        # Outside the subtest, so that a skip takes the later blocks too: they may use this one.
        if REAL_DATA.search(example.content) and not os.path.exists("data"):
            os.symlink(request.getfixturevalue("data"), "data")
        with subtests.test(line=example.map[0] + 1):
            if example.info == "console":
                run_console(example.content, path)
            else:
                run_pycon(example.content, names)


def public_docstrings():
    public = [getattr(rnpstream, name) for name in rnpstream.__all__]
    finder = doctest.DocTestFinder()
    found = doctest.DocTestFinder(recurse=False).find(rnpstream)
    found += [test for thing in [*public, RNPVectorizer] for test in finder.find(thing)]
    return [test for test in found if test.examples]


@pytest.mark.parametrize("test", public_docstrings(), ids=lambda test: test.name)
def test_docstring_examples(test, path):
    """An example may assume `import rnpstream`, and no other name of its module."""
    run_pycon(test.docstring, {"rnpstream": rnpstream})


def links_of(page):
    for token in tokens_of(page):
        for part in [token, *(token.children or [])]:
            yield from (part.attrs[name] for name in ("href", "src") if name in part.attrs)
            if part.type.startswith("html"):
                yield from re.findall(r'(?:href|src|srcset)="([^"]+)"', part.content)


def anchors_of(page):
    """The anchors that GitHub gives to the headings."""
    return {
        re.sub(r"[^\w\- ]", "", title.content.lower()).replace(" ", "-")
        for opening, title in pairwise(tokens_of(page))
        if opening.type == "heading_open"
    }


def broken_links(page):
    for link in links_of(page):
        scheme, _, place, _, anchor = urlsplit(link)
        target = page.parent / unquote(place) if place else page
        if not scheme and (
            not target.exists()
            or (anchor and target.suffix == ".md" and unquote(anchor) not in anchors_of(target))
        ):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`\n[1](#a-b) [2](#c) [3](page.md#a-b) ![4](no.png) [5](https://x.test)")
    assert list(broken_links(page)) == ["#c", "no.png"]


def missing_paths(page):
    """The paths in backticks that neither the clone nor the package has. `*` is a wildcard."""
    parts = (part for token in tokens_of(page) for part in token.children or [])
    words = (word for part in parts if part.type == "code_inline" for word in part.content.split())
    return [
        word
        for word in words
        if PATH.fullmatch(word) and not any([*ROOT.glob(word), *ROOT.glob(f"rnpstream/{word}")])
    ]


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/internals/*.md")), ids=name_of)
def test_paths_in_the_internals_exist(page):
    assert missing_paths(page) == []


def test_a_missing_path_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("`engine/` `tools/*/*.md` `a.b` `no.py` [`engine/no`](x) `tools/no --long`")
    assert missing_paths(page) == ["no.py", "engine/no", "tools/no"]


def test_a_wrong_example_is_found(path):
    run_console("$ echo one \\\n  two\none ...\n$ true\n", path)
    for block in "$ echo one\ntwo\n", "$ echo one\n", "$ false\n":
        with pytest.raises(AssertionError):
            run_console(block, path)
    with pytest.raises(AssertionError):
        run_pycon(">>> 1 + 1\n3\n", {})
