"""Tables of typed arrays: Parquet, and HDF5 and Zarr, whose groups and arrays behave alike."""

import math
import pickletools
import re
import warnings
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.store.population import CHUNK_ROWS
from pbhdask.store.sealed import check_format
from pbhdask.tables.headings import Heading, parse_heading
from pbhdask.tables.table import Batch, Table, with_astropy_units
from pbhdask.tables.text import printable, quoted, reading, squashed

_MAX_MATRIX_COLUMNS = 100
_BATCH_BYTES = 2**25
_PARQUET_ROWS = 2**16
_UNIT, _DESCRIBING = ("unit", "units"), ("description", "long_name", "comment")
_MISSING = ("_FillValue", "missing_value")  # As NetCDF names them.


def as_text(value: Any) -> str:
    """A name or an attribute, which files hold as text, bytes or an array of one."""
    value = value.item() if getattr(value, "size", None) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _stated(attributes: Mapping[Any, Any], keys: Sequence[str], prefix: str = "") -> list[str]:
    wanted = [f"{prefix}{key}".lower() for key in keys]
    return [as_text(attributes[key]) for key in attributes if as_text(key).lower() in wanted]


def _heading(name: str, own: Mapping[Any, Any], shared: Mapping[Any, Any]) -> Heading:
    """From a column's own attributes, and those of its table such as `mass_unit`."""
    units, texts = (_stated(own, k) + _stated(shared, k, f"{name}_") for k in (_UNIT, _DESCRIBING))
    return parse_heading(name, next(filter(None, units), None), "; ".join(texts))


def _notes(attributes: Mapping[Any, Any]) -> tuple[str, ...]:
    """A whole table's description and its attributes that speak of units, judged as comments."""
    pairs = (f"{as_text(key)}: {as_text(attributes[key])}" for key in attributes)
    of_units = (re.sub(r"[\[\]'\"]", " ", pair) for pair in pairs if "unit" in pair.lower())
    return (*of_units, *_stated(attributes, _DESCRIBING))


@dataclass(frozen=True)
class ArrayColumn:
    heading: Heading | None
    array: Any
    field: str | None = None
    """Of an array of records."""
    index: int | None = None
    """Along the second axis of the array, or of the field."""

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of the values."""
        return (self.array.dtype[self.field].base if self.field else self.array.dtype).kind

    def of(self, block: Any) -> Array:
        """This column of some rows of its array, with NaN for a value that is marked as missing."""
        block = block[self.field] if self.field else block
        block = block if self.index is None else block[:, self.index]
        values = np.array(block, dtype=float)
        for key in _MISSING:
            marks = np.asarray(self.array.attrs.get(key, ()))
            if marks.dtype.kind in "fiu":
                marks = marks.astype(block.dtype) if self.kind == "f" else marks
                values[np.isin(block, marks)] = np.nan
        return values


def is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def is_pandas(node: Any) -> bool:
    return not is_array(node) and "pandas_type" in node.attrs


def _fixed_frame(group: Any) -> list[ArrayColumn]:
    """pandas' format `fixed`: a matrix for each type of value, and the names of its columns."""
    columns = {}
    for key in group:
        if key.endswith("_items") and group[key].dtype.kind in "Siu":
            values = group[key.removesuffix("items") + "values"]
            for index, name in enumerate(group[key][()]):
                columns[as_text(name)] = ArrayColumn(
                    parse_heading(as_text(name)), values, None, index
                )
    return [columns[as_text(name)] for name in group["axis0"][()]]


def _pickled_names(pickled: bytes) -> list[str]:
    """Unpickling would run any code in the file, so the list is only scanned for its text."""
    names = pickletools.genops(bytes(pickled))
    return [str(value) for code, value, _ in names if code.name.endswith(("UNICODE", "STRING"))]


def _table_frame(group: Any) -> list[ArrayColumn]:
    """pandas' format `table`: records, whose fields are columns or blocks of columns."""
    records, columns = group["table"], []
    for field in records.dtype.names:
        if not (shape := records.dtype[field].shape):
            columns.append(ArrayColumn(parse_heading(field), records, field))
            continue
        names = _pickled_names(records.attrs[f"{field}_kind"])
        for index, name in zip(range(shape[0]), names, strict=True):
            columns.append(ArrayColumn(parse_heading(name), records, field, index))
    return columns


def _of_group(group: Any) -> list[ArrayColumn]:
    members = {name: group.get(name) for name in sorted(group.keys())}
    arrays = {name: a for name, a in members.items() if is_array(a) and not a.dtype.names}
    vectors = [name for name, array in arrays.items() if array.ndim == 1]
    return [
        ArrayColumn(_heading(name, array.attrs, group.attrs), array, None, None if vectors else 0)
        for name, array in arrays.items()
        if name in vectors or (not vectors and array.shape[1:] == (1,))
    ]


def columns_of(node: Any) -> list[ArrayColumn]:
    """None, if the node is no table that we can read."""
    if is_pandas(node):
        with suppress(KeyError, ValueError, TypeError):
            return _table_frame(node) if "table" in node else _fixed_frame(node)
        return []
    if not is_array(node):
        return _of_group(node)
    if node.ndim == 1 and node.dtype.names:
        return [ArrayColumn(_heading(key, {}, node.attrs), node, key) for key in node.dtype.names]
    if node.ndim == 2 and node.shape[1] <= _MAX_MATRIX_COLUMNS:
        return [ArrayColumn(None, node, None, index) for index in range(node.shape[1])]
    return []


def _pandas_advice(path: Path, group: str) -> str:
    return (
        f"save it as CSV, with pandas.read_hdf({str(path)!r}, {group!r}).to_csv('table.csv'), "
        "under one row of names"
    )


class ArrayTable(Table):
    def __init__(self, path: Path, kind: str, root: Any, group: str, node: Any) -> None:
        self._columns = columns_of(node)
        headings = [column.heading for column in self._columns if column.heading]
        if not is_array(root) and (header := root.get(f"{group}.__table_column_meta__")):
            headings = with_astropy_units(path, headings, "\n".join(map(as_text, header[:])))
        super().__init__(path, len(self._columns), headings)
        self.notes = _notes(root.attrs) + _notes(node.attrs)
        self._kind, self._root, self._pandas = kind, root, is_pandas(node)
        self.group = group
        self.ordered = is_array(node) or self._pandas
        lengths = {column.array.shape[0] for column in self._columns}
        self.row_count = lengths.pop() if len(lengths) == 1 else None
        if kind == "Zarr" and "format_version" in node.attrs and "digest" in node.attrs:
            check_format(node.attrs["format_version"], path)
            self.redshift = node.attrs["redshift"]

    def column_beside(self, group: str, name: str) -> Array | None:
        with reading(self.path, self._kind):
            node = None if is_array(self._root) else self._root.get(group)
            columns = [] if node is None else columns_of(node)
            named = (column for column in columns if column.heading and column.heading.text == name)
            return next((column.of(column.array[:]) for column in named), None)

    def _check(self, label: str, column: ArrayColumn, count: int) -> None:
        array = column.array
        if self._pandas and "shape" in array.attrs:  # Stands in for an empty block.
            raise InputError(f"{self.path} has no rows in {quoted(str(self.group))}")
        if column.kind not in "fiu":
            advice = f": {_pandas_advice(self.path, str(self.group))}" if self._pandas else ""
            raise InputError(f"{label} does not hold real numbers{advice}")
        if array.shape[0] != count:
            raise InputError(f"{label} has {array.shape[0]} rows where another column has {count}")
        if "scale_factor" in array.attrs or "add_offset" in array.attrs:
            raise InputError(f"{label} is packed with scale_factor or add_offset: save it unpacked")
        if not isinstance(array, zarr.Array):
            _check_compression(self.path, array)
        elif array.nchunks_initialized < array.nchunks:
            fill = array.fill_value
            if column.field or fill is None or not np.isnan(fill):  # A NaN is refused later.
                warnings.warn(f"{label} lacks some chunks, which read as {fill or 0}", stacklevel=1)

    def _batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        wanted = {number: self._columns[number] for number in columns}
        arrays = {id(column.array): column.array for column in wanted.values()}
        with reading(self.path, self._kind):
            count = wanted[columns[0]].array.shape[0]
            for number, column in wanted.items():
                self._check(f"{self.path}, {self.label(number)}", column, count)
            row_bytes = sum(a.dtype.itemsize * math.prod(a.shape[1:]) for a in arrays.values())
            step = min(CHUNK_ROWS, _BATCH_BYTES // row_bytes + 1)
            for start in range(0, count, step):
                blocks = {key: array[start : start + step] for key, array in arrays.items()}
                values = {
                    number: column.of(blocks[id(column.array)]) for number, column in wanted.items()
                }
                yield Batch(values, np.arange(start, min(start + step, count)), self.place)


def _check_compression(path: Path, dataset: Any) -> None:
    from h5py import h5z

    settings = dataset.id.get_create_plist()
    for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed with {quoted(name.decode(errors='replace'))}, which h5py "
                "lacks: copy it with PyTables' ptrepack --complib zlib --complevel 1 OLD.h5 NEW.h5"
            )


def _nodes(root: Any) -> dict[str, Any]:
    """Every group and array by its name, but for the parts of pandas' frames."""
    nodes = {"/": root}
    if isinstance(root, zarr.Group):
        nodes |= dict(root.members(max_depth=None))
    elif not is_array(root):
        root.visititems(lambda name, node: nodes.update({name: node}))
    frames = tuple(f"{name}/" for name, node in nodes.items() if is_pandas(node))
    return {name: node for name, node in nodes.items() if not name.startswith(frames)}


def find_group(
    path: Path, root: Any, names: Container[str], group: str | None, preferred: Sequence[str] | None
) -> tuple[str, Any]:
    if group is not None and not is_array(root):
        node = root.get(group.strip("/")) if group.strip("/") else root
        if node is not None and len(columns_of(node)) > 1:
            return group, node
    nodes = _nodes(root)
    tables = {name: found for name, node in nodes.items() if len(found := columns_of(node)) > 1}
    frames = [name for name, node in nodes.items() if is_pandas(node) and name not in tables]
    meant = [name for name in frames if not tables or name == (group or "").strip("/")]
    if meant:
        raise InputError(
            f"{path} is a pandas file whose {quoted(meant[0])} is no plain table: "
            + _pandas_advice(path, meant[0])
        )
    if not tables:
        raise InputError(f"{path} holds no table: no two 1-D arrays, records or matrix of rows")
    likely = [
        name
        for name, columns in tables.items()
        if sum(bool(column.heading and column.heading.name in names) for column in columns) > 1
    ] or list(tables)
    best = [name for usual in preferred or () for name in likely if squashed(name) == usual]
    if group is None and (best or len(likely) == 1):
        name = (best or likely)[0]
        return name, nodes[name]
    fault = "holds several tables" if group is None else f"has no table {quoted(group)}"
    step = "keep only" if preferred is None else "give --group"
    raise InputError(f"{path} {fault}: {step} one of {printable(', '.join(sorted(likely)))}")


def open_root(stack: ExitStack, path: Path, kind: str) -> Any:
    if kind == "Zarr":
        return zarr.open(path, mode="r")
    import h5py

    try:
        # Some clusters' file systems have no locks.
        return stack.enter_context(h5py.File(path, "r", locking=False))
    except OSError:  # It must lock, if this process has the file open already.
        return stack.enter_context(h5py.File(path, "r"))


class ParquetTable(Table):
    def __init__(self, stack: ExitStack, path: Path) -> None:
        try:
            from pyarrow.parquet import ParquetFile
        except ImportError:
            raise InputError(
                f"{path} is Parquet, which needs pyarrow: install the extra pbhdask[parquet]"
            ) from None
        self._file = stack.enter_context(ParquetFile(path, buffer_size=2**20, pre_buffer=False))
        schema = self._file.schema_arrow
        metadata = schema.metadata or {}
        headings = [_heading(field.name, field.metadata or {}, metadata) for field in schema]
        if header := metadata.pop(b"table_meta_yaml", None):
            headings = with_astropy_units(path, headings, header.decode())
        super().__init__(path, len(headings), headings)
        self.notes = _notes(metadata)
        self.row_count = self._file.metadata.num_rows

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
        with reading(self.path, "Parquet"):
            # A reader of the whole file would keep the buffers of every row group that it read.
            for group in range(self._file.num_row_groups):
                for block in self._file.iter_batches(
                    _PARQUET_ROWS, [group], list(names.values()), use_threads=False
                ):
                    values = {
                        column: block[name].to_numpy(zero_copy_only=False).astype(float)
                        for column, name in names.items()
                    }
                    yield Batch(values, start + np.arange(len(block)), self.place)
                    start += len(block)
