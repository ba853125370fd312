"""Opening a file as text: plain, compressed, or a sheet of a workbook."""

import codecs
import csv
import gzip
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from goal_env._support.errors import InputError, describe, listing, missing_extra, notice, unknown

#: The limit on any file but a log.
MAX_FILE_BYTES = 2**29
_MAX_LINE_BYTES = 2**20
#: The `errors` with which bytes that are not Unicode are read as Windows-1252.
_AS_WINDOWS = "goal-env-windows-1252"


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


@contextmanager
def file_errors(path: Path) -> Iterator[None]:
    """Turn every failure to read `path` into an `InputError` of one line that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (EOFError, zlib.error, zipfile.BadZipFile, UnicodeError, csv.Error) as error:
        raise InputError(f"{path}: it is damaged, or in another encoding ({error})") from None
    except InputError as error:
        raise InputError(f"{path}: " + str(error).removeprefix(f"{path}: ")) from None


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file of this kind into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"not valid {kind}: it is nested more than 16 levels deep") from None
    except ImportError:
        raise missing_extra("files", f"reading {kind}") from None
    except Exception as error:  # A damaged file raises almost anything.
        raise InputError(f"not valid {kind}: {describe(error):.160}") from None


def check_bytes(size: int, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse a file that has, or unpacks to, more bytes than the limit."""
    if size > limit:
        raise InputError(f"it has or unpacks to more than the limit of {limit >> 20:,} MiB")


def open_text(
    path: Path,
    max_unpacked: int = MAX_FILE_BYTES,
    max_lines: int | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> TextIO:
    """Check a file's size, and open it as text. Call this inside `file_errors`.

    Args:
        path: a text file, which may be in gzip or zip, or an .xlsx workbook, which reads as CSV.
        max_unpacked: the most bytes that a compressed file may unpack to.
        max_lines: for a table, the most lines. Each of them is then limited to about 1 MiB.
        encoding: by default any form of Unicode, or else Windows-1252.
        sheet: of a workbook, by its name or its number from 1.
    """
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _sheet_as_csv(path, sheet)
    if sheet is not None:
        raise InputError("--sheet is for an .xlsx workbook, and this is none")
    lines = 0
    with _open_bytes(path) as file:
        if not (head := file.peek(99)[:4096]):
            raise InputError("the file is empty")
        while block := file.read(_MAX_LINE_BYTES):
            lines += (ends := block.count(b"\n") or block.count(b"\r"))
            if max_lines and (lines > max_lines or (not ends and len(block) == _MAX_LINE_BYTES)):
                raise InputError(f"it is over the limit of {max_lines:,} lines of 1 MiB each")
            check_bytes(file.tell(), max(max_unpacked, path.stat().st_size))
    with library_errors("text"):
        errors = "strict" if encoding else _AS_WINDOWS
        encoding = encoding or json.detect_encoding(head)
        if "\0" in head.decode(encoding, "ignore"):
            raise InputError("this is not a text file: save it as .xlsx or CSV")
        return io.TextIOWrapper(_open_bytes(path), encoding, errors)


def _open_bytes(path: Path) -> Any:
    """Open a plain file, a gzip file, or the one table in a zip file."""
    with path.open("rb") as file:
        head = file.read(4)
    if head != b"PK\3\4":
        return gzip.open(path) if head.startswith(b"\x1f\x8b") else path.open("rb")
    with library_errors("zip"), zipfile.ZipFile(path) as archive:
        names = [x for x in archive.namelist() if not x.endswith("/") and "/." not in f"/{x}"]
        names = [x for x in names if x.lower().endswith((".csv", ".tsv", ".dat"))] or names
        if len(names) != 1:
            raise InputError(f"the archive holds {listing(names)}: unpack it, and name one file")
        return archive.open(names[0])


def _sheet_as_csv(path: Path, sheet: str | int | None) -> TextIO:
    text = io.StringIO()
    with library_errors(".xlsx"), path.open("rb") as file:
        import openpyxl

        check_bytes(sum(member.file_size for member in zipfile.ZipFile(file).infolist()))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = book.sheetnames
        if sheet is None and len(names) > 1:
            notice(f"read the first sheet of {listing(names)}: --sheet names another")
        sheets = {str(k): one for k, one in enumerate(book, 1)} | {one.title: one for one in book}
        if (chosen := sheets.get(str(sheet or 1))) is None:
            raise unknown("sheet", sheet, names)
        chosen.reset_dimensions()  # Some programs state them wrongly.
        writer = csv.writer(text, lineterminator="\n")
        for row in chosen.values:
            writer.writerow(row)
            check_bytes(text.tell())
    text.seek(0)
    return text
