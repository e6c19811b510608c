"""Commands, flags, public names, and the objects that the library makes and pickles."""

import shutil
from pathlib import Path

import pytest

from tests.support.releases import (
    RELEASES,
    TODAY,
    Version,
    append_records,
    assert_kept,
    orders,
    since_second_release,
)

PROGRAMS = Path(__file__).parent / "programs"


def facts(version, program, *arguments, cwd):
    return version.python(PROGRAMS / program, *arguments, cwd=cwd).decode().splitlines()


@pytest.fixture(scope="module")
def interface(release, scratch):
    return facts(release, "interface.py", cwd=scratch)


def test_every_command_flag_and_public_name_is_kept(interface, tmp_path):
    choices = {fact.split()[-1] for fact in interface if " accepts " in fact}
    assert_kept(interface, facts(TODAY, "interface.py", *choices, cwd=tmp_path))


def test_objects_do_the_same_whether_new_or_pickled_by_the_release(release, tmp_path):
    released = facts(release, "library.py", "objects.pickle", cwd=tmp_path)
    assert_kept(released, facts(TODAY, "library.py", "objects.pickle", cwd=tmp_path))


@since_second_release
@pytest.mark.parametrize("kind", ["answers", "miners"])
def test_later_objects_do_the_same_whether_new_or_pickled_by_the_release(release, tmp_path, kind):
    append_records(tmp_path / "orders.jsonl", orders(1, 12))
    released = facts(release, "answers.py", kind, "objects.pickle", cwd=tmp_path)
    assert_kept(released, facts(TODAY, "answers.py", kind, "objects.pickle", cwd=tmp_path))


@pytest.mark.parametrize("release", list(RELEASES)[:1], indirect=True, ids=["first"])
def test_a_broken_interface_is_noticed(release, interface, tmp_path):
    package = tmp_path / "broken" / "rnpstream"
    shutil.copytree(release.home / "rnpstream", package)
    renamed = {'"--follow"': '"--tail"', '"RNPSTREAM_"': '"RNP_"', "def to_polars": "def polars"}
    for file in package.rglob("*.py"):
        before = text = file.read_text()
        for old, new in renamed.items():
            text = text.replace(old, new)
        if text != before:
            file.write_text(text)
    with pytest.raises(AssertionError) as noticed:
        assert_kept(interface, facts(Version(package.parent), "interface.py", cwd=tmp_path))
    for loss in (
        "run --follow takes no value",
        "run --follow is the config key follow",
        "mine --minsup is the variable RNPSTREAM_MINSUP",
        "Patterns has to_polars",
    ):
        assert loss in str(noticed.value)
