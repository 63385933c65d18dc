"""Splitting one line of an MPS or SMPS file into fields, and telling comments from data."""

import re
from collections.abc import Container

_NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf|infinity)", re.I | re.A
)
_FIXED_FIELDS = ((4, 12), (14, 22), (24, 36), (39, 47))
"""The character ranges of fields 2 to 5 in fixed format. Each may hold a name."""
_FIXED_GAPS = (0, 3, 12, 13, 22, 23)
"""The blank characters around the first three fields. Long numbers often fill the later gaps."""
_HELD_BLANK = "\0"


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def fits_fixed_format(text: str) -> bool:
    """Whether a data line keeps to the columns of fixed format, up to any comment."""
    text = text.partition(" $")[0]
    return all(text[place : place + 1] in ("", " ") for place in _FIXED_GAPS)


def fixed_fields(text: str) -> list[str]:
    """The filled fields of a line in fixed format, where a name may hold blanks.

    >>> fixed_fields("    MY COL    ROW 1              2.5")
    ['MY COL', 'ROW 1', '2.5']
    """
    for start, stop in _FIXED_FIELDS:
        field, edges = text[start:stop], text[start - 1 : start] + text[stop : stop + 1]
        name = field.strip()
        numeric = start == 24 and name and is_number(name.split()[0])
        if not edges.strip() and not numeric and " $" not in name:
            held = field.replace(name, name.replace(" ", _HELD_BLANK))
            text = text[:start] + held + text[stop:]
    return [word.replace(_HELD_BLANK, " ") for word in text.split()]


def is_remark(words: list[str], names: Container[str]) -> bool:
    """Whether a line that begins with * or $, away from the margin, is prose rather than data.

    The format allows such names, and Xpress calls its right-hand side *RHS*. But people indent
    their comments too, so the line is data only if it has the form of data.
    """
    if words[0] in names and len(words) > 1:
        return False
    words = without_comment(words, names, 3)
    if not (3 <= len(words) <= 5 and is_number(words[2]) and is_number(words[-1])):
        return True
    if not words[0].strip("*$"):
        return len(words) == 4 or words[1] not in names
    # A misspelt row after *RHS* must give an error, and not turn the line into a comment.
    return words[1] not in names and not words[0].endswith("*")


def without_comment(words: list[str], names: Container[str], least: int) -> list[str]:
    """The words before a $ comment. It follows a number or `least` words, or is a lone $."""
    for place, word in enumerate(words[1:], start=1):
        late = place >= least or is_number(words[place - 1]) or word == "$"
        if word.startswith("$") and late and word not in names:
            return words[:place]
    return words
