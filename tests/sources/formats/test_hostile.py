"""Files that are made to exhaust a reader, and files that are damaged at random.

RNPSTREAM_FUZZ_ROUNDS makes the fuzzing longer.
"""

import os
import random
import tracemalloc
import zipfile

import pyarrow as pa
import pytest

from rnpstream.decoding.codecs.registry import codec_for
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import MAX_RECORD_BYTES
from rnpstream.errors import UsageError
from rnpstream.sources.formats import base, safe_xml, splitter, xlsx
from tests.support.packing import PACKS, arrow, with_part, workbook, xes, zipped
from tests.support.reading import read, read_restarting, written

ROUNDS = int(os.environ.get("RNPSTREAM_FUZZ_ROUNDS", "40"))
MIB = 1 << 20
SHEET = "xl/worksheets/sheet1.xml"
BOOK = workbook(A=[["user", "item"], ["u", "a"], ["u", 7]])
ENTITIES = b'<!DOCTYPE log [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;"><!ENTITY c SYSTEM "a.txt">]>'


@pytest.fixture
def low_limits(monkeypatch):
    """Limits that small files can pass."""
    monkeypatch.setattr(splitter, "MAX_PACKED_SEGMENT", 10 * MIB)
    monkeypatch.setattr(safe_xml, "MAX_STRETCH_BYTES", MIB)
    monkeypatch.setattr(base, "_COPY_BYTES", MIB)
    monkeypatch.setattr(xlsx, "_MAX_HELD_BYTES", 4 * MIB)


BOMBS = PACKS | {
    "zip": lambda data: zipped({"a": data}),
    "zip with bzip2": lambda data: zipped({"a": data}, zipfile.ZIP_BZIP2),
}


@pytest.mark.parametrize("how", BOMBS)
def test_an_endless_record_is_refused_without_being_held(tmp_path, low_limits, how):
    path = written(tmp_path / "a", BOMBS[how](b'{"user":"' + b"x" * 12 * MIB))
    tracemalloc.start()
    with pytest.raises(UsageError, match="unpacks to a record too large"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * MIB


def test_a_high_ratio_alone_is_no_fault(tmp_path, low_limits):
    path = written(
        tmp_path / "a", PACKS["zstd"](b"user,item,n\n" + (b"u,a," + b"0" * 9000 + b"\n") * 2000)
    )
    assert read(path).records == 2000


def in_sheet(extra):
    return with_part(BOOK, SHEET, lambda xml: xml.replace(b"</sheetData>", extra + b"</sheetData>"))


REFUSED = {
    "entities in xes": (lambda: ENTITIES + xes(["&b;&c;"]), "DOCTYPE"),
    "entities in utf-16": (lambda: (ENTITIES + xes("a")).decode().encode("utf-16"), "DOCTYPE"),
    "entities in a sheet": (lambda: with_part(BOOK, SHEET, ENTITIES.__add__), "DOCTYPE"),
    "entities in styles": (lambda: with_part(BOOK, "xl/styles.xml", ENTITIES.__add__), "DOCTYPE"),
    "an endless attribute": (lambda: b'<log a="' + b"x" * 2 * MIB, "a record of over"),
    "endless nesting": (lambda: b"<log>" * 200, "nested over"),
    "an endless cell": (lambda: in_sheet(b"<row><c><v>" + b"1" * 2 * MIB), "a record of over"),
    "endless cells": (lambda: in_sheet(b"<row>" + b"<c/>" * 200_000), "too much memory"),
    "a far row": (lambda: in_sheet(b'<row r="99999999999"/>'), "more rows than"),
    "an endless copy": (lambda: PACKS["zstd"](b"PAR1" + bytes(9 * MIB)), "unpacks to too much"),
}


@pytest.mark.parametrize("how", REFUSED)
def test_a_hostile_file_is_refused(tmp_path, low_limits, how):
    make, message = REFUSED[how]
    with pytest.raises(UsageError, match=message):
        read(written(tmp_path / "a", make()))


@pytest.mark.parametrize("unit", ['a="', '" ', " [", "[a", "\\", " ", "a", '" 1', "a=b "])
def test_no_line_makes_a_log_pattern_backtrack(unit):
    """Any that did would run into the limit on a test's time."""
    starts = ["", '::1 - - [05/Jan/2024:10:00:00 +0100] "', "Jan  5 10:00:00 ", "<1>1 a b c d e ["]
    for name in "combined", "syslog", "logfmt":
        codec = codec_for(Reading(format=name))
        lines = [(start + unit * (MAX_RECORD_BYTES // 4 // len(unit))).encode() for start in starts]
        objects, faults = codec.objects(lines)
        for index, line in enumerate(lines):
            assert bool(objects[index]) != (index in faults)
            assert name == "logfmt" or not (codec.recognizes(line, Reading()) and index in faults)


SEEDS = {
    "csv": (b'user,item\nu,"a\\" b"\nv,"c\nd"\nu,e\n', {}),
    "tsv": (b'"user"\t"item"\n"1"\tu\t"a\n"2"\tv\tb"\n', {}),
    "spaces": (b'user  item\nu "a b"\n v c\n', {}),
    "no header": (b"# a\nu::a::1\nv::b::2\n", {"no_header": True, "user": "1", "items": ("2",)}),
    "lines": (b"a b\n# c\nd\n", {"format": "lines"}),
    "spmf": (b"@ITEM=1=a\n1[2] -1 2[1] -1 -2 SUtility:3\n<0> 1 -1\n", {}),
    "joined json": (b'{"user":1,"item":"a"}{"user":1,"item":["b"]},\n{"user":2}', {}),
    "wrapper": (
        b'{\n"a":{"r":[{"u":1,"i":"a"},{"u":1,"i":"\\""}],"b":[1,2]}}{"a":{"r":[{"u":2,"i":3}]}}',
        {"user": "a.r[].u", "items": ("a.r[].i",)},
    ),
    "combined": (
        b'::1 - u [05/Jan/2024:10:00:00 +0100] "GET /a?b HTTP/1.1" 200 7 "-" "x"\n' * 2,
        {"items": ("path",)},
    ),
    "syslog": (
        b"Dec 31 23:59:59 a b[1]: c\n<1>Feb 29 00:00:00 a b: d\n"
        b'<1>1 2024-01-05T10:00:00Z a b 1 - [e f="g"] h\n',
        {"user": "host", "items": ("message",)},
    ),
    "logfmt": (b'user=u item="a \\" b" c\nuser=v item=d\n', {}),
    "xes": (xes("ab"), {}),
    "arrow": (arrow(pa.table({"user": ["u", "v"], "item": [["a"], None]})), {}),
    "zip": (zipped({"a.csv": "user,item\nu,a\n", "b.gz": PACKS["gzip"](b"user,item\nu,b\n")}), {}),
    "zip with lzma": (zipped({"a.csv": "user,item\nu,a\n"}, zipfile.ZIP_LZMA), {}),
    "xlsx": (BOOK, {}),
    "sheet": (BOOK, {}),
}


def damaged(content, chance):
    data = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        start, other = chance.randint(0, len(data)), chance.randint(0, len(data))
        piece = chance.choice(
            [
                chance.randbytes(1),
                data[other : other + 9],
                bytes([chance.choice(b'"\\\n\r\0 [{,:')]),
            ]
        )
        data[start : start + chance.choice([0, len(piece), len(piece), 5])] = piece
    return bytes(data)


@pytest.mark.parametrize("kind", SEEDS)
def test_a_damaged_file_gives_one_result_or_a_clear_error(tmp_path, kind):
    (seed, options), chance = SEEDS[kind], random.Random(kind)
    assert read(written(tmp_path / "a", seed), **options).events
    for _ in range(ROUNDS):
        if kind == "sheet":
            content = with_part(seed, SHEET, lambda xml: damaged(xml, chance))
        else:
            content = damaged(seed, chance)
        try:
            outcome = read(path := written(tmp_path / "a", content), **options)
        except UsageError:
            continue
        assert read_restarting(path, limit=1, **options) == outcome, content
