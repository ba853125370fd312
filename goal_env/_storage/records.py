"""Writing files so that nothing is lost, and reading back the versioned ones."""

import csv
import io
import json
import math
import os
import re
import uuid
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Any

from goal_env._storage.documents import read_keys
from goal_env._storage.text import file_errors
from goal_env._support.errors import InputError, shown
from goal_env._support.types import Record

# A spreadsheet or pandas would not read these as text. Leading apostrophes make no difference to a
# match, so one more can always be taken off again.
_NOT_TEXT = re.compile(
    r"""
    ['\ ]* [=+\-@\#\t\r\n] .*  # a formula or an error
    | [\W\d]* (  # a number, a date, a time or a blank, with at most one of these words
        (n/?a | nan | none | null | true | false | inf(inity)? | (?<=\#)(ind | qnan)
        | (?<=[\d.])[et] | [ap]m | jan(uary)? | feb(ruary)? | mar(ch)? | apr(il)? | may | june?
        | july? | aug(ust)? | sep(t | tember)? | oct(ober)? | (nov | dec)(ember)?)
    [\W\d]* )?
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file so that, whatever happens, it holds its old content or all of the new."""
    path = path.resolve()
    data = content.encode() if isinstance(content, str) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        second = draft.stat().st_mtime_ns // 10**9 * 10**9
        os.utime(draft, ns=(second, second + _signature(data)))
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _signature(content: bytes) -> int:
    """Return the nanoseconds that the time of a file of ours has, beyond the whole second.

    That marks a file of any kind as ours without changing it, until it is edited or replaced.
    """
    return 100 + zlib.crc32(content) % (10**7 - 1) * 100  # Windows counts in hundreds.


def check_replaceable(path: Path) -> None:
    """Refuse to replace a file, unless it is just as `write_atomically` left it."""
    if path.exists() and not (
        path.is_file() and path.stat().st_mtime_ns % 10**9 == _signature(path.read_bytes())
    ):
        raise InputError(
            f"{path} exists, and is not as goal-env wrote it: pass --force to replace it"
        )


def check_free(folder: Path, *patterns: str) -> None:
    """Refuse a folder for output that cannot be written to, or has files with these names."""
    for pattern in patterns:
        for path in folder.glob(pattern):
            raise InputError(f"{path} exists and would be overwritten: choose another folder")
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write in {folder}: {nearest} is not a writable folder")


def to_json(value: object, indent: int | None = 2) -> str:
    """Write strict JSON, in which an infinite or undefined number is null."""

    def plain(item: object) -> object:
        if hasattr(item, "tolist"):
            item = item.tolist()
        if isinstance(item, Mapping):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=indent) + "\n"


def to_csv(
    columns: Sequence[str], rows: Iterable[Mapping[str, object]], numeric: Collection[str] = ()
) -> str:
    """Write rows as CSV. Text that would be read as anything else gets a leading apostrophe.

    The `numeric` columns hold numbers that are already written out, and are left as they are.
    """

    text = io.StringIO()
    csv.writer(text).writerows(
        [list(map(_as_cell, columns))]
        + [[row.get(k) if k in numeric else _as_cell(row.get(k)) for k in columns] for row in rows]
    )
    return text.getvalue()


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Write rows of cells as CSV in the same way, the header included."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_cell, row) for row in rows)
    return text.getvalue()


def _as_cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.fullmatch(value) else value


def from_cell(text: str) -> str:
    """Return the text that `to_csv` wrote as this cell."""
    return text.removeprefix("'") if _NOT_TEXT.fullmatch(text) else text


def check_version(version: object, newest: int) -> None:
    """Refuse a `format_version` that is malformed, or newer than this release knows."""
    if isinstance(version, str | float) and (
        match := re.fullmatch(r"(\d{1,9})(\.0)?", str(version))
    ):
        version = int(match[1])  # as some programs write every number
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"format_version must be a whole number from 1, not {shown(version)}")
    if version > newest:
        raise InputError(
            f"format_version is {shown(version)}, and this release reads up to {newest}: "
            "upgrade goal-env"
        )


def read_record(
    path: Path, newest: int, fields: Mapping[str, type | UnionType | tuple[type, ...]]
) -> dict[str, Any]:
    """Read a JSON file that this package wrote, and check its version and its fields' types."""
    with file_errors(path):
        record = read_keys(path)
        check_version(record.get("format_version"), newest)
        for key, kind in fields.items():
            if key not in record or not isinstance(record[key], kind):
                raise InputError(f"the key {key!r} is missing or damaged")
        return record


def flattened(record: Mapping[str, object]) -> Record:
    """Return a record in which each entry of an inner dict has a key such as "resources.radio"."""
    flat: Record = {}
    for key, value in record.items():
        flat |= (
            {f"{key}.{k}": x for k, x in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat
