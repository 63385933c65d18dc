"""The numbers in a table's columns. What is ambiguous is an error or a warning, never a guess."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from foldwise.arrays import Floats
from foldwise.errors import FoldwiseError
from foldwise.fileio.tables.decimal_mark import decimal_mark
from foldwise.fileio.tables.numerals import MISSING, Uncomputed, currencies, is_number, readings
from foldwise.fileio.tables.table import Table
from foldwise.fileio.warning import warn


def parsed(table: Table, columns: Sequence[int], decimal: str | None) -> Floats:
    """The values of `columns`, with NaN for every cell that is not a number.

    Raises:
        FoldwiseError: `decimal` is no decimal mark, or it is needed and not given.
    """
    if decimal not in (None, ".", ","):
        raise table.origin.error(f'decimal={decimal!r} is not a decimal mark. Use "." or ",".')
    side = ".,".index(decimal or decimal_mark(table, columns))
    values = np.empty((len(table.lines), len(columns)), order="F")
    for place, column in enumerate(columns):
        values[:, place] = table.readings(column)[side]
        _warn_of_mixed_units(table, column, values[:, place])
    return values


def _warn_of_mixed_units(table: Table, column: int, values: Floats) -> None:
    if not isinstance(cells := table.columns[column], list):
        return
    cells = list(compress(cells, np.abs(values) > 0))
    units = sorted(currencies(cells))
    # 25% beside 0.3 is one unit, and beside 30 it is probably two.
    if "%" in "".join(cells):
        bare = values[np.abs(values) > 0][["%" not in cell for cell in cells]]
        units = ["%", "plain numbers"] if (np.abs(bare) > 1).any() else units
    if len(units) > 1:
        warn(
            f'{table.origin.name}: the column "{table.header[column]}" mixes {units[0]} and '
            f"{units[1]}. Write all its cells in one unit."
        )


def check_cells(
    table: Table, columns: Sequence[int], values: Floats, *, gaps: bool, advice: str = ""
) -> None:
    """Refuse the first cell that gave no finite value. With `gaps`, a cell may be empty.

    `advice` ends the message for a cell that holds text.
    """
    lacking = ~np.isfinite(values)
    if gaps:
        stored = [not isinstance(table.columns[column], list) for column in columns]
        lacking[:, stored] = np.isinf(values[:, stored])
    for row, place in np.argwhere(lacking).tolist():
        if not (gaps and table.cell(row, columns[place]).lower() in MISSING):
            raise _fault(table, row, columns[place], advice)


def _fault(table: Table, row: int, column: int, advice: str) -> FoldwiseError:
    cell = table.cell(row, column)
    if isinstance(cell, Uncomputed):
        message = (
            f'the formula "{cell[:60]}" has no stored value. '
            "Open the workbook in a spreadsheet program and save it, or write the value."
        )
    elif cell.lower() in MISSING:
        state = f'holds "{cell}", which is no value' if cell else "is empty"
        message = f"the cell {state}. Fill it in, or remove the row."
    elif is_number(cell):
        mark = "comma" if readings(cell)[1] is None else "point"
        message = (
            f'"{cell}" does not fit the decimal {mark} that the table is read with. '
            "Use one decimal mark throughout, and name it with the option decimal."
        )
    else:
        message = f'"{cell[:60]}" is not a number. Correct it.{advice}'
    return table.cell_error(row, column, message)
