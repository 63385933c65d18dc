"""Ramp rules as the arrays of format version 1, and back.

Every size and index is checked on reading, so deciding can neither leave an array nor loop.
"""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from foldwise.arrays import Ints
from foldwise.policies.evaluator import Frame, Stored
from foldwise.policies.observations.support import Support
from foldwise.policies.piecewise.lookup import Lookup
from foldwise.policies.piecewise.ramps import RampRules
from foldwise.policies.storage.container import Malformed, require
from foldwise.policies.storage.fields import MANY, Fields


def stored(table: RampRules) -> Stored:
    lookup = table.lookup
    return Stored(
        version=1,
        kind="rules",
        ints={
            "decision.level": table.level,
            "decision.first": table.first,
            "cell.count": lookup.cells,
            "cell.entry": lookup.entry,
            "split.links": np.reshape(lookup.split_links, (-1, 2)),
            "branch.count": lookup.branches,
            "branch.place": lookup.enumerated,
            "branch.first": lookup.branch_first,
            "branch.share": lookup.branch_share,
        },
        floats={
            "split.at": lookup.split_at,
            "ramp.start": table.ramp_start,
            "ramp.width": table.ramp_width,
            "rule.constant": table.constant,
        },
        matrices={
            "split.weights": lookup.split_weights,
            "ramp.weights": table.ramp_weights,
            "rule.slopes": table.slopes,
        },
    )


def read(fields: Fields, frame: Frame) -> RampRules:
    support, decisions = frame.support, frame.names.size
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
    return RampRules(lookup, level, first, constant, slopes, weights, start, width)


def _lookup(fields: Fields, support: Support) -> Lookup:
    point = support.size + support.sources
    cells, at = fields.ints("cell.count", None, low=1), fields.floats("split.at", None)
    require(len(cells), "cell.count is empty")
    entry = fields.ints("cell.entry", sum(cells[:-1].tolist()), low=-MANY, end=len(at))
    links = fields.ints("split.links", len(at), 2, low=-MANY, end=len(at))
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
