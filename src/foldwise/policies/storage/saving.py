"""A policy's contents as the header and arrays of format version 1."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays import Floats, Sparse
from foldwise.canonical.names import Names
from foldwise.policies.contents import Contents
from foldwise.policies.storage.container import Arrays


def header(contents: Contents) -> dict[str, Any]:
    return {
        "model": contents.name,
        "sense": contents.sense,
        "lower": contents.lower if math.isfinite(contents.lower) else str(contents.lower),
        "upper": contents.upper if math.isfinite(contents.upper) else str(contents.upper),
        "decisions": _names(contents.names),
        "random": _names(contents.support.names),
        "observables": _names(contents.observables.names),
    }


def arrays(contents: Contents) -> Arrays:
    support, table, lookup = contents.support, contents.table, contents.table.lookup
    finite, polytopes = support.finite, support.polytopes
    whole = {
        "decision.stage": contents.stage,
        "decision.integer": contents.integer,
        "decision.level": table.level,
        "decision.first": table.first,
        "random.stage": support.stage,
        "random.source": support.source,
        "finite.source": [part.source for part in finite],
        "finite.outcomes": [len(part.points) for part in finite],
        "finite.between": [part.between for part in finite],
        "polytope.source": [part.source for part in polytopes],
        "polytope.rows": [len(part.bound) for part in polytopes],
        "cell.count": lookup.cells,
        "cell.entry": lookup.entry,
        "split.links": np.reshape(lookup.split_links, (-1, 2)),
        "branch.count": lookup.branches,
        "branch.place": lookup.enumerated,
        "branch.first": lookup.branch_first,
        "branch.share": lookup.branch_share,
    }
    real = {
        "random.low": support.low,
        "random.high": support.high,
        "finite.points": _joined([part.points for part in finite]),
        "polytope.matrix": _joined([part.matrix for part in polytopes]),
        "polytope.bound": _joined([part.bound for part in polytopes]),
        "polytope.centre": _joined([part.centre for part in polytopes]),
        "observable.offset": contents.observables.offset,
        "split.at": lookup.split_at,
        "ramp.start": table.ramp_start,
        "ramp.width": table.ramp_width,
        "rule.constant": table.constant,
    }
    return {
        **{name: np.asarray(values, dtype=np.int64) for name, values in whole.items()},
        **{name: np.asarray(values, dtype=np.float64) for name, values in real.items()},
        **_sparse("observable.matrix", contents.observables.matrix),
        **_sparse("split.weights", lookup.split_weights),
        **_sparse("ramp.weights", table.ramp_weights),
        **_sparse("rule.slopes", table.slopes),
    }


def _names(names: Names) -> list[dict[str, Any]]:
    return [
        {"name": array.name, "shape": list(map(int, array.shape)), "hidden": bool(array.hidden)}
        for array in names.arrays
    ]


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])


def _sparse(name: str, matrix: Sparse) -> dict[str, NDArray[Any]]:
    return {
        f"{name}.start": matrix.indptr.astype(np.int64),
        f"{name}.column": matrix.indices.astype(np.int64),
        f"{name}.value": matrix.data.astype(np.float64),
    }
