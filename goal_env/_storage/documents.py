"""Parsing JSON and TOML files, after checks that keep a small file from taking all the memory."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path

from goal_env._errors import InputError, shown
from goal_env._storage.sizes import STRING_OR_COMMENT, read_within_limits
from goal_env._storage.text import check_file_size, detect_encoding, open_text

#: Parsing takes up to 30 times a text's size in memory, so a compressed one has a low limit.
_MAX_UNPACKED_BYTES = 2**22
#: The deepest value in use is an age's penalty in a network, at six levels.
_MAX_DEPTH = 16
_TOO_DEEP = f"is nested more than {_MAX_DEPTH} levels deep"

_LONG_DOTTED_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MAX_DEPTH}}}")


def read_json(path: Path) -> object:
    """Parse a JSON file, in which no key may come twice. Call it inside `file_errors`."""
    text = _read_text(path)
    try:
        return json.loads(text, object_pairs_hook=_without_repeated_keys)
    except RecursionError:
        raise InputError(f"not valid JSON: it {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def read_json_object(path: Path) -> dict[str, object]:
    """Parse a JSON file that must hold keys and values. Call it inside `file_errors`."""
    content = read_json(path)
    if isinstance(content, list):
        raise InputError(
            "it holds a bare array, and an object with keys is needed. A scenario's is "
            '{"transition": [[...]], "cost": [[...]]}'
        )
    if not isinstance(content, dict):
        raise InputError("expected a JSON object, with keys and values")
    return content


def read_toml(path: Path) -> dict[str, object]:
    """Parse a TOML file. Call it inside `file_errors`."""
    text = _read_text(path)
    # The parser's time and memory grow with the square of the number of parts in a key.
    if _LONG_DOTTED_KEY.search(STRING_OR_COMMENT.sub("_", text)):
        raise InputError(f"it has a key of more than {_MAX_DEPTH} dotted parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"not valid TOML: it {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None


def check_nesting(content: Mapping[str, object]) -> None:
    """Refuse a value that is nested so deeply that reading it would overflow the stack."""
    for key, value in content.items():
        if _is_deeper(value, _MAX_DEPTH):
            raise InputError(f"the value of {shown(key)} {_TOO_DEEP}")


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, list | tuple | dict):
        return False
    entries = value.values() if isinstance(value, dict) else value
    inner = (entry for entry in entries if type(entry) is not float)
    return levels == 0 or any(_is_deeper(entry, levels - 1) for entry in inner)


def _read_text(path: Path) -> str:
    """Read a whole file, and refuse it if a list in it is too long."""
    check_file_size(path)
    encoding = detect_encoding(path, _MAX_UNPACKED_BYTES)
    with open_text(path, encoding, _MAX_UNPACKED_BYTES) as file:
        text = read_within_limits(file)
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def _without_repeated_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {shown(key)} comes twice")
        found[key] = value
    return found
