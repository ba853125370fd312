"""Reading workbooks and Parquet files, through openpyxl and PyArrow, as cells of text."""

import importlib
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from goal_env._errors import InputError, describe, listing, missing_extra, unknown
from goal_env._storage.archives import check_unpacked_size, unpacked_size

if TYPE_CHECKING:
    import pyarrow
    from openpyxl import Workbook

_MAX_WORKBOOK_BYTES = 2**29  # unpacked. Its text is held in memory
Rows = Callable[[], Generator[list[str], None, None]]


def _library(name: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise missing_extra("files", purpose) from None


@contextmanager
def _damage_errors(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged file raises almost anything
        raise InputError(f"a damaged {kind} ({describe(error):.120})") from None


def workbook_rows(path: Path, sheet: str | None) -> tuple[Rows, str]:
    """Return a function that yields one sheet's rows, and a remark if there were others.

    `sheet` is a name, or a number from 1.
    """
    openpyxl = _library("openpyxl", "reading an .xlsx workbook")
    check_unpacked_size(unpacked_size(path), _MAX_WORKBOOK_BYTES)

    @contextmanager
    def opened() -> Iterator["Workbook"]:
        with _damage_errors("workbook"), path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with closing(book):
                yield book

    with opened() as book:
        names = [one.title for one in book.worksheets]
        name = _chosen_sheet(names, sheet)

    def rows() -> Generator[list[str], None, None]:
        with opened() as book:
            book[name].reset_dimensions()  # some programs state them wrongly
            width = 0
            for row in book[name].iter_rows(values_only=True):
                cells = ["" if value is None else str(value) for value in row]
                width = max(width, len(cells))
                yield cells + [""] * (width - len(cells))

    unchosen = sheet is None and len(names) > 1
    return rows, f"read the first sheet of {listing(names)}: --sheet names another" * unchosen


def _chosen_sheet(names: list[str], sheet: str | None) -> str:
    if sheet is None:
        return names[0]
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    if sheet not in names and sheet not in by_number:
        raise unknown("sheet", sheet, names)
    return sheet if sheet in names else by_number[sheet]


def parquet_header(path: Path, max_rows: int) -> list[str]:
    """Return the names of the columns, and refuse a file with too many rows."""
    parquet = _library("pyarrow.parquet", "reading a Parquet file")
    with _damage_errors("Parquet file"), parquet.ParquetFile(path) as file:
        if file.metadata.num_rows > max_rows:
            raise InputError(f"the log has more than the limit of {max_rows:,} rows")
        return list(file.schema_arrow.names)


def parquet_columns(path: Path, places: Sequence[int]) -> Iterator[list[list[str]]]:
    """Yield the columns at these places, a block of rows at a time."""
    parquet = _library("pyarrow.parquet", "reading a Parquet file")
    with _damage_errors("Parquet file"), parquet.ParquetFile(path) as file:
        names = [file.schema_arrow.names[place] for place in places]
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        stored = (group.column(k) for group in groups for k in range(group.num_columns))
        check_unpacked_size(
            sum(c.total_uncompressed_size for c in stored if c.path_in_schema in names)
        )
        for batch in file.iter_batches(20_000, columns=list(dict.fromkeys(names))):
            yield [_as_text(batch.column(name)) for name in names]


def _as_text(column: "pyarrow.Array") -> list[str]:
    if column.type.num_fields:  # lists and records
        return ["" if value is None else str(value) for value in column.to_pylist()]
    return column.cast("string").fill_null("").to_pylist()
