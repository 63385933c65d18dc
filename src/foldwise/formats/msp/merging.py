"""The smallest lattice that the problem cannot tell from the file's.

From the last stage back, nodes become one state if they agree in the values that the problem uses
and in the probabilities of the next stage's states. No policy can gain by telling such nodes
apart, so the optimum stays the same.
"""

from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.formats.msp.document import is_name
from foldwise.formats.msp.lattice import Layer

NODE = "node"
"""The label of the value that tells apart states which nothing else does."""
_BITS = 42
"""Probabilities that agree in this many leading bits differ only by the rounding of sums."""


@dataclass(frozen=True, eq=False)
class States:
    """The states of one stage. Their values are distinct."""

    values: Floats
    """One state a row: the values that the problem uses, and then the signals."""
    signals: list[str]
    """The names of values that matter only for what they say about the future."""
    arrivals: Floats
    """The states' probabilities after each state before, or one row if that makes no difference."""


def merge(layers: list[Layer], used: list[Floats]) -> list[States]:
    """The states of each stage. `used` holds the values that the problem uses, one node a row."""
    found: list[States] = []
    later: tuple[Floats, list[str]] | None = None
    onward = np.ones((len(layers[-1].keys), 1))
    for layer, values in zip(layers[::-1], used[::-1], strict=True):
        mantissa, exponent = np.frexp(onward)
        example, future = _groups(np.ldexp(np.round(mantissa * 2.0**_BITS), exponent))
        first, state = _groups(np.column_stack([values, future]))
        if later is not None:
            found.append(
                States(*later, onward[example[future[first]] if future.any() else example])
            )
        later = _told_apart(layer, values[first], first, state)
        order = np.argsort(state, kind="stable")
        borders = np.searchsorted(state[order], np.arange(len(first)))
        onward = np.add.reduceat(layer.arrivals[:, order], borders, axis=1)
        onward /= onward.sum(axis=1, keepdims=True)
    assert later is not None
    return [States(*later, onward), *found[::-1]]


def _told_apart(layer: Layer, values: Floats, first: Ints, state: Ints) -> tuple[Floats, list[str]]:
    """The states' values, with the signals that make them distinct: the file's own if they do."""
    signals: list[str] = []
    wider, count = values, len(_groups(values)[0])
    for name, given in layer.values.items():
        if count == len(first):
            break
        filled = np.nan_to_num(given)
        if is_name(name) and (filled == filled[first][state]).all():
            trial = np.column_stack([wider, filled[first]])
            if (distinct := len(_groups(trial)[0])) > count:
                wider, signals, count = trial, [*signals, name], distinct
    if count == len(first):
        return wider, signals
    numbers = np.full(len(first), np.inf)
    np.minimum.at(numbers, state, _node_numbers(layer.keys))
    return np.column_stack([values, numbers]), [NODE]


def _node_numbers(keys: list[str]) -> list[int]:
    """The nodes' keys if those are whole numbers, and otherwise their places."""
    numbers = [int(key) for key in keys if key.isdecimal() and len(key) < 10]
    return numbers if len(set(numbers)) == len(keys) else list(range(len(keys)))


def _groups(rows: Floats) -> tuple[Ints, Ints]:
    """The first row of each group of equal rows, and each row's group."""
    numbers: dict[bytes, int] = {}
    group = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows + 0.0])
    return np.unique(group, return_index=True)[1], group
