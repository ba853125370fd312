"""Parsing JSON and TOML, after checks that keep a file from taking all the memory."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from goal_env._storage.text import check_bytes, library_errors, open_text
from goal_env._support.errors import InputError, listing, shown
from goal_env._support.matrices import check_size

#: No model is larger, and so no file needs to be.
MOST_MODEL_STATES, MOST_ACTIONS, MOST_OUTCOMES = 500_000, 10_000, 20_000_000
#: Parsing takes up to 30 times a text's size in memory, so a compressed one has a low limit.
_MAX_UNPACKED_BYTES = 2**22
_MAX_LISTS = 4_000_000
#: The deepest value in use is an age's penalty in a network, at six levels.
_MAX_DEPTH = 16
_MATRIX = re.compile(r"""(transition|cost|\A)["'\s:=]*+\[(?:\s*+\[[^][]*+\],?)++""")
_LONG_LIST = re.compile(rf"\[[^][]{{{MOST_MODEL_STATES},}}")
_OF_OUTCOMES = re.compile("probability|next_state|cost|resource")
#: tomllib's time and memory grow with the square of the number of parts in a key.
_LONG_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")


def read_document(path: Path) -> Any:
    """Parse a .toml file, or else JSON. Call this inside `file_errors`."""
    check_bytes(path.stat().st_size)
    with open_text(path, _MAX_UNPACKED_BYTES) as file:
        if not (text := file.read()).strip():
            raise InputError("the file is empty")
    if path.suffix.lower() != ".toml":
        return parse_json(text)
    _check_sizes(text)
    if _LONG_DOTTED_KEY.search(text):
        raise InputError(f"it has a key of more than {_MAX_DEPTH} dotted parts")
    with library_errors("TOML"):
        return tomllib.loads(text)


def read_keys(path: Path) -> dict[str, Any]:
    """Do the same for a file that must hold keys and values."""
    if not isinstance(content := read_document(path), dict):
        raise InputError(
            "it holds a bare array or value, and an object with keys is needed. A scenario's is "
            '{"transition": [[...]], "cost": [[...]]}'
        )
    return content


def parse_json(text: str) -> Any:
    """Parse JSON in which no key comes twice."""

    def as_dict(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(content := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs) - Counter(content.keys())
            raise InputError(f"the key {listing(repeated)} comes twice")
        return content

    _check_sizes(text)
    with library_errors("JSON"):
        return json.loads(text, object_pairs_hook=as_dict)


def _check_sizes(text: str) -> None:
    """Count commas and brackets, and refuse more than any scenario, network or model has."""
    for found in _MATRIX.finditer(text):
        rows, commas = (text.count(mark, *found.span()) for mark in "],")
        check_size(found[1] or "the matrix", max(rows, commas // rows))
    for found in _LONG_LIST.finditer(text):
        has_outcomes = _OF_OUTCOMES.search(text, found.start() - 20, found.start())
        limit = MOST_OUTCOMES if has_outcomes else MOST_MODEL_STATES
        if text.count(",", *found.span()) >= limit:
            raise InputError(f"a list has more than the limit of {limit:,} entries")
    # With named resources, each outcome of a model has a list.
    limit = _MAX_LISTS + MOST_OUTCOMES * ("resource_names" in text)
    if text.count("[") + text.count("{") > limit:
        raise InputError(f"it has more than the limit of {limit:,} lists and tables")


def check_nesting(content: Mapping[str, object]) -> None:
    """Refuse a value that is nested so deeply that reading it would overflow the stack."""
    for key, value in content.items():
        if _is_deeper(value, _MAX_DEPTH):
            raise InputError(
                f"the value of {shown(key)} is nested more than {_MAX_DEPTH} levels deep"
            )


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, list | tuple | dict):
        return False
    entries = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(x, levels - 1) for x in entries if type(x) is not float)
