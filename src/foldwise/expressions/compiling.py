"""From what a model has recorded to the canonical form."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from foldwise.arrays import Ints
from foldwise.canonical.form import Decisions, Form, Observables, Risk
from foldwise.canonical.names import Named, Names
from foldwise.canonical.space import Source, Space
from foldwise.canonical.terms import Terms
from foldwise.expressions.constraint import Constraint
from foldwise.expressions.expression import Expression
from foldwise.expressions.inputs import Shape
from foldwise.expressions.objective import Objective
from foldwise.expressions.symbols import MEAN, Symbols, column_of, kind_of, random_of
from foldwise.expressions.table import Table


def compile_form(
    symbols: Symbols,
    constraints: Mapping[str, Constraint],
    observables: Mapping[str, Expression],
    objective: Objective,
) -> Form:
    """The form of a model. Each expectation in use becomes a hidden decision after its own."""
    rows = Table.stack([constraint._table for constraint in constraints.values()])
    losses = [loss for _, _, loss in objective.risks]
    means = Table.stack(symbols.means.items)
    used = _used_means(means, [rows, objective.cost, objective.squares, *losses])
    count = symbols.decisions.size

    def terms(table: Table) -> Terms:
        decision, hidden = column_of(table.key), kind_of(table.key) == MEAN
        decision[hidden] = count + used.searchsorted(decision[hidden])
        return Terms(table.size, table.row.copy(), decision, random_of(table.key), +table.value)

    own = np.arange(len(used))
    defined = terms(means.take(used)).plus(own, count + own, -1.0)
    equal = np.array([constraint._equal for constraint in constraints.values()], dtype=bool)
    sizes = np.array([each._table.size for each in constraints.values()], dtype=np.int64)
    return Form(
        name=symbols.model_name,
        sign=objective.sign,
        decisions=_decisions(symbols, len(used)),
        space=_space(symbols),
        observables=_observables(observables, symbols.randoms.size),
        rows=terms(rows),
        equal=equal.repeat(sizes),
        row_names=_names((name, each.shape) for name, each in constraints.items()),
        means=Terms.summed(len(used), defined.row, defined.decision, defined.random, defined.value),
        cost=terms(objective.cost),
        squares=terms(objective.squares),
        risks=tuple(Risk(weight, level, terms(loss)) for weight, level, loss in objective.risks),
    )


def _used_means(means: Table, tables: list[Table]) -> Ints:
    """The expectations that the tables hold, and those inside these in turn."""
    used = np.zeros(means.size, dtype=bool)
    keys = np.concatenate([table.key for table in tables])
    while len(keys):
        found = np.unique(column_of(keys[kind_of(keys) == MEAN]))
        found = found[~used[found]]
        used[found] = True
        keys = means.take(found).key
    return used.nonzero()[0]


def _decisions(symbols: Symbols, hidden: int) -> Decisions:
    arrays = symbols.decisions.items
    names = Names(tuple(array.named for array in arrays))

    def gathered(field: str, filler: Any) -> Any:
        return np.concatenate([*(getattr(each, field) for each in arrays), np.full(hidden, filler)])

    return Decisions(
        names.extended("an expectation", (hidden,)) if hidden else names,
        gathered("stage", 0),
        gathered("lower", -np.inf),
        gathered("upper", np.inf),
        gathered("integer", False),
    )


def _space(symbols: Symbols) -> Space:
    arrays = symbols.randoms.items
    return Space(
        Names(tuple(array.named for array in arrays)),
        np.concatenate([np.zeros(0, dtype=np.int64), *(array.stage for array in arrays)]),
        tuple(
            Source(array.named.start + places, part)
            for array in arrays
            for places, part in array.parts
        ),
    )


def _observables(observables: Mapping[str, Expression], width: int) -> Observables:
    table = Table.stack([expr._table for expr in observables.values()])
    varying, fixed = table.where(table.key != 0), table.where(table.key == 0)
    offset = np.zeros(table.size)
    offset[fixed.row] = fixed.value
    return Observables(
        _names((name, expr.shape) for name, expr in observables.items()),
        sparse.csr_array(
            (varying.value, (varying.row, random_of(varying.key))), shape=(table.size, width)
        ),
        offset,
    )


def _names(shapes: Iterable[tuple[str, Shape]]) -> Names:
    arrays: list[Named] = []
    for name, shape in shapes:
        arrays.append(Named(name, shape, arrays[-1].span.stop if arrays else 0))
    return Names(tuple(arrays))
