"""Markov chains whose number of states changes from step to step."""

from typing import Any

import numpy as np

from foldwise.arrays import Bools, Floats
from foldwise.distributions.declared import _numbers
from foldwise.errors import ModelError
from foldwise.fileio.tables.alignment import aligned, own_axes
from foldwise.fileio.tables.axis import Axis


def is_uneven(values: Any) -> bool:
    """Whether these are a list of steps with different numbers of states."""
    if not isinstance(values, list | tuple):
        return False
    sized = all(isinstance(step, list | tuple) or getattr(step, "ndim", 0) for step in values)
    return sized and len({len(step) for step in values}) > 1


def padded(values: Any, transitions: Any, start: Any) -> tuple[Floats, Floats, Floats, Axis | None]:
    """Uneven steps as full arrays, whose added states cannot be reached, and the series' labels.

    If each state is one number, the values have the shape (steps, states).
    """
    if not hasattr(transitions, "__len__") or len(transitions) != len(values) - 1:
        raise ModelError(
            f"The values of fw.MarkovChain are {len(values)} lists of unequal length, so they are "
            f"the states of {len(values)} steps. Give one matrix of transitions for each step "
            f"after the first: {len(values) - 1}."
        )
    labels = [(*own_axes(step), None, None)[:2] for step in values]
    states, series = [rows for rows, _ in labels], labels[0][1]
    steps = [
        _checked(step, (rows, series)[: np.ndim(step) if rows else 0], f"values[{number}]")
        for number, (step, rows) in enumerate(zip(values, states, strict=True))
    ]
    counts, entry = [len(step) for step in steps], steps[0].shape[1:]
    most = max(counts)
    all_values = np.zeros((len(steps), most, *entry[:1]))
    all_moves, first = np.zeros((len(steps) - 1, most, most)), np.zeros(most)
    first[: counts[0]] = _checked(start, (states[0],), "start", (counts[0],))
    for number, step in enumerate(steps):
        shape = (counts[number], *entry[:1])
        all_values[number, : len(step)] = _checked(step, (), f"values[{number}]", shape)
    for number, matrix in enumerate(transitions):
        before, after = counts[number : number + 2]
        along, what = tuple(states[number : number + 2]), f"transitions[{number}]"
        all_moves[number, :before, :after] = _checked(matrix, along, what, (before, after))
    return all_values, all_moves, first, series


def reached(start: Floats, transitions: Floats) -> Bools:
    """Which states can occur: in each step, or in any step if there is just one matrix."""
    found = [start > 0]
    if transitions.ndim == 3:
        for matrix in transitions:
            found.append(matrix[found[-1]].any(axis=0))
        return np.array(found)
    newest = found[0]
    while newest.any():
        newest = transitions[newest].any(axis=0) & ~found[0]
        found[0] = found[0] | newest
    return found[0]


def _checked(
    given: Any, labels: tuple[Axis | None, ...], what: str, shape: tuple[int, ...] | None = None
) -> Floats:
    what += " of fw.MarkovChain"
    array = _numbers(aligned(given, labels, f"The argument {what}"), what)
    if shape is not None and array.shape != shape:
        raise ModelError(
            f"The argument {what} has shape {array.shape}. To fit the states and the series of "
            f"the steps, give the shape {shape}."
        )
    return array
