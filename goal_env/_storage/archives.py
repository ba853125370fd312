"""Reading the bytes of a file that may be compressed, within a limit on its unpacked size."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

from goal_env._errors import InputError, listing

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

MAX_UNPACKED_BYTES = 2**31
#: What a damaged archive raises, beside `OSError`.
DAMAGED_ARCHIVE_ERRORS = (EOFError, zlib.error, zipfile.BadZipFile)


def file_kind(path: Path) -> str:
    """Tell by its first bytes if a file is "gzip", "zip", "workbook", "parquet" or "plain"."""
    with path.open("rb") as file:
        head = file.read(4)
    if head == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old or a locked workbook: save it as .xlsx or CSV")
    if head.startswith(b"PK") and head[2:] in (b"\x03\x04", b"\x05\x06"):
        with _open_zip(path) as archive:
            return "workbook" if "xl/workbook.xml" in archive.namelist() else "zip"
    return "parquet" if head == b"PAR1" else "gzip" if head.startswith(b"\x1f\x8b") else "plain"


def _open_zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (NotImplementedError, ValueError) as error:
        raise InputError(f"a damaged zip file ({error})") from None


def check_unpacked_size(size: int, max_bytes: int = MAX_UNPACKED_BYTES) -> None:
    if size > max_bytes:
        raise InputError(f"it unpacks to more than the limit of {max_bytes >> 20:,} MiB")


def unpacked_size(path: Path) -> int:
    """Return the size that a zip file declares. Python unpacks no more than that."""
    with _open_zip(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def open_bytes(path: Path, max_bytes: int = MAX_UNPACKED_BYTES) -> IO[bytes]:
    """Open a file for reading, and unpack it as it is read if it is in gzip or zip."""
    kind = file_kind(path)
    if kind in ("workbook", "parquet"):
        raise InputError(f"this is a {kind} file, and text is needed here: save it as CSV")
    if kind == "plain":
        return path.open("rb")
    return io.BufferedReader(
        _SizeLimitedStream(
            gzip.open(path) if kind == "gzip" else _open_only_member(path, max_bytes), max_bytes
        )
    )


def _open_only_member(path: Path, max_bytes: int) -> io.BufferedIOBase:
    """Open the one table in a zip file, or else its only file."""
    with _open_zip(path) as archive:  # the file stays open until its member is closed too
        files = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not Path(member.filename).name.startswith(".")
        ]
        tables = [m for m in files if m.filename.lower().endswith((".csv", ".tsv", ".dat"))]
        if len(found := tables or files) != 1:
            names = listing([member.filename for member in found]) or "no file"
            raise InputError(f"the archive holds {names}: unpack it, and name the one to read")
        check_unpacked_size(found[0].file_size, max_bytes)
        try:
            return cast(io.BufferedIOBase, archive.open(found[0]))
        except (RuntimeError, ValueError) as error:  # a password, or an unknown method
            raise InputError(f"the archive cannot be unpacked: {error}") from None


class _SizeLimitedStream(io.RawIOBase):
    """A stream that raises `InputError` once too many bytes have been read from it."""

    def __init__(self, stream: io.BufferedIOBase, max_bytes: int) -> None:
        self._stream, self._max_bytes, self._size = stream, max_bytes, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        count = self._stream.readinto(buffer)
        self._size += count
        check_unpacked_size(self._size, self._max_bytes)
        return count

    def close(self) -> None:
        self._stream.close()
        super().close()
