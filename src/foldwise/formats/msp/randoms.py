"""Declaring the lattice: a `Discrete` for an independent stage, a `MarkovChain` for linked ones.

A joint distribution is one array of the model, so the file's own names become observables.
"""

from itertools import pairwise

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.distributions import Discrete, MarkovChain
from foldwise.expressions import Expression
from foldwise.expressions.table import Table
from foldwise.formats.msp.lattice import Lattice
from foldwise.formats.msp.merging import States, merge
from foldwise.formats.msp.quantities import ONE, Columns
from foldwise.formats.naming import unused_name
from foldwise.model import Model
from foldwise.size_limits import limits


def declare_randoms(model: Model, lattice: Lattice, stages: list[Columns]) -> list[dict[int, int]]:
    """For each stage, the key of the symbol that stands for each column in use."""
    layers, used = lattice.layers[: len(stages)], [sorted(columns.used) for columns in stages]
    values = [
        np.array([columns.values[column] for column in of_stage]).reshape(-1, len(layer.keys)).T
        for columns, of_stage, layer in zip(stages, used, layers, strict=True)
    ]
    states = merge(layers, values)
    fresh = [stage for stage, of_stage in enumerate(states) if len(of_stage.arrivals) == 1]
    keys: list[Ints] = []
    for first, end in pairwise([*fresh, len(states)]):
        keys.extend(_declare(model, lattice, states[first:end], first))

    entries: dict[str, list[tuple[int, float]]] = {}
    for columns, of_stage, state, symbols in zip(stages, used, states, keys, strict=True):
        terms = {name: (0, value) for name, value in columns.constants.items()}
        labels = [*(columns.labels[column] for column in of_stage), *state.signals]
        for label, key in zip(labels, symbols.tolist(), strict=True):
            terms[unused_name(label, terms)] = key, 1.0
        for label, term in terms.items():
            entries.setdefault(label, []).append(term)
    for label, each in entries.items():
        _observe(model, label, each)
    return [
        {ONE: 0, **dict(zip(of_stage, symbols.tolist(), strict=False))}
        for of_stage, symbols in zip(used, keys, strict=True)
    ]


def _declare(model: Model, lattice: Lattice, run: list[States], first: int) -> list[Ints]:
    """Declare stages that are independent of all others. Gives the keys of each one's values."""
    start, culprit = run[0], f'The lattice in "{lattice.document.file}", from stage {first} on,'
    if len(start.values) == 1:
        return [np.zeros(0, dtype=np.int64)]
    name = unused_name(f"lattice:{first}", model)
    if len(run) == 1:
        limits.check("scenarios", len(start.values), culprit)
        law = Discrete(start.values, start.arrivals[0])
        return [model.random(name, law, stage=first + 1)._table.key]
    count, width = np.max([states.values.shape for states in run], axis=0).tolist()
    limits.check("entries", len(run) * count * (count + width), culprit)
    chain = MarkovChain(*_padded(run, count, width))
    keys = model.random(name, chain, stage=first + 1 + np.arange(len(run)))._table.key
    return [
        step_keys[: states.values.shape[1]]
        for step_keys, states in zip(keys.reshape(len(run), width), run, strict=True)
    ]


def _padded(run: list[States], count: int, width: int) -> tuple[Floats, Floats, Floats]:
    """A chain's steps have one shape, so zeros and states that cannot occur fill the gaps."""
    values, arrivals = np.zeros((len(run), count, width)), np.zeros((len(run), count, count))
    for step, states in enumerate(run):
        (state_count, columns), before = states.values.shape, len(states.arrivals)
        values[step, :state_count, :columns] = states.values
        values[step, state_count:, 0] = (np.abs(states.values).max() + 1) * np.arange(
            2, 2 + count - state_count
        )
        arrivals[step, :before, :state_count] = states.arrivals
        arrivals[step, before:, 0] = 1.0
    return values, arrivals[1:], arrivals[0, 0]


def _observe(model: Model, label: str, terms: list[tuple[int, float]]) -> None:
    """Name a value's entries, each a symbol or a number, unless all are numbers."""
    key, value = (np.array(part) for part in zip(*terms, strict=True))
    if key.any():
        table = Table(len(terms), np.arange(len(terms)), key, value).where(value != 0)
        shape = (len(terms),) if len(terms) > 1 else ()
        model.observable(unused_name(label, model), Expression(model._symbols, table, shape))
