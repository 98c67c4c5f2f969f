"""Tables in Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pbhdask.errors import InputError
from pbhdask.tables.headings import parse_heading
from pbhdask.tables.table import (
    Batch,
    Table,
    library_reading,
    stated_unit,
    unit_notes,
    with_astropy_units,
)
from pbhdask.tables.text import printable

_BATCH_ROWS = 2**16


class ParquetTable(Table):
    def __init__(self, path: Path, file: Any) -> None:
        schema = file.schema_arrow
        metadata = schema.metadata or {}
        units = (
            stated_unit(f.metadata or {}) or stated_unit(metadata, f"{f.name}_") for f in schema
        )
        headings = list(map(parse_heading, schema.names, units))
        if header := metadata.pop(b"table_meta_yaml", None):
            headings = with_astropy_units(path, headings, header.decode())
        super().__init__(path, len(headings), headings)
        self.notes = unit_notes(metadata)
        self.row_count = file.metadata.num_rows
        self._file = file

    def _batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        import pyarrow as pa

        schema = self._file.schema_arrow
        names = {column: schema.names[column] for column in columns}
        for column in columns:
            kind = schema.types[column]
            if not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
                label = f"{self.path}, {self.label(column)}"
                raise InputError(f"{label} holds {printable(str(kind))}, not real numbers")
        start = 0
        with library_reading(self.path, "Parquet"):
            # A reader of the whole file would keep the buffers of every row group that it read.
            for group in range(self._file.num_row_groups):
                for block in self._file.iter_batches(
                    _BATCH_ROWS, [group], list(names.values()), use_threads=False
                ):
                    values = {
                        column: block[name].to_numpy(zero_copy_only=False).astype(float)
                        for column, name in names.items()
                    }
                    yield self._batch_from(start, values)
                    start += len(block)


@contextmanager
def open_parquet_table(path: Path) -> Iterator[ParquetTable]:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            f"{path} is Parquet, which needs pyarrow: install the extra pbhdask[parquet]"
        ) from None
    with library_reading(path, "Parquet"):
        file = ParquetFile(path, buffer_size=2**20, pre_buffer=False)
    with file:
        with library_reading(path, "Parquet"):
            table = ParquetTable(path, file)
        yield table
