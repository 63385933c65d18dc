"""A policy's contents from the header and arrays of format version 1.

A checksum shows only that a file is as it was written. So every size and index is checked here
too, and deciding can neither leave an array nor loop.
"""

import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, starts
from foldwise.canonical.form import Observables
from foldwise.canonical.names import Named, Names
from foldwise.policies.contents import Contents
from foldwise.policies.observations.finite import FiniteSet
from foldwise.policies.observations.polytope import Polytope
from foldwise.policies.observations.support import Support
from foldwise.policies.piecewise.table import Lookup, RuleTable
from foldwise.policies.storage.container import Arrays, Malformed, is_shape, require

_HUGE = 1e150
"""Products of two numbers below this cannot overflow."""
_MANY = 2**40


class _Fields:
    """Hands out arrays by name, each with its type, shape and range checked. None is any length."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    def ints(self, name: str, *shape: int | None, low: int = 0, end: int = _MANY) -> Ints:
        values = self._take(name, "i", shape)
        require(((values >= low) & (values < end)).all(), f"{name} is out of range")
        return values

    def floats(self, name: str, size: int | None, *, infinite: bool = False) -> Floats:
        values = self._take(name, "f", (size,))
        sound = ~np.isnan(values) if infinite else np.abs(values) < _HUGE
        require(sound.all(), f"{name} is not finite")
        return values

    def matrix(self, name: str, rows: int, columns: int) -> Sparse:
        start = self.ints(f"{name}.start", rows + 1)
        require(start[0] == 0 and (np.diff(start) >= 0).all(), f"{name}.start does not rise from 0")
        column = self.ints(f"{name}.column", start[-1], end=columns)
        value = self.floats(f"{name}.value", start[-1])
        matrix = sparse.csr_array((value, column, start), shape=(rows, columns))
        require(matrix.has_canonical_format, f"{name}.column does not rise within each row")
        return matrix

    def pieces(self, name: str, sizes: Ints) -> Iterator[Floats]:
        values = self.floats(name, sum(sizes.tolist()))
        return iter(np.split(values, starts(sizes)[1:-1]))

    def _take(self, name: str, kind: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        require(name in self.arrays, f"{name} is missing")
        values = self.arrays[name]
        fits = values.ndim == len(shape) and all(
            wanted in (None, axis) for wanted, axis in zip(shape, values.shape, strict=True)
        )
        require(fits and values.dtype.kind == kind, f"{name} has the wrong type or shape")
        return values


def contents(header: dict[str, Any], arrays: Arrays) -> Contents:
    """The checked contents. Raises `Malformed`."""
    fields = _Fields(arrays)
    require(isinstance(header.get("model"), str), "the model has no name")
    require(header.get("sense") in ("minimize", "maximize"), "the sense is unknown")
    names, observed = _names(header, "decisions"), _names(header, "observables")
    support = _support(fields, _names(header, "random"))
    return Contents(
        name=header["model"],
        sense=header["sense"],
        lower=_bound(header, "lower"),
        upper=_bound(header, "upper"),
        names=names,
        stage=fields.ints("decision.stage", names.size, end=2**63),
        integer=fields.ints("decision.integer", names.size, end=2) == 1,
        support=support,
        observables=Observables(
            observed,
            fields.matrix("observable.matrix", observed.size, support.size),
            fields.floats("observable.offset", observed.size),
        ),
        table=_table(fields, support, names.size),
    )


def _bound(header: dict[str, Any], key: str) -> float:
    value: Any = header.get(key)
    finite = type(value) in (int, float) and abs(value) <= sys.float_info.max
    require(finite or value in ("inf", "-inf"), f"the {key} bound is not a number")
    return float(value)


def _names(header: dict[str, Any], key: str) -> Names:
    require(isinstance(header.get(key), list), f'the list "{key}" is missing')
    arrays, start = [], 0
    for item in header[key]:
        require(
            isinstance(item, dict)
            and isinstance(item.get("name"), str)
            and isinstance(item.get("hidden"), bool)
            and is_shape(item.get("shape")),
            f'an item of "{key}" is malformed',
        )
        arrays.append(Named(item["name"], tuple(item["shape"]), start, item["hidden"]))
        start += arrays[-1].size
    names = Names(tuple(arrays))
    shown = sum(not array.hidden for array in arrays)
    require(len(names.visible) == shown, f'a name in "{key}" is repeated')
    return names


def _support(fields: _Fields, names: Names) -> Support:
    low, high = fields.floats("random.low", names.size), fields.floats("random.high", names.size)
    require((low <= high).all(), "random.low exceeds random.high")
    source = fields.ints("random.source", names.size, end=names.size)
    sizes = np.bincount(source)
    require(sizes.all(), "random.source skips a number")
    members = np.split(np.argsort(source, kind="stable"), starts(sizes)[1:-1])

    finite = []
    which = fields.ints("finite.source", None, end=len(sizes))
    outcomes = fields.ints("finite.outcomes", len(which), low=2, end=2**31)
    between = fields.ints("finite.between", len(which), end=2)
    pieces = fields.pieces("finite.points", outcomes * sizes[which])
    for index, free in zip(which.tolist(), between, strict=True):
        entries = members[index]
        points = next(pieces).reshape(-1, len(entries))
        spans = (points.min(axis=0) == low[entries]) & (points.max(axis=0) == high[entries])
        require(spans.all(), "finite.points does not span its range")
        in_order = not free if len(entries) > 1 else (np.diff(points[:, 0]) > 0).all()
        require(in_order, "finite.points is out of order, or finite.between marks a joint law")
        finite.append(FiniteSet(index, entries, points, bool(free)))

    polytopes = []
    which = fields.ints("polytope.source", None, end=len(sizes))
    rows = fields.ints("polytope.rows", len(which), low=1, end=2**31)
    matrices = fields.pieces("polytope.matrix", rows * sizes[which])
    bounds = fields.pieces("polytope.bound", rows)
    centres = fields.pieces("polytope.centre", sizes[which])
    for index in which.tolist():
        entries, bound, centre = members[index], next(bounds), next(centres)
        matrix = next(matrices).reshape(-1, len(entries))
        inside = (low[entries] < centre) & (centre < high[entries])
        require(
            matrix.any() and inside.all() and (matrix @ centre <= bound).all(),
            "polytope.centre is not inside its polytope",
        )
        polytopes.append(Polytope(index, entries, matrix, bound, centre))

    special = [part.source for part in finite] + which.tolist()
    require(len(set(special)) == len(special), "a source has two supports")
    stage = fields.ints("random.stage", names.size, end=2**63)
    return Support(names, stage, low, high, source, len(sizes), tuple(finite), tuple(polytopes))


def _table(fields: _Fields, support: Support, decisions: int) -> RuleTable:
    lookup = _lookup(fields, support)
    constant, start = fields.floats("rule.constant", None), fields.floats("ramp.start", None)
    width = fields.floats("ramp.width", len(start), infinite=True)
    require((width >= 0).all(), "ramp.width is negative")
    level = fields.ints("decision.level", decisions, end=len(lookup.cells))
    first = fields.ints("decision.first", decisions)
    nodes = (1.0 * lookup.cells * lookup.branches)[level]
    require((first + nodes <= len(constant)).all(), "a decision lacks a rule")
    slopes = fields.matrix("rule.slopes", len(constant), len(start))
    weights = fields.matrix("ramp.weights", len(start), support.size + support.sources)
    return RuleTable(lookup, level, first, constant, slopes, weights, start, width)


def _lookup(fields: _Fields, support: Support) -> Lookup:
    point = support.size + support.sources
    cells, at = fields.ints("cell.count", None, low=1), fields.floats("split.at", None)
    require(len(cells), "cell.count is empty")
    entry = fields.ints("cell.entry", sum(cells[:-1].tolist()), low=-_MANY, end=len(at))
    links = fields.ints("split.links", len(at), 2, low=-_MANY, end=len(at))
    last = _last_cells(links)
    reached = np.array([last[link] if link >= 0 else ~link for link in entry.tolist()])
    require((reached < np.repeat(cells[1:], cells[:-1])).all(), "a link leads to no cell")

    branches = fields.ints("branch.count", len(cells), low=1)
    places = fields.ints("branch.place", None, low=support.size, end=point)
    first = fields.ints("branch.first", len(places))
    share = fields.ints("branch.share", len(cells), None)
    outcomes = {support.size + part.source: len(part.points) for part in support.finite}
    most = np.zeros(len(cells))
    for place, column in zip(places.tolist(), first.tolist(), strict=True):
        end = column + outcomes.get(place, 1)
        require(end <= share.shape[1], "branch.share lacks an outcome")
        most += share[:, column:end].max(axis=1)
    require((most < branches).all(), "branch.share leads to no branch")
    weights = fields.matrix("split.weights", len(at), point)
    return Lookup(cells, entry, weights, at, links, branches, places, first, share)


def _last_cells(links: Ints) -> dict[int, int]:
    """The highest cell that each split leads to."""
    pairs, last = links.tolist(), dict[int, int]()
    below = {split: [link for link in pair if link >= 0] for split, pair in enumerate(pairs)}
    try:
        for split in TopologicalSorter(below).static_order():
            last[split] = max(last[link] if link >= 0 else ~link for link in pairs[split])
    except CycleError:
        raise Malformed("split.links has a cycle") from None
    return last
