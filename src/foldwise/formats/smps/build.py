"""The model that a core, its periods and its distributions describe.

Columns and distributions are declared as a user would declare them. The rows are assembled as one
table of the modelling layer, since adding up thousands of scalar expressions would be slow.
"""

import math
from collections.abc import Container, Iterator

import numpy as np

from foldwise.distributions import Discrete, Uniform
from foldwise.errors import FileError, UnsupportedError
from foldwise.expressions import Constraint, Expression
from foldwise.expressions.table import Table
from foldwise.fileio.warning import warn
from foldwise.formats.naming import unused_name
from foldwise.formats.smps.core import Core, Slot
from foldwise.formats.smps.distributions import Distribution
from foldwise.formats.smps.periods import Periods
from foldwise.model import Model


def build_model(
    core: Core,
    periods: Periods,
    distributions: list[Distribution],
    constants: dict[Slot, float],
    maximize: bool,
) -> Model:
    model = Model(core.name or core.file.name.split(".")[0].strip() or "model")
    least = {
        slot: float(value)
        for distribution in distributions
        for slots, value in zip(distribution.slots, distribution.values.min(axis=0), strict=True)
        for slot in slots
    }
    _check_negative_uppers(core, constants | least)
    numbers = {
        slot: value for slot, value in (core.numbers | constants).items() if slot not in least
    }
    columns = _declare_columns(model, core, periods, numbers, least)
    randoms = _declare_distributions(model, distributions)
    table = _rows(core, numbers, columns, randoms)
    _check_staircase(core, periods, numbers, least)
    _add_rows(model, core, table, numbers)
    _add_random_bounds(model, core, randoms)
    if math.isinf(numbers.get(Slot("RHS", core.objective, -1), 0.0)):
        raise FileError(f'"{core.file}": the objective has an infinite right-hand side. Remove it.')
    objective = Expression(model._symbols, table.one(core.objective), ())
    (model.maximize if maximize else model.minimize)(objective)
    return model


def _declare_columns(
    model: Model, core: Core, periods: Periods, numbers: dict[Slot, float], random: Container[Slot]
) -> list[int]:
    """The key of each column's symbol."""
    keys = []
    for (name, column), stage in zip(core.columns.items(), periods.column_stage, strict=True):
        slot = Slot("LO", -1, column)
        lower = -math.inf if slot in random else numbers.get(slot, 0.0)
        upper = numbers.get(Slot("UP", -1, column), math.inf)
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise FileError(
                f'"{core.file}": no value of the column "{name}" lies between its bounds, '
                f"{lower:g} and {upper:g}. Correct them."
            )
        integer = column in core.integers
        decision = model.decision(name, stage=stage, lower=lower, upper=upper, integer=integer)
        keys.append(int(decision._table.key[0]))
    return keys


def _declare_distributions(model: Model, distributions: list[Distribution]) -> dict[Slot, int]:
    """The key of the symbol that stands in each random slot."""
    keys: dict[Slot, int] = {}
    for distribution in distributions:
        name = unused_name(distribution.name, model)
        if distribution.kind == "uniform":
            ends = Uniform(distribution.values.min(), distribution.values.max())
            values = model.random(name, ends, stage=distribution.stage[0])
        elif distribution.kind == "entry":
            outcomes = Discrete(distribution.values[:, 0], distribution.probabilities)
            values = model.random(name, outcomes, stage=distribution.stage[0])
        else:
            values = model.random(
                name,
                Discrete(distribution.values, distribution.probabilities),
                stage=distribution.stage,
            )
        for slots, key in zip(distribution.slots, values._table.key.tolist(), strict=True):
            keys.update(dict.fromkeys(slots, key))
    return keys


def _rows(
    core: Core, numbers: dict[Slot, float], columns: list[int], randoms: dict[Slot, int]
) -> Table:
    """Each row's left side less its right side. The key of a product is the sum of the keys."""
    given = [(slot, 0, value) for slot, value in numbers.items() if value and math.isfinite(value)]
    given += [(slot, key, 1.0) for slot, key in randoms.items()]
    terms = [
        (row, key + columns[column], value) if kind == "matrix" else (row, key, -value)
        for (kind, row, column), key, value in given
        if kind in ("matrix", "RHS")
    ]
    row, key, value = (np.array([term[part] for term in terms]) for part in range(3))
    return Table.merged(len(core.rows), row.astype(np.int64), key.astype(np.int64), value)


def _add_rows(model: Model, core: Core, table: Table, numbers: dict[Slot, float]) -> None:
    for (name, row), kind in zip(core.rows.items(), core.row_types, strict=True):
        if kind == "N":
            continue
        side, span = numbers.get(Slot("RHS", row, -1), 0.0), numbers.get(Slot("RANGE", row, -1))
        if math.isinf(side):
            if kind == ("L" if side > 0 else "G") and span is None:
                continue
            raise FileError(
                f'"{core.file}": the row "{name}" cannot meet its infinite right-hand side. '
                "Give it a finite one."
            )
        for number, constraint in enumerate(_constraints(model, table.one(row), kind, span)):
            model.add(constraint, name=f"{name} (range)" if number else name)


def _constraints(model: Model, row: Table, kind: str, span: float | None) -> Iterator[Constraint]:
    """A row's own limit, and then the one that its range sets."""
    equal = span == 0 or (kind == "E" and span is None)
    at_least = kind == "G" or (kind == "E" and (span or 0) >= 0)
    margin = row if at_least else row.negated()
    yield Constraint(model._symbols, margin, (), equal)
    if span and math.isfinite(span):
        yield Expression(model._symbols, margin, ()) <= abs(span)


def _add_random_bounds(model: Model, core: Core, randoms: dict[Slot, int]) -> None:
    names = list(core.columns)
    for slot, key in randoms.items():
        if slot.kind not in ("LO", "UP"):
            continue
        name = names[slot.column]
        column, bound = model[name], Expression(model._symbols, Table.symbols(np.array([key])), ())
        if randoms.get(slot._replace(kind="LO")) == randoms.get(slot._replace(kind="UP")):
            if slot.kind == "LO":
                model.add(column == bound, name=f"{name} (fixed value)")
        elif slot.kind == "LO":
            model.add(column >= bound, name=f"{name} (lower bound)")
        else:
            model.add(column <= bound, name=f"{name} (upper bound)")


def _check_negative_uppers(core: Core, least: dict[Slot, float]) -> None:
    """A negative upper bound frees a column below, and that cannot depend on the outcome."""
    for slot, value in least.items():
        lower = slot._replace(kind="LO")
        if slot.kind == "UP" and value < 0 and lower not in core.numbers and lower not in least:
            raise UnsupportedError(
                f'The stoch file gives "{list(core.columns)[slot.column]}" a negative upper bound, '
                f'so its lower bound is unclear. Give it an LO or MI bound in "{core.file}".'
            )


def _check_staircase(
    core: Core, periods: Periods, numbers: dict[Slot, float], random: dict[Slot, float]
) -> None:
    row_stage, column_stage = periods.row_stage.tolist(), periods.column_stage.tolist()
    for (kind, row, column), value in (numbers | dict.fromkeys(random, 1.0)).items():
        early = kind == "matrix" and value and row_stage[row] < column_stage[column]
        if early and core.row_types[row] != "N":
            warn(
                f'"{core.file}": the row "{list(core.rows)[row]}" of '
                f'{periods.name(row_stage[row])} holds the column "{list(core.columns)[column]}" '
                f"of {periods.name(column_stage[column])}. It is read as holding in every outcome. "
                "Check the time file."
            )
            return
