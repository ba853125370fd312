"""Measuring the lists in JSON or TOML text, which take up to 30 times the memory once parsed."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import TextIO

from goal_env._errors import InputError
from goal_env._matrices import check_size

#: No model is larger, and so no file needs to be.
MOST_MODEL_STATES, MOST_ACTIONS, MOST_OUTCOMES = 500_000, 10_000, 20_000_000
_OF_OUTCOMES = ("probability", "next_state", "cost", "resource")
#: JSON's strings are among TOML's.
STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*"
)
#: All up to the next bracket, string or comment, or to the end. The group is what ends it.
_STRETCH = re.compile(rf"""[^][{{}}"'#]*+([][{{}}]|{STRING_OR_COMMENT.pattern}|\Z)""")
_KEY_AT_END = re.compile(r"""\b(\w+)["']?\s*[:=]\s*\Z""")
_BARE = "the matrix"  # is all that a file can hold without a key
_MATRICES = ("transition", "cost", _BARE)
_HEAD_CHARACTERS = 2**24


@dataclass
class _Bracket:
    """A list or a table that is open. A row has the key of the list that it is in."""

    key: str
    is_list: bool
    is_row: bool = False
    commas: int = 0


def read_within_limits(file: TextIO) -> str:
    """Read all the text. If its beginning is past a limit already, the rest is never read."""
    _check_lists(text := file.read(_HEAD_CHARACTERS))
    if len(text) == _HEAD_CHARACTERS:
        _check_lists(text := text + file.read())
    return text


def _check_lists(text: str) -> None:
    """Refuse text with a longer list, or more lists, than any scenario, network or model has."""
    opened, commas, brackets = [_Bracket(_BARE, is_list=False)], Counter[str](), 0
    for stretch in _STRETCH.finditer(text):
        inner, mark, end = opened[-1], stretch[1], stretch.start(1)
        inner.commas += (found := text.count(",", stretch.start(), end))
        commas[inner.key] += found
        is_last = mark in ("]", "}", "")
        if mark == "]" and inner.is_row and inner.key in _MATRICES:
            has_last_entry = text[stretch.start() : end].rstrip()[-1:] != ","
            check_size(inner.key, max(inner.commas + has_last_entry, opened[-2].commas + 1))
        # Only a model's outcomes, which are bare numbers, may outnumber its states.
        if inner.commas >= MOST_MODEL_STATES and not (is_last and inner.key in _OF_OUTCOMES):
            raise _too_many(inner.key, MOST_MODEL_STATES)
        if commas[inner.key] >= MOST_OUTCOMES and inner.key != "values":  # A state may be wide.
            raise _too_many(inner.key, MOST_OUTCOMES)
        if mark in ("[", "{"):
            if (brackets := brackets + 1) > MOST_OUTCOMES:
                raise InputError(f"it has more than the limit of {MOST_OUTCOMES:,} lists")
            if len(opened) > MOST_MODEL_STATES:
                return  # The parser gives up long before this depth.
            named = None if inner.is_list else _KEY_AT_END.search(text, max(end - 200, 0), end)
            key = named[1] if named else inner.key if inner.is_list or mark == "[" else "the file"
            opened.append(_Bracket(key, mark == "[", inner.is_list))
            if named:
                commas[key] = 0
        elif is_last and len(opened) > 1:
            opened.pop()


def _too_many(key: str, limit: int) -> InputError:
    name = "the list of states" if key == "values" else key
    return InputError(f"{name} has more than the limit of {limit:,} entries")
