"""Reading the bytes of a file that may be compressed, within a limit on its unpacked size."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from goal_env._errors import InputError, listing

MOST_UNPACKED = 2**31
#: What a damaged archive raises, beside `OSError`.
DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile)


def kind_of(path: Path) -> str:
    """By its content: "gzip", "zip", "workbook", "parquet" or "plain"."""
    with path.open("rb") as file:
        head = file.read(4)
    if head == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old or a locked workbook: save it as .xlsx or CSV")
    if head.startswith(b"PK") and head[2:] in (b"\x03\x04", b"\x05\x06"):
        with _archive(path) as archive:
            return "workbook" if "xl/workbook.xml" in archive.namelist() else "zip"
    return "parquet" if head == b"PAR1" else "gzip" if head.startswith(b"\x1f\x8b") else "plain"


def _archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (NotImplementedError, ValueError) as error:
        raise InputError(f"a damaged zip file ({error})") from None


def check_unpacked(size: int, most: int = MOST_UNPACKED) -> None:
    if size > most:
        raise InputError(f"it unpacks to more than the limit of {most >> 20:,} MiB")


def unpacked_size(path: Path) -> int:
    """Of a zip file. Python reads no more of a member than it declares."""
    with _archive(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def open_bytes(path: Path, most: int = MOST_UNPACKED) -> IO[bytes]:
    kind = kind_of(path)
    if kind in ("workbook", "parquet"):
        raise InputError(f"this is a {kind} file, and text is needed here: save it as CSV")
    if kind == "plain":
        return path.open("rb")
    return io.BufferedReader(
        _Limited(gzip.open(path) if kind == "gzip" else _member(path, most), most)
    )


def _member(path: Path, most: int) -> IO[bytes]:
    with _archive(path) as archive:  # the file stays open until its member is closed too
        files = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not Path(member.filename).name.startswith(".")
        ]
        tables = [m for m in files if m.filename.lower().endswith((".csv", ".tsv", ".dat"))]
        if len(found := tables or files) != 1:
            names = listing([member.filename for member in found]) or "no file"
            raise InputError(f"the archive holds {names}: unpack it, and name the one to read")
        check_unpacked(found[0].file_size, most)
        try:
            return archive.open(found[0])
        except (RuntimeError, ValueError) as error:  # a password, or an unknown method
            raise InputError(f"the archive cannot be unpacked: {error}") from None


class _Limited(io.RawIOBase):
    def __init__(self, stream: Any, most: int) -> None:
        self._stream, self._most, self._size = stream, most, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self._size += count
        check_unpacked(self._size, self._most)
        return count

    def close(self) -> None:
        self._stream.close()
        super().close()
