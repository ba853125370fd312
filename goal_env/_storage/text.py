"""Opening text files in whatever encoding they were saved in."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from goal_env._errors import InputError, notice
from goal_env._storage.archives import DAMAGED_ARCHIVE_ERRORS, MAX_UNPACKED_BYTES, open_bytes

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_FILE_BYTES = 2**29  # of a file that is not a log
_MAX_LINE_BYTES = 2**20
_BLOCK_BYTES = 2**16


@contextmanager
def file_errors(path: Path) -> Iterator[None]:
    """Turn every failure to read `path` into an `InputError` of one line that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except DAMAGED_ARCHIVE_ERRORS as error:
        raise InputError(f"{path}: a damaged archive ({error})") from None
    except UnicodeError as error:
        encoding = getattr(error, "encoding", "text").replace("charmap", "Windows-1252")
        raise InputError(f"{path}: not valid {encoding}: save it as UTF-8") from None
    except csv.Error as error:
        fault = str(error)
        if "field limit" in fault:
            fault = (
                f"it has a line or a cell over the limit of {csv.field_size_limit():,} characters"
            )
        raise InputError(f"{path}: {fault}") from None
    except InputError as error:
        named = str(error).startswith(f"{path}:")
        raise InputError(str(error) if named else f"{path}: {error}") from None


def check_file_size(path: Path) -> None:
    """Refuse a scenario, network or matrix file that is too large."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"the file is over the limit of {MAX_FILE_BYTES >> 20} MiB")


def open_text(path: Path, encoding: str, max_bytes: int = MAX_UNPACKED_BYTES) -> TextIO:
    """Open a file so that every kind of line end reads as a newline."""
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    return io.TextIOWrapper(open_bytes(path, max_bytes), encoding)


def check_lines(path: Path, max_lines: int, max_bytes: int = MAX_UNPACKED_BYTES) -> None:
    """Refuse a table with too many lines or too long a line, before any of it is kept in memory."""
    newlines = returns = unbroken = 0
    with open_bytes(path, max_bytes) as file:
        while block := file.read(_BLOCK_BYTES):
            newlines, returns = newlines + block.count(b"\n"), returns + block.count(b"\r")
            if max(newlines, returns) > max_lines:
                raise InputError(f"it has more than the limit of {max_lines:,} lines")
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            if unbroken > _MAX_LINE_BYTES:
                raise InputError(
                    f"it has a line that is over the limit of {_MAX_LINE_BYTES >> 20} MiB"
                )


def detect_encoding(path: Path, max_bytes: int = MAX_UNPACKED_BYTES) -> str:
    """Tell a file's encoding from its bytes. What is not Unicode is Windows-1252, with a notice."""
    with open_bytes(path, max_bytes) as file:
        head = file.read(4096)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if head.startswith(mark):
                return encoding
        if b"\0" in head:
            even, odd = head[::2].count(0), head[1::2].count(0)
            if max(even, odd) < len(head) / 8 or min(even, odd) > len(head) / 16:
                raise InputError("this is not a text file: it holds NUL bytes")
            return "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for block in itertools.chain([head], iter(lambda: file.read(_BLOCK_BYTES), b""), [b""]):
                decoder.decode(block, final=not block)
        except UnicodeDecodeError:
            notice(
                f"{path} is not UTF-8, so it is read as Windows-1252. If its labels look wrong, "
                "save it as UTF-8 (or, for a trace, name its encoding)"
            )
            return "cp1252"
    return "utf-8"
