"""Flags, environment variables and the config file."""

import re
from datetime import UTC, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

import click
import pytest

from rnpstream.cli.main import program
from rnpstream.errors import UsageError
from rnpstream.util.times import DAY
from tests.support.command import ROOT, records, rnpstream


@pytest.fixture
def parse(tmp_path, monkeypatch):
    """The parameters that a command line gives, with this config file and these variables."""

    def parse(*arguments, command="mine", config=None, **variables):
        if config is not None:
            (tmp_path / "c.toml").write_text(config, "utf-8")
            arguments += ("--config", str(tmp_path / "c.toml"))
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"RNPSTREAM_{name}", value)
            root = click.Context(program)
            found = program.get_command(root, command)
            return found.make_context(command, ["x", *arguments], root).params

    return parse


def refusal(parse, *arguments, **settings):
    with pytest.raises((UsageError, click.UsageError)) as caught:
        parse(*arguments, **settings)
    error = caught.value
    return error.format_message() if isinstance(error, click.UsageError) else str(error)


def all_options():
    root = click.Context(program)
    commands = [program.get_command(root, name) for name in program.list_commands(root)]
    return [p for command in commands for p in command.params if isinstance(p, click.Option)]


def test_flags_win_then_variables_then_the_file(parse):
    config = "top = 1\nmin-users = 1\nmax_length = 1"
    params = parse("--top", "3", config=config, TOP="2", MIN_USERS="2")
    assert (params["top"], params["min_users"], params["max_length"]) == (3, 2, 1)


def test_a_variable_may_name_the_file(parse, tmp_path):
    (tmp_path / "other.toml").write_text("\ufeffminsup = '2.5%'\nwindow = '2d'", "utf-8")
    params = parse(CONFIG=str(tmp_path / "other.toml"))
    assert (params["minsup"], params["window"]) == (Fraction(1, 40), 2 * DAY)


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("page 2 (clothing model)", ("page 2 (clothing model)",)),
        ('["session ID", "{a}:{b}", 7]', ("session ID", "{a}:{b}", "7")),
        ("[].type", ("[].type",)),
        ("a,b", ("a,b",)),
        ("", ()),
    ],
)
def test_a_repeatable_option_in_a_variable(parse, text, items):
    assert parse(ITEM=text)["item"] == items


@pytest.mark.parametrize(
    ("config", "where"),
    [
        ("where = 'a b=c d'", ("a b=c d",)),
        ("where = ['a=1', 'b!=2']", ("a=1", "b!=2")),
        ("[where]\na.b = 1\nc = true", ("a.b=1", "c=true")),
    ],
)
def test_a_repeatable_option_in_the_file(parse, config, where):
    assert parse(config=config)["where"] == where


def test_switches(parse):
    assert parse(config="json = true")["json"] is True
    assert parse(config="json = true", JSON="0")["json"] is False


def test_one_file_serves_all_commands(parse):
    config = "top = 5\nlimit = 3\n[features]\ntop = 9"
    assert parse(config=config)["top"] == 5
    assert parse(config=config, command="features")["top"] == 9


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("minsupp = 3\nqqq = 1", "unknown option 'minsupp' (did you mean 'minsup'?), 'qqq'"),
        ("[mine]\nlimit = 3", "[mine]: unknown option 'limit'"),
        ("[feature]\ntop = 3", "'feature' (did you mean 'features'?)"),
        ("mine = 3", "mine must be a table"),
        ("config = 'c.toml'", "unknown option 'config'"),
        ("top = [1, 2]", "top takes one value"),
        ("top = 2.5", "top in the config file: '2.5' is not a whole number"),
        ("top = true", "top in the config file: 'true' is not a whole number"),
        ("window = 30", "window in the config file: '30' is not a duration"),
        ("\ntop = \n", "line 2"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(parse, config, message):
    assert message in refusal(parse, config=config)


def test_a_missing_file(parse):
    assert "absent.toml: No such file" in refusal(parse, "--config", "absent.toml")


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--minsup", "0"),
        ("--minsup", "0.5"),
        ("--top", "-1"),
        ("--top", "9" * 30),
        ("--group", "day"),
        ("--window", "0s"),
        ("--timezone", "Mars/Olympus"),
        ("--timezone", "Europe"),
        ("--timezone", "../zone"),
        ("--user", "\udcff"),
        ("--where", "city!=K\udcf6ln"),
        ("--contains", "caf\udce9"),
        ("--encoding", "hex"),
        ("--encoding", "punycode"),
        ("--contains", " "),
    ],
)
def test_a_bad_value_is_refused_where_it_was_written(parse, flag, value):
    assert f"for {flag}:" in refusal(parse, flag, value)
    name = flag[2:].upper()
    assert f"for RNPSTREAM_{name}:" in refusal(parse, **{name: value})


def test_time_zones(parse):
    assert parse("--timezone", "utc")["timezone"] is UTC
    assert parse("--timezone", "Asia/Tokyo")["timezone"] == ZoneInfo("Asia/Tokyo")
    assert parse("--timezone=-03:30")["timezone"].utcoffset(None) == timedelta(hours=-3.5)


def test_every_option_has_help_and_a_variable_of_its_own():
    for option in all_options():
        assert option.help
        assert option.envvar.startswith("RNPSTREAM_")
        assert option.envvar not in ("RNPSTREAM_DATA", "RNPSTREAM_TOKEN")


def test_every_option_is_in_the_docs():
    docs = " ".join(page.read_text("utf-8") for page in ROOT.glob("docs/**/*.md"))
    flags = {flag for option in all_options() for flag in option.opts}
    assert flags - set(re.findall(r"--[a-z-]+", docs)) == set()


def test_the_list_of_commands_has_each_summary_whole():
    context = click.Context(program, terminal_width=50)
    listed = " ".join(program.get_help(context).split())
    for name in program.list_commands(context):
        assert program.get_command(context, name).help.partition("\n")[0] in listed


def test_patterns_takes_filters_only_from_its_own_table(tmp_path):
    config, state = tmp_path / "c.toml", tmp_path / "state"
    config.write_text("minsup = 1\nmin-length = 2\n[run]\nmin-length = 1\n")
    rnpstream("run", "-", "--config", config, "--state", state, stdin="user,item\nu,a\nu,b\n")
    assert len(records("patterns", "--config", config, "--state", state)) == 3
