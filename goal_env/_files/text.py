"""Opening text files in whatever encoding they were saved in."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from goal_env._errors import InputError, notice
from goal_env._files.archives import DAMAGE, MOST_UNPACKED, open_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_BYTES = 2**29
_LONGEST_LINE = 2**24  # in a log

BLANKS = "blanks"  # any run of spaces and tabs
DELIMITERS = ("\t", ";", ",", "|", " ", BLANKS)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Makes every failure to read `path` one line that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except DAMAGE as error:
        raise InputError(f"{path}: a damaged archive ({error})") from None
    except UnicodeError as error:
        encoding = getattr(error, "encoding", "text").replace("charmap", "Windows-1252")
        raise InputError(f"{path}: not valid {encoding}: save it as UTF-8") from None
    except (InputError, csv.Error) as error:
        named = str(error).startswith(f"{path}:")
        raise InputError(str(error) if named else f"{path}: {error}") from None


def check_file(path: Path) -> None:
    """For files that are read whole."""
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"the file is over the limit of {_MOST_BYTES >> 20} MiB")


def open_text(path: Path, encoding: str | None = None, most: int = MOST_UNPACKED) -> TextIO:
    """Open with every kind of line end as a newline. `most` limits a compressed file's size."""
    encoding = encoding or encoding_of(path, most)
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    return io.TextIOWrapper(open_bytes(path, most), encoding)


def open_whole(path: Path) -> TextIO:
    """For files that are read whole."""
    return open_text(path, most=_MOST_BYTES)


def encoding_of(path: Path, most: int = MOST_UNPACKED) -> str:
    """It reads the whole file, so one that unpacks to too much is refused before it is parsed."""
    with open_bytes(path, most) as file:
        head = file.read(4096)
        found = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
        if found is None and b"\0" in head:
            even, odd = head[::2].count(0), head[1::2].count(0)
            if max(even, odd) < len(head) / 8 or min(even, odd) > len(head) / 16:
                raise InputError("this is not a text file")
            found = "utf-16-be" if even > odd else "utf-16-le"
        decoder, unbroken = codecs.getincrementaldecoder("utf-8")(), 0
        for block in itertools.chain([head], iter(lambda: file.read(2**20), b""), [b""]):
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            if unbroken > _LONGEST_LINE and most > _MOST_BYTES:
                raise InputError(
                    f"it has a line that is over the limit of {_LONGEST_LINE >> 20} MiB"
                )
            try:
                if found is None:
                    decoder.decode(block, final=not block)
            except UnicodeDecodeError:
                found = "cp1252"
    if found == "cp1252":
        notice(
            f"{path} is not UTF-8, so it is read as Windows-1252. If its labels look wrong, "
            "save it as UTF-8 (or, for a trace, name its encoding)"
        )
    return found or "utf-8"


def split(lines: Iterable[str], delimiter: str) -> Any:
    """A csv reader of the cells in each line."""
    if delimiter == BLANKS:
        lines = (line.replace("\t", " ").strip() for line in lines)
        return csv.reader(lines, delimiter=" ", skipinitialspace=True, strict=False)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _cells(line: str, delimiter: str) -> list[str]:
    return next(split([line], delimiter), [])


def split_line(line: str, delimiter: str, width: int = 0) -> list[str]:
    """One line's cells. Quotation marks that would swallow a delimiter are stray, and are dropped.

    That is one that is left open; or any, if the line is `width` cells wide only without them.
    """
    line = line.rstrip("\n")
    cells = _cells(line + "\n", delimiter)
    if '"' not in line or "\n" in line:  # a row of several lines has no stray marks
        return cells
    if (cells and cells[-1].endswith("\n")) or (delimiter == BLANKS and line.count('"') % 2):
        marks = [k for k, character in enumerate(line) if character == '"'][::-1][:40]
        tries = [_cells(line[:k] + line[k + 1 :], delimiter) for k in marks]
        cells = min(
            tries, key=lambda row: (abs(len(row) - width) * bool(width), "".join(row).count('"'))
        )
    bare = _cells(line.replace('"', ""), delimiter)
    return bare if len(cells) < width == len(bare) else cells


def trimmed(cells: list[str]) -> list[str]:
    """The cells without stray spaces, and without the empty ones that pad a row."""
    cells = [cell.strip().lstrip("\ufeff") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
