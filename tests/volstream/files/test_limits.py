"""Small files that would exhaust memory are refused in one sentence, under a memory limit."""

import bz2
import gzip
import io
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.archives import workbook, zipped
from volstream.errors import UserError
from volstream.files import ReadOptions, limits, read_table

resource = pytest.importorskip("resource")
MB = 1 << 20


def repeated(piece, megabytes, start=b"", packer=gzip):
    """Compressed streams may be joined, so one megabyte is compressed once."""
    return packer.compress(start) + packer.compress(piece * (MB // len(piece))) * megabytes


def deflated(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def with_sheet(xml):
    with zipfile.ZipFile(io.BytesIO(workbook(Data=[]))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = f"<worksheet><sheetData>{xml}</sheetData></worksheet>"
    return deflated(members | {"xl/worksheets/Data.xml": sheet})


def corners(column, row):
    cell = '<row r="{1}"><c r="{0}{1}"><v>1</v></c></row>'
    return with_sheet(cell.format("A", 1) + cell.format(column, row))


def constant_parquet():
    content = io.BytesIO()
    pq.write_table(pa.table({"close": pa.repeat(pa.scalar(1, pa.int8()), 20_000_000)}), content)
    return content.getvalue()


CASES = {
    "a line of 3 GB": (lambda: repeated(b"1", 3000), "unpacks to"),
    "3 GB of rows": (lambda: repeated(b"2024-01-02,1\n", 3000, packer=bz2), "unpacks to"),
    "nested": (lambda: deflated({"a.gz": gzip.compress(repeated(b"1", 3000))}), "unpacks to"),
    "a long line": (lambda: repeated(b"1", 20, b"date,close\n2024-01-02,1\n"), "line longer"),
    "columns": (lambda: b"date,close\n2024-01-02,1\n" + b"," * MB, "columns"),
    "members": (lambda: zipped(dict.fromkeys(map(str, range(20_001)), "")), "20,000 files"),
    "JSON values": (lambda: repeated(b"[],", 60, b"["), "10 million cells"),
    "JSON keys": (lambda: b"".join(b'{"k%d":1}\n' % n for n in range(50_001)), "columns"),
    "HTML tags": (lambda: repeated(b"<tr>", 30, b"<table>"), "5 million tags"),
    "HTML tables": (lambda: b"<table>" * 10_001, "10,000 tables"),
    "HTML spans": (lambda: b"<table><tr>" + b"<td colspan=99>" * 600, "columns"),
    "HTML rows": (
        lambda: b"<table><tr>" + b"<td colspan=99 rowspan=9999>" * 400 + b"<tr>" * 9999,
        "10 million cells",
    ),
    "distant cells": (lambda: corners("XFD", 1_048_576), "10 million cells"),
    "a sparse sheet": (lambda: corners("CA", 1_000_000), "2 GB of memory"),
    "a large sheet": (lambda: corners("K", 1_000_000), "10 million cells"),
    "sheet XML": (lambda: with_sheet(" " * 110 * MB), "unpacks to"),
    "Parquet": (constant_parquet, "unpacks to"),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_file_over_a_limit_is_refused(read, case):
    make, cause = CASES[case]
    done = subprocess.run(
        [sys.executable, "-m", "volstream", "read", read.save(make())],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1024 * MB, 1024 * MB)),
    )
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    assert cause in done.stderr and done.stderr.count("\n") == 1


def test_tables_held_in_memory_have_a_limit_of_cells(read, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", limits.CELLS._replace(size=11))
    path = read.save("name,2024-01,2024-02,2024-03\nA,1.5,1.6,1.7\nB,2.5,2.6,2.7")
    with pytest.raises(UserError, match="cells"):
        read.paths(path)
    with pytest.raises(UserError, match="cells"):
        read_table(path, ReadOptions(), read.notify)


def test_parquet_with_repeated_and_missing_texts(read):
    table = pa.table({"date": ["2024-03-14"] * 3, "symbol": ["A", None, "B"], "close": [1.5] * 3})
    content = io.BytesIO()
    pq.write_table(table.append_column("tags", pa.array([["x"]] * 3)), content)
    assert read.named(content.getvalue()) == [("A", 1.5), ("B", 1.5)]
