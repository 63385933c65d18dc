"""Numbers as spreadsheets show them: 1,234.5 or 1.234,5 or 1 234,5 or 12% or $(3.00)."""

import math
import re

import numpy as np

from foldwise.arrays import Floats

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
"""What people and programs write in a cell that has no value. A dash is not: it may mean 0."""

_TO_ASCII = (
    {0x2212: "-", 0x2013: "-", 0x066A: "%", 0xFFE5: "¥", 0xFFE1: "£", 0xFFE6: "₩"}
    | {0xFEE0 + code: chr(code) for code in range(33, 127)}
    | {zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)}
)
"""Typeset minus signs, East Asian full-width forms, and Arabic, Persian and Devanagari digits."""
_LONGEST = 400
"""No longer cell is a number: the largest float has 309 digits."""
_CODES = (
    "USD EUR GBP JPY CHF CNY RMB CAD AUD NZD SEK NOK DKK ISK PLN CZK HUF RON BGN RUB UAH TRY "
    "BRL MXN ARS CLP COP INR IDR KRW SGD HKD TWD THB MYR PHP VND ZAR AED SAR ILS"
)
_CURRENCY = re.compile(
    rf"(?:[A-Z]{{1,2}})?\$|[£¥฿\u20a0-\u20c0円元]|{'|'.join(_CODES.split())}"
    r"|(?:[kK]r|S?Fr|Rs|Rp|руб|грн|лв)\.?|zł|Kč|Ft|lei|TL"
)
_PLAIN = re.compile(r"[-+]?(?:\d+|\d+\.\d{1,2}|\d+\.\d{4,}|0\.\d+)(?:[eE][-+]?\d+)?", re.A)
_SIMPLE = re.compile(r"-?\d{1,20}(?:[.,]\d{1,20})?", re.A)
_UNDRESSED = re.compile(r"[-\d.,\n]*", re.A)
_ONES = str.maketrans("0123456789\0", "1" * 10 + "0")
_SIGNED = re.compile(r"([-+]?) *([\d.,][\d.,'’ eE+-]*?) *(%?)", re.A)


class Stored(str):
    """The text of a number that a workbook or pandas holds as a number, so it has one reading."""


class Date(str):
    """The ISO text of a date that a workbook holds as a date."""


class Uncomputed(str):
    """The text of a workbook's formula whose value was not saved with it."""


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{grouping}'’ ])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    fraction = rf"[{decimal}]\d+"
    return re.compile(rf"{grouped}(?:{fraction})?|(?:\d+\.?|\d*{fraction})(?:[eE][-+]?\d+)?", re.A)


_POINT, _COMMA = _grammar(".", ","), _grammar(",", ".")


def readings(cell: str) -> tuple[float | None, float | None]:
    """A cell's value if the decimal mark is a point, and if it is a comma. None if it has none.

    >>> readings("1,234"), readings("1.234,5"), readings("12%"), readings("$ (3)")
    ((1234.0, 1.234), (None, 1234.5), (0.12, 0.12), (-3.0, -3.0))
    """
    if isinstance(cell, Stored):
        return (value := _finite(cell)), value
    if _PLAIN.fullmatch(cell):
        value = _finite(cell)
        return value, None if "." in cell else value
    match = _SIGNED.fullmatch(_undressed(cell)) if len(cell) < _LONGEST else None
    if not match:
        return None, None
    sign, digits, percent = match[1], match[2], bool(match[3])

    def value_by(grammar: re.Pattern[str], decimal: str) -> float | None:
        if not (found := grammar.fullmatch(digits)):
            return None
        plain = digits.replace(found["group"] or " ", "").replace(decimal, ".")
        if percent and "e" in plain.lower():
            return None
        return _finite(sign + plain + "e-2" * percent)

    return value_by(_POINT, "."), value_by(_COMMA, ",")


def column_readings(cells: list[str]) -> Floats:
    """The `readings` of many cells as two rows, with NaN for None.

    >>> column_readings(["1.200", "0,5", ""]).tolist()
    [[1.2, nan, nan], [1200.0, 0.5, nan]]
    """
    text = "\n".join(cells)
    plain = set(map(type, cells)) == {str} and text.count("\n") == len(cells) - 1
    if not (plain and _UNDRESSED.fullmatch(text)) or "-\n" in text + "\n":
        return np.array(list(map(readings, cells)), dtype=float).reshape(len(cells), 2).T
    # Which readings a cell has depends only on its pattern, and a column has few patterns.
    patterns = _patterns(text)
    known = {pattern: readings(pattern) for pattern in set(patterns)}
    result = np.empty((2, len(cells)))
    for side, words in enumerate((text.replace(",", ""), text.replace(".", "").replace(",", "."))):
        valid = {pattern for pattern, pair in known.items() if pair[side] is not None}
        pairs = zip(words.split("\n"), patterns, strict=True)
        result[side] = [float(word) if pattern in valid else math.nan for word, pattern in pairs]
    result[np.isinf(result)] = np.nan
    return result


def is_number(cell: str) -> bool:
    return _SIMPLE.fullmatch(cell) is not None or readings(cell) != (None, None)


def has_number(cells: list[str]) -> bool:
    """Whether any of the cells is a number."""
    return any(map(is_number, set(_patterns("\n".join(cells)))))


def _patterns(text: str) -> list[str]:
    """The lines with every digit made 1, except a leading 0, which no group of thousands has."""
    marked = ("\n" + text).replace("\n0", "\n\0").replace("\n-0", "\n-\0")
    return marked.translate(_ONES).split("\n")[1:]


def currency(cell: str) -> str:
    """The currency sign or code in a cell, or an empty string."""
    found = _CURRENCY.search(cell.translate(_TO_ASCII))
    return found[0] if found else ""


def currencies(cells: list[str]) -> set[str]:
    """The currency signs and codes in any of the cells."""
    text = "\n".join(cells)
    return set(_CURRENCY.findall(text)) if re.search(r"[^-+.,\d\n]", text) else set()


def _undressed(cell: str) -> str:
    """A cell without its currency, and with any accountant's minus sign moved to the front."""
    cell = cell.translate(_TO_ASCII).removeprefix("'")
    if found := _CURRENCY.search(cell):
        before, after = cell[: found.start()].rstrip(), cell[found.end() :].lstrip()
        # Between digits, a currency sign is no decoration.
        if not (before.strip("-+(") and after.strip("-)")):
            cell = before + after
            if cell == "-":  # The accounting format shows zero as a currency sign and a dash.
                return "0"
    if whole := re.fullmatch(r"(.*\d)([.,])--?", cell):  # 12.- and 12,- are whole amounts.
        cell = f"{whole[1]}{whole[2]}00"
    if cell.endswith("-"):
        cell = "-" + cell[:-1]
    if bracketed := re.fullmatch(r"\((.*)\) ?(%?)", cell):
        cell = "-" + bracketed[1] + bracketed[2]
    return cell[1:] + "%" if re.match(r"%\d", cell) else cell  # Turkish writes %25.


def _finite(word: str) -> float | None:
    value = float(word)
    return value if math.isfinite(value) else None
