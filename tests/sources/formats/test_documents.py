"""Excel workbooks, XES logs and Arrow files."""

from datetime import date, datetime, time

import polars as pl
import pytest

from rnpstream.errors import UsageError
from tests.support.packing import with_part, workbook
from tests.support.reading import at, read, read_restarting, written

HEADER = ["user", "time", "item"]
XES = """<?xml version="1.0" encoding="{}"?>
<!-- made by hand -->
<log xmlns="http://www.xes-standard.org/">
  <global scope="event"><string key="concept:name" value="__INVALID__"/></global>
  <string key="concept:name" value="the log"/>
  <trace>
    <event>
      <string key="concept:name" value="café &amp; tea">
        <string key="concept:name" value="x"/>
      </string>
      <date key="time:timestamp" value="2024-01-05T10:00:00.000+01:00"/>
    </event>
    <event><string key="concept:name" value="untimed"/></event>
    <int key="concept:name" value="7"/>
  </trace>
  <trace><event><string key="concept:name" value="of nobody"/></event></trace>
</log>"""


def test_cells_are_read_as_their_values(tmp_path):
    rows = [["Orders"], [], [None, *HEADER], [None, 7.0, datetime(2024, 1, 5, 10, 30), 1.5]]
    rows += [[], [None, *HEADER], [None, "007", date(2024, 1, 6), True], [None, 7, "soon", "a"]]
    content = with_part(
        workbook(Notes=[["nothing"]], Orders=rows),
        "xl/worksheets/sheet2.xml",
        lambda xml: xml.replace(b'ref="A1:D8"', b'ref="A1"'),
    )
    outcome = read(path := written(tmp_path / "a", content))
    assert outcome.events == [
        ("7", at("2024-01-05T10:30"), ["1.5"]),
        ("007", at("2024-01-06"), ["true"]),
    ]
    assert [each.place for each in outcome.rejected] == [f"{path}, sheet 'Orders', row 8"]
    assert read_restarting(path, limit=1) == outcome


def test_a_date_and_a_time_in_two_cells_and_no_header(tmp_path):
    path = written(tmp_path / "a", workbook(A=[["u", datetime(2024, 1, 5), time(10, 30), "a"]]))
    outcome = read(path, no_header=True, user="1", time="{2} {3}", items=("4",))
    assert outcome.events == [("u", at("2024-01-05T10:30"), ["a"])]


def test_a_cell_that_is_merged_down_gives_its_value_to_each_row(tmp_path):
    rows = [HEADER, ["u", 1, "a"], [None, 2, "b"], [None, 3, "c"], ["v", 4, "d"], ["Total"]]
    merges = b'<mergeCells><mergeCell ref="A2:A3"/><mergeCell ref="A6:C6"/></mergeCells>'
    content = with_part(
        workbook(Notes=[["nothing"]], Orders=rows),
        "xl/worksheets/sheet2.xml",
        lambda xml: xml.replace(b"</sheetData>", b"</sheetData>" + merges),
    )
    outcome = read(path := written(tmp_path / "a", content))
    assert [user + item for user, _, [item] in outcome.events] == ["ua", "ub", "vd"]
    assert read_restarting(path, limit=1) == outcome


def test_if_no_sheet_has_the_fields_the_error_is_about_the_fullest(tmp_path):
    content = workbook(Cover=[["By", "Ann"]], Orders=[["who", "what"], ["u", "a"]])
    with pytest.raises(UsageError, match=r"'Orders' of 2 \(see --sheet\).*'who', 'what'"):
        read(written(tmp_path / "a", content))


def test_further_sheets_are_pointed_out_and_can_be_named(tmp_path, caplog):
    sheets = {"Old": [HEADER, ["u", 1, "a"]], "New": [HEADER[::-1], ["b", 2, "u"]]}
    path = written(tmp_path / "a", workbook(**sheets))
    assert (read(path).items, "--sheet" in caplog.text) == (["a"], True)
    assert read(path, sheets=("new", "Old")).items == ["b", "a"]
    assert read_restarting(path, limit=1, sheets=("new", "Old")).items == ["b", "a"]
    with pytest.raises(UsageError, match=r"no sheet 'Other'\. Its sheets are 'Old', 'New'"):
        read(path, sheets=("Other",))
    with pytest.raises(UsageError, match=r"no field 'who'.*The fields are 'user', 'time', 'item'"):
        read(path, user="who")


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-1"])
def test_xes_has_the_names_that_pm4py_gives(tmp_path, encoding):
    path = written(tmp_path / "a", XES.format(encoding).encode(encoding))
    outcome = read(path, user="case:concept:name", time="time:timestamp", items=("concept:name",))
    assert outcome.events == [("7", at("2024-01-05T09:00"), ["café & tea"])]
    assert [each.place for each in outcome.rejected] == [f"{path}, event 2"]
    assert outcome.skipped == {"no user": 1}


def test_xes_that_is_cut_off_is_refused(tmp_path):
    with pytest.raises(UsageError, match="XML that is cut off"):
        read(written(tmp_path / "a", XES.format("UTF-8")[:-9]))


@pytest.mark.parametrize("writer", ["write_ipc", "write_ipc_stream"])
def test_arrow_as_polars_writes_it(tmp_path, writer):
    columns = {"note": [1], "item": ["a"], "time": [datetime(2024, 1, 5)], "user": ["u"]}
    frame = pl.DataFrame(columns, schema_overrides={"item": pl.Categorical})
    getattr(frame, writer)(tmp_path / "a", compression="lz4")
    assert read(tmp_path / "a").events == [("u", at("2024-01-05"), ["a"])]
