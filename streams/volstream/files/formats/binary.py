"""Workbooks and Parquet. Their libraries are imported only when needed."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from volstream.errors import UserError
from volstream.files.cells.numbers import NumericCell
from volstream.files.formats.sheet import Row, Sheet, as_cell
from volstream.files.formats.sources import Source

_PARQUET_BATCH_ROWS = 4096


def workbook_sheets(source: Source) -> list[Sheet]:
    """The sheets of an xlsx, xlsb, xls or ods file."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    with source.open() as stream:
        content = io.BytesIO(stream.read())
    try:
        workbook = CalamineWorkbook.from_filelike(content)
        tabs = {
            tab.name: workbook.get_sheet_by_name(tab.name).to_python(skip_empty_area=False)
            for tab in workbook.sheets_metadata
            if tab.typ == SheetTypeEnum.WorkSheet
        }
    except CalamineError as error:
        raise UserError(
            f"{source.name} is a damaged or protected workbook ({error}): save it again."
        ) from None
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
            table = pyarrow.parquet.ParquetFile(stream)
            yield list(table.schema_arrow.names)
            for batch in table.iter_batches(_PARQUET_BATCH_ROWS, use_threads=False):
                yield from map(list, zip(*map(_parquet_cells, batch.columns), strict=True))
        except pyarrow.ArrowException as error:
            raise UserError(f"{source.name} is damaged Parquet: {error}") from None


def _parquet_cells(column: Any) -> list[str]:
    from pyarrow import types

    if types.is_nested(column.type) or types.is_binary(column.type):
        return [""] * len(column)
    texts = [text or "" for text in column.cast("string").to_pylist()]
    is_number = types.is_floating(column.type) or types.is_decimal(column.type)
    return list(map(NumericCell, texts)) if is_number else texts
