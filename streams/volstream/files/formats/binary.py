"""Workbooks and Parquet. Their libraries are imported only when needed."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from volstream.errors import UserError
from volstream.files import limits
from volstream.files.cells.numbers import NumericCell
from volstream.files.formats.sheet import Row, Sheet, as_cell
from volstream.files.formats.sources import Source, UnpackingBudget

_PARQUET_BATCH_CELLS = 50_000


def workbook_sheets(source: Source) -> list[Sheet]:
    """The sheets of an xlsx, xlsb, xls or ods file."""
    script = Path(__file__).with_name("workbook_process.py")
    sizes = (str(limits.CELLS.size), str(limits.WORKBOOK_MEMORY.size))
    command = [sys.executable, "-P", str(script), *sizes]
    done = subprocess.run(command, input=source.read(), capture_output=True, check=False)
    if done.returncode:
        raise UserError(f"{source.name} {limits.WORKBOOK_MEMORY.problem}.")
    result = msgspec.msgpack.decode(done.stdout)
    if isinstance(result, str):
        if "Cell limit" in result:  # calamine's own, which is too high to protect the memory
            raise UserError(f"{source.name} {limits.CELLS.problem}.")
        raise UserError(
            f"{source.name} is a damaged or protected workbook ({result}): save it again."
        )
    cells, tabs = result
    limits.CELLS.check(source.name, cells)
    return [
        Sheet(source.name, source.stem, f"sheet {tab!r}", partial(_cells, values), tab=tab)
        for tab, values in tabs.items()
    ]


def _cells(values: list[list[Any]]) -> Iterator[Row]:
    return ([as_cell(value) for value in row] for row in values)


def parquet_sheet(source: Source) -> Sheet:
    return Sheet(source.name, source.stem, "Parquet", partial(_parquet_rows, source))


def _parquet_rows(source: Source) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    with source.open() as stream:
        try:
            metadata = pyarrow.parquet.read_metadata(stream)
            _check_parquet_size(source, metadata)
            # As dictionaries, repeated texts are held once.
            paths = [metadata.schema.column(at).path for at in range(metadata.num_columns)]
            table = pyarrow.parquet.ParquetFile(stream, metadata=metadata, read_dictionary=paths)
            yield list(table.schema_arrow.names)
            batch_rows = max(16, _PARQUET_BATCH_CELLS // max(1, len(paths)))
            for batch in table.iter_batches(batch_rows, use_threads=False):
                yield from map(list, zip(*map(_parquet_cells, batch.columns), strict=True))
        except pyarrow.ArrowException as error:
            raise UserError(f"{source.name} is damaged Parquet: {error}") from None


def _check_parquet_size(source: Source, metadata: Any) -> None:
    limits.COLUMNS.check(source.name, metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    # Repeated values take no space even before compression, so count 8 bytes for each.
    sizes = (
        max(8 * column.num_values, column.total_uncompressed_size)
        for group in groups
        for column in map(group.column, range(group.num_columns))
    )
    UnpackingBudget(source).spend(sum(sizes))


def _parquet_cells(column: Any) -> list[str]:
    from pyarrow import types

    if types.is_dictionary(column.type):
        used = column.indices.dictionary_encode()  # the dictionary spans the whole row group
        cells = _parquet_cells(column.dictionary.take(used.dictionary))
        return ["" if at is None else cells[at] for at in used.indices.to_pylist()]
    if types.is_nested(column.type) or types.is_binary(column.type):
        return [""] * len(column)
    texts = [text or "" for text in column.cast("string").to_pylist()]
    is_number = types.is_floating(column.type) or types.is_decimal(column.type)
    return list(map(NumericCell, texts)) if is_number else texts
