"""Signs that a table's rows are not equally likely outcomes of the same random values."""

import re

import numpy as np

from foldwise.arrays import Floats
from foldwise.fileio.tables.numerals import is_number
from foldwise.fileio.tables.table import Table, quoted
from foldwise.fileio.tables.vocabulary import (
    names_count,
    names_probability,
    names_share,
    names_variables,
)
from foldwise.fileio.warning import warn

_ROUNDING = 1.001e-3
"""How far from 1 rounded probabilities may sum, as in `fw.Discrete`."""
_COARSE_ROUNDING = 1.001e-2
"""How far from 1 three or more probabilities may sum when they are rounded to whole percent."""
_MOST_VARIABLES = 30
"""A column with more labels than this names outcomes, and not variables."""


def scale_of(weights: Floats, rounding: float = _ROUNDING) -> int | None:
    """1 if `weights` are probabilities, 100 if they are in percent, and otherwise None."""
    total = weights.clip(max=1e3).sum() if (weights >= 0).all() else np.nan
    return next((scale for scale in (1, 100) if abs(total / scale - 1) <= rounding), None)


def probability_column(table: Table, named: list[int]) -> int | None:
    """A column that looks like unequal probabilities, other than those `named` as values."""
    for column, name in enumerate(table.header if len(table.header) > 1 else []):
        if column in named:
            continue
        if not is_number(first := table.cell(0, column)):
            fractions = re.fullmatch(r"\d+ ?/ ?\d+", first) and len(set(table.columns[column])) > 1
            if fractions and (names_probability(name) or names_share(name)):
                return column
            continue
        for weights in table.readings(column):
            if not (weights >= 0).all() or weights.min() == weights.max():
                continue
            scale = scale_of(weights, _COARSE_ROUNDING if len(weights) > 2 else _ROUNDING)
            # A lone 1 among zeros is a flag, and many columns sum to 100 by chance.
            by_values = (scale == 1 and weights.max() < 1) or (scale == 100 and names_share(name))
            if by_values or names_probability(name):
                return column
    return None


def warn_of_probabilities(table: Table, named: list[int], values: Floats) -> None:
    """Warn of a column of probabilities or counts. `values` begins with the `named` columns."""
    ignored = "but the rows are taken as equally likely"
    if (column := probability_column(table, named)) is not None:
        name = table.header[column]
        warn(
            f'{table.origin.name}: the column "{name or column + 1}" looks like probabilities, '
            f'{ignored}. Pass probability="{name or "its name"}" if it weighs them.'
        )
    elif len(table.header) == 2 and len(named) == 1 and (np.diff(values[:, 0]) > 0).all():
        # A histogram lists its values once each, in rising order.
        column = 1 - named[0]
        if names_count(name := table.header[column]) and _are_counts(table.readings(column)[0]):
            warn(
                f'{table.origin.name}: the column "{name}" looks like counts, {ignored}. If it '
                f'weighs them, divide it by its sum and pass probability="{name}".'
            )


def _are_counts(numbers: Floats) -> bool:
    """Whether these are whole numbers that differ, and do not just number the rows."""
    steps = np.diff(numbers)
    return bool((numbers % 1 == 0).all() and steps.any() and (steps != 1).any())


def warn_of_long_table(table: Table, chosen: int, values: Floats) -> None:
    """Warn if the one `chosen` column, which has these `values`, seems to mix several variables."""
    for column, (name, cells) in enumerate(zip(table.header, table.columns, strict=True)):
        if column == chosen or not isinstance(cells, list):
            continue
        variables = list(dict.fromkeys(cells))
        if 1 < len(variables) < len(cells) and (
            names_variables(name) or _differ_in_size(cells, variables, values)
        ):
            warn(
                f'{table.origin.name} looks like a long (tidy) table, so "{table.header[chosen]}" '
                f"mixes the values of {quoted(variables)}. "
                "If they are different random values, give each its own column."
            )
            return


def _differ_in_size(cells: list[str], labels: list[str], values: Floats) -> bool:
    """Whether each label has equally many rows, and one's values are all far above another's.

    A factor of 5 is more than seasons or regions usually differ by.
    """
    if len(labels) > _MOST_VARIABLES or len(cells) % len(labels) or any(map(is_number, labels)):
        return False
    places = {label: place for place, label in enumerate(labels)}
    group = np.array([places[cell] for cell in cells])
    if np.ptp(np.bincount(group)):
        return False
    sizes = np.abs(values[np.argsort(group)]).reshape(len(labels), -1)
    return bool(sizes.min(axis=1).max() > 5 * sizes.max(axis=1).min() > 0)
