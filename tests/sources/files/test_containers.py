"""Compressed files, folders and zip archives."""

import io
import os
import zipfile
from contextlib import closing

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.sources.files.source import FileSource
from tests.support.command import records
from tests.support.packing import PACKS, arrow, workbook, xes, zipped
from tests.support.reading import Outcome, read, read_restarting, written

METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]


def csv(items):
    return "".join(["user,item\n", *(f"u,{item}\n" for item in items)]).encode()


def table(items):
    return pa.table({"user": ["u"] * len(items), "item": list(items)})


def parquet(items):
    pq.write_table(table(items), out := io.BytesIO())
    return out.getvalue()


def xlsx(items):
    return workbook(Orders=[["user", "item"], *(["u", item] for item in items)])


SAVERS = {
    "xlsx": xlsx,
    "xes": xes,
    "parquet": parquet,
    "arrow": lambda items: arrow(table(items)),
    "arrow stream": lambda items: arrow(table(items), pa.ipc.new_stream, compression="zstd"),
    "csv in zstd": lambda items: PACKS["zstd"](csv(items)),
    "xes in gzip": lambda items: PACKS["gzip"](xes(items)),
}
ZIPPED = {
    "csv in zip": lambda items: zipped({"a.csv": csv(items)}),
    "xlsx in zip": lambda items: zipped({"a.xlsx": xlsx(items)}),
    "parquet in zip": lambda items: zipped({"a.parquet": parquet(items)}),
}


def resumed(path, position=None):
    with closing(FileSource([path], Reading())) as source:
        if position:
            source.seek(position)
        (outcome := Outcome()).drain(source)
        assert source.progress()[0] == source.progress()[1]
        return "".join(outcome.items), source.position()


@pytest.mark.parametrize("how", PACKS)
def test_compressed_streams_end_to_end(tmp_path, how):
    content = PACKS[how](csv("abc")[:12]) + PACKS[how](csv("abc")[12:])
    path = written(tmp_path / "a", content)
    assert read(path).items == read_restarting(path, limit=1).items == list("abc")
    with pytest.raises(UsageError, match=f"{how} file that is cut off"):
        read(written(path, content[:-5]))
    with pytest.raises(UsageError, match=f"damaged {how} file"):
        read(written(path, content[:4] + b"\xff" * 50))


@pytest.mark.parametrize("how", SAVERS | ZIPPED)
def test_each_container_resumes_and_knows_an_edit_from_a_new_file(tmp_path, how):
    save = (SAVERS | ZIPPED)[how]
    path = written(tmp_path / "export", content := save("abcde"))
    assert read_restarting(path, limit=2).items == list("abcde")
    _, position = resumed(path)
    assert resumed(written(path, content), position)[0] == ""
    assert resumed(written(path, save("vwxyz")), position)[0] == "vwxyz"
    with pytest.raises(UsageError, match="was edited"):
        resumed(written(path, save("abde")), position)


def test_an_arrow_file_is_told_from_another_of_the_same_size_and_end(tmp_path):
    def save(item):
        return arrow(table(item).append_column("note", [["x" * 9000]]))

    _, position = resumed(path := written(tmp_path / "a", save("a")))
    assert resumed(written(path, save("b")), position)[0] == "b"


@pytest.mark.parametrize("how", SAVERS)
def test_each_container_can_come_through_a_pipe(tmp_path, how):
    os.mkfifo(pipe := tmp_path / "pipe")
    content, outcome = SAVERS[how]("abc"), Outcome()
    with closing(FileSource([pipe], Reading())) as source:
        outcome.drain(source)
        with pipe.open("wb", buffering=0) as writer:
            for start in range(0, len(content), 50):
                writer.write(content[start : start + 50])
                outcome.drain(source)
        assert (outcome.drain(source), outcome.items) == (True, list("abc"))


@pytest.mark.parametrize("method", METHODS)
def test_an_archive_is_read_in_order_of_name_and_never_unpacked(tmp_path, method):
    files = {
        "b/2.json.gz": PACKS["gzip"](b'{"user":"u","item":"d"}'),
        "b/1.csv": csv("bc"),
        "../a.csv": csv("a"),
        "__MACOSX/b/._1.csv": b"\0\5\x16\7",
        "README.txt": csv("x"),
    }
    (folder := tmp_path / "in").mkdir()
    path = written(folder / "a.zip", zipped(files, method))
    assert read(path).items == read_restarting(path, limit=1).items == list("abcd")
    assert sorted(tmp_path.rglob("*")) == [folder, path]


@pytest.mark.parametrize("method", METHODS)
def test_a_damaged_archive_is_refused(tmp_path, method):
    content = bytearray(zipped({"a.csv": csv(range(99))}, method))
    content[70] ^= 1
    with pytest.raises(UsageError, match=r"a.zip/a.csv is .*(damaged|cut off)"):
        read(written(tmp_path / "a.zip", bytes(content)))


def test_files_without_the_fields_are_passed_over_with_one_warning(tmp_path, caplog):
    files = {"a.csv": "sku,price\n1,2\n", "b.csv": csv("a") + b"u\n", "c.png": b"\x89PNG\0\0"}
    outcome = read(path := written(tmp_path / "a.zip", zipped(files)))
    assert (outcome.items, outcome.rejected[0].place) == (["a"], f"{path}/b.csv, line 3")
    assert caplog.text.count(f"Passed over 2 files: {path}/a.csv lacks the fields") == 1
    with pytest.raises(UsageError, match=r"b.csv can't be used.*'user', 'item'"):
        read(path, user="who")


def test_a_folder_gives_its_partitions_as_fields_and_its_new_files_at_a_restart(tmp_path):
    def add(folder, content):
        (tmp_path / folder).mkdir(parents=True)
        written(tmp_path / folder / "part-0", content)

    add("item=b%2Fc/day=1", "user\nu\n")
    add("item=a/day=__HIVE_DEFAULT_PARTITION__", '{"user":"u"}\n')
    add("item=d/day=2", parquet("e"))
    add("_temporary", csv("x"))
    (tmp_path / "loop").symlink_to(tmp_path)
    assert read(tmp_path, where=("day=1,2",)).items == ["b/c", "e"]
    items, position = resumed(tmp_path)
    add("item=0/day=3", "user\nv\n")
    assert (items, resumed(tmp_path, position)[0]) == ("ab/ce", "0")


def test_mine_reads_an_archive_from_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = os.posix_spawnp(
        "cp", ["cp", written(tmp_path / "a", zipped({"a": csv("aa")})), pipe], os.environ
    )
    assert records("mine", pipe, "--minsup", 2)[0]["support"] == 2
    os.waitpid(writer, 0)
