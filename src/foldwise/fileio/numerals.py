"""Numbers as spreadsheets show them: 1,234.5 or 1.234,5 or 1 234,5 or 12% or (3)."""

import math
import re

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
"""What people and programs write in a cell that has no value. A dash is not: it may mean 0."""

_TO_ASCII = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}
"""Typeset minus signs, and the full-width forms of East Asian keyboards."""
_PLAIN = re.compile(r"[-+]?(?:\d+|\d+\.\d{1,2}|\d+\.\d{4,}|0\.\d+)(?:[eE][-+]?\d+)?", re.A)
_DRESSED = re.compile(r"([-+]?) ?[$€£¥]? ?([-+]?)([\d.,][\d.,'’ eE+-]*?) ?([$€£¥%]?)", re.A)


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{grouping}'’ ])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    fraction = rf"[{decimal}]\d+"
    return re.compile(rf"{grouped}(?:{fraction})?|(?:\d+\.?|\d*{fraction})(?:[eE][-+]?\d+)?", re.A)


_POINT, _COMMA = _grammar(".", ","), _grammar(",", ".")


def readings(cell: str) -> tuple[float | None, float | None]:
    """A cell's value if the decimal mark is a point, and if it is a comma. None if it has none.

    >>> readings("1,234"), readings("1.234,5"), readings("12%")
    ((1234.0, 1.234), (None, 1234.5), (0.12, 0.12))
    """
    if _PLAIN.fullmatch(cell):
        value = _finite(cell)
        return value, None if "." in cell else value
    cell = cell.translate(_TO_ASCII).removeprefix("'")
    if cell.endswith("-"):
        cell = "-" + cell[:-1]
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _DRESSED.fullmatch(cell) if len(cell) < 400 else None
    if not match or (match[1] and match[2]):
        return None, None
    sign, digits, percent = match[1] + match[2], match[3], match[4] == "%"

    def value_by(grammar: re.Pattern[str], decimal: str) -> float | None:
        if not (found := grammar.fullmatch(digits)):
            return None
        plain = digits.replace(found["group"] or " ", "").replace(decimal, ".")
        if percent and "e" in plain.lower():
            return None
        return _finite(sign + plain + "e-2" * percent)

    return value_by(_POINT, "."), value_by(_COMMA, ",")


def is_number(cell: str) -> bool:
    return readings(cell) != (None, None)


def _finite(word: str) -> float | None:
    value = float(word)
    return value if math.isfinite(value) else None
