"""The form of row labels, which shows a row that is unlike the others in any language."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Bools, Ints
from foldwise.fileio.tables.numerals import is_number
from foldwise.fileio.tables.table import Column, Table
from foldwise.fileio.tables.vocabulary import is_month
from foldwise.fileio.warning import warn

_COLUMNS = 24
"""Labels stand in the first few columns, so no more than this many are examined."""
_ZEROS = str.maketrans("123456789", "0" * 9)
_DIGITS, _LETTERS, _MONTH, _RANGE = 1, 2, 4, 8
"""The form of a label is the sum of what it holds. A blank has the form 0."""


class Labels:
    """The columns of a table other than those that are `read`."""

    def __init__(self, table: Table, read: Sequence[int]) -> None:
        others = sorted(set(range(len(table.header))) - set(read))[:_COLUMNS]
        self._table = table
        self._forms = {column: _forms(table.columns[column]) for column in others}
        # A column with few entries holds remarks, and the first fuller one names the rows.
        full = (c for c in others if 2 * np.count_nonzero(self._forms[c]) > len(table.lines))
        self._first = next(full, None)

    def unusual(self) -> Bools:
        """The rows with a label of another form than most: blank, or a word among dates."""
        unusual = np.zeros(len(self._table.lines), dtype=bool)
        for forms in self._forms.values():
            frequency = np.bincount(forms)
            if 2 * frequency.max() > len(forms):
                unusual |= forms != frequency.argmax()
        return unusual

    def ends_in_word(self) -> bool:
        """Whether the last row's label is a word that no other row has, and no month."""
        if self._first is None or self._forms[self._first][-1] != _LETTERS:
            return False
        cells = self._table.columns[self._first]
        return isinstance(cells, list) and cells.count(cells[-1]) == 1

    def warn_of_strays(self, empty: Bools, reported: Bools) -> None:
        """Warn of rows that their labels set apart, unless they are `reported` already.

        Those are headings, whose values are `empty`, and a lone row at either end: a second line
        of the header, or a count of records.
        """
        if self._first is None or empty.all():
            return
        table, forms = self._table, self._forms[self._first]
        usual, count = Counter(forms[~empty].tolist()).most_common(1)[0]
        odd = (forms != usual) & ~reported
        before_values = np.arange(len(empty)) < np.flatnonzero(~empty)[-1]
        if (headings := odd & empty & before_values & ~np.isin(forms, forms[~empty])).any():
            warn(
                f"{table.origin.at_each(table.lines[headings].tolist())}: "
                f'"{table.cell(int(headings.argmax()), self._first)[:40]}" is read as an outcome '
                "in which nothing is seen yet. If it is a heading, remove it."
            )
        # Among names, any word may be one more name. Among dates it is not.
        dated = bool(usual & _MONTH) or not usual & _LETTERS
        ends = sorted(row for row in {0, len(forms) - 1} if odd[row] and not empty[row])
        strays = [row for row in ends if (dated and count > 2) or not forms[row] & _LETTERS]
        if strays and count > 1 and count + len(ends) == np.count_nonzero(~empty):
            warn(
                f"{table.origin.at_each(table.lines[strays].tolist())}: the label "
                f'"{table.cell(strays[0], self._first)[:40]}" is unlike the others, but its row is '
                "read. Remove the row if it belongs to the header or to a footer."
            )


def stems_of(cells: list[str]) -> list[str]:
    """The cells with every digit made 0, which leaves few different ones to examine."""
    stems = "\0".join(cells).translate(_ZEROS).split("\0")
    return stems if len(stems) == len(cells) else cells


def _forms(cells: Column) -> Ints:
    if not isinstance(cells, list):
        return _DIGITS * (~np.isnan(cells)).astype(np.int64)
    stems = stems_of(cells)
    known = {stem: _form(stem) for stem in set(stems)}
    return np.array([known[stem] for stem in stems], dtype=np.int64)


def _form(label: str) -> int:
    if is_number(label):
        return _DIGITS
    return (
        _DIGITS * bool(re.search(r"\d", label))
        + _LETTERS * bool(re.search(r"[^\W\d]", label))
        + _MONTH * is_month(label)
        + _RANGE * bool(re.fullmatch(r"\d{4} ?[-\u2013] ?\d{4}", label))
    )
