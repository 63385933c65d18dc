"""Reading a policy file: the part that all kinds share, and then the evaluator's own.

A checksum shows only that a file is as it was written, so every size and index is checked too.
"""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from foldwise.arrays import starts
from foldwise.canonical.form import Observables
from foldwise.canonical.names import Named, Names
from foldwise.policies.contents import Contents, Sampled
from foldwise.policies.evaluator import Evaluator, Frame
from foldwise.policies.observations.finite import FiniteSet
from foldwise.policies.observations.polytope import Polytope
from foldwise.policies.observations.support import Support
from foldwise.policies.storage import container
from foldwise.policies.storage.container import is_shape, require
from foldwise.policies.storage.fields import Fields

Reader: TypeAlias = Callable[[Fields, Frame], Evaluator]
"""Rebuilds an evaluator from what it stored. It raises `Malformed` for anything unsound."""


def load(path: str | os.PathLike[str], readers: Mapping[tuple[int, str], Reader]) -> Contents:
    """The checked contents, with the evaluator from the reader for the file's version and kind."""
    version, header, arrays = container.read(path, newest=max(readers)[0])
    # Format 1 has a single kind, and does not name it.
    kind = "rules" if version == 1 else header.get("kind")
    require(
        isinstance(kind, str) and (version, kind) in readers,
        f"format {version} has no kind of policy called {kind!r:.40}",
    )
    return _contents(Fields(header, arrays), readers[version, str(kind)])


def _contents(fields: Fields, reader: Reader) -> Contents:
    header = fields.header
    require(isinstance(header.get("model"), str), "the model has no name")
    require(header.get("sense") in ("minimize", "maximize"), "the sense is unknown")
    names, observed = _names(header, "decisions"), _names(header, "observables")
    support = _support(fields, _names(header, "random"))
    stage = fields.ints("decision.stage", names.size, end=2**63)
    integer = fields.ints("decision.integer", names.size, end=2) == 1
    return Contents(
        name=header["model"],
        sense=header["sense"],
        lower=_bound(header, "lower"),
        upper=_bound(header, "upper"),
        names=names,
        stage=stage,
        integer=integer,
        support=support,
        observables=Observables(
            observed,
            fields.matrix("observable.matrix", observed.size, support.size),
            fields.floats("observable.offset", observed.size),
        ),
        evaluator=reader(fields, Frame(names, stage, integer, support)),
        sampled=_sampled(header["sampled"]) if "sampled" in header else None,
    )


def _sampled(given: Any) -> Sampled:
    level = given.get("confidence") if isinstance(given, dict) else None
    require(type(level) is float and 0 < level < 1, "the sampled bounds have no confidence")
    return Sampled(_bound(given, "lower"), _bound(given, "upper"), given["confidence"])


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


def _support(fields: Fields, names: Names) -> Support:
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
        require(in_order, "finite.points is out of order, or finite.between marks a joint source")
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
