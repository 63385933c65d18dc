"""The rules of a decision in words, node by node."""

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from foldwise.canonical.directions import Direction, Split
from foldwise.canonical.names import Named
from foldwise.policies.evaluator import Frame
from foldwise.policies.observations.faults import assignment
from foldwise.policies.piecewise import formulas
from foldwise.policies.piecewise.formulas import short
from foldwise.policies.piecewise.ramps import RampRules

_NODES = 24
_LINES = 120
"""The most cases of one entry, and lines in all: about two screens."""


def describe(table: RampRules, frame: Frame, array: Named) -> str:
    """The rules of an array of decisions, or of one entry."""
    lines, size = list[str](), _size(table, frame, array.start)
    for index in range(array.start, array.span.stop):
        if len(lines) > _LINES:
            lines.append(
                f"... and {array.span.stop - index:,} more entries. "
                f'Ask for one by name, as in "{frame.names.label(index)}".'
            )
            break
        lines += _entry(table, frame, index, size)
    return "\n".join(lines)


def _size(table: RampRules, frame: Frame, index: int) -> float:
    """A typical value in a decision's array, beside which a tiny term counts as noise."""
    first = table.first[frame.names.owner(index).span]
    return float(np.abs(table.constant[first]).max(initial=0))


def _entry(table: RampRules, frame: Frame, index: int, size: float) -> list[str]:
    lines = []
    level, subject = int(table.level[index]), frame.names.label(index)
    for node, splits, branch in islice(_nodes(table, frame, level), _NODES):
        region = formulas.Region(frame.support, splits)
        rule = formulas.formula(table, table.first[index] + node, region, size)
        if frame.integer[index] and not rule.linear and not rule.hinges:
            rule.constant = round(rule.constant)
        body = formulas.lines(rule, frame.support, subject)
        if inequalities := _intervals(frame, splits) + branch:
            body = [f"if {' and '.join(inequalities)}:", *(f"    {line}" for line in body)]
        lines += body
    count = int(table.lookup.cells[level]) * int(table.lookup.branches[level])
    if count > _NODES:
        lines.append(f"... and {count - _NODES:,} more cases. Use decide for any one outcome.")
    return lines


def _nodes(
    table: RampRules, frame: Frame, level: int
) -> Iterator[tuple[int, tuple[Split, ...], list[str]]]:
    """Each node of a level, with its cell's splits and its branch in words."""
    lookup, support = table.lookup, frame.support
    finite = {support.size + part.source: part for part in support.finite}
    choices = []
    for place, first in zip(lookup.enumerated.tolist(), lookup.branch_first, strict=True):
        if level and (part := finite.get(place)):
            column = lookup.branch_share[level, first : first + len(part.points)]
            shares, outcomes = np.unique(column, return_index=True)
            known = (support.level[part.entries] <= level) & (len(shares) > 1)
            points = part.points[outcomes[:_NODES]][:, known]
            words = [assignment(support.names, part.entries[known], point) for point in points]
            choices.append(list(zip(shares.tolist(), words, strict=False)))
    for cell, splits in _cells(table, level):
        for choice in product(*choices):
            node = cell * int(lookup.branches[level]) + sum(share for share, _ in choice)
            yield node, splits, [words for _, words in choice if words]


def _cells(table: RampRules, level: int) -> Iterator[tuple[int, tuple[Split, ...]]]:
    """Each cell of a level, with the splits on the way to it."""
    lookup = table.lookup
    for cells, path in lookup.paths(level):
        splits = []
        for split, above in path:
            along, scale = formulas.direction(lookup.split_weights, split)
            splits.append(Split(along, lookup.split_at[split] / scale, above))
        yield cells[-1], tuple(splits)


def _intervals(frame: Frame, splits: tuple[Split, ...]) -> list[str]:
    ends: dict[Direction, tuple[float, float]] = {}
    for along, at, above in splits:
        low, high = ends.get(along, (-math.inf, math.inf))
        ends[along] = (max(low, at), high) if above else (low, min(high, at))
    words = []
    for along, (low, high) in ends.items():
        value = formulas.text(along, frame.support)
        if high == math.inf:
            words.append(f"{value} > {short(low)}")
        elif low == -math.inf:
            words.append(f"{value} <= {short(high)}")
        else:
            words.append(f"{short(low)} < {value} <= {short(high)}")
    return words
