"""Writing a policy file: the part that all kinds share, and then the evaluator's own."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from foldwise.arrays import Sparse
from foldwise.canonical.names import Names
from foldwise.policies.contents import Contents
from foldwise.policies.evaluator import Stored, tidy
from foldwise.policies.storage import container
from foldwise.policies.storage.support import stored_support


def save(path: str | os.PathLike[str], contents: Contents) -> None:
    own = contents.evaluator.stored()
    if contents.support.budgets:
        own = replace(own, version=max(own.version, 2))  # Format 1 has no budget sets.
    container.write(path, own.version, _header(contents, own), _arrays(contents, own))


def _header(contents: Contents, own: Stored) -> dict[str, Any]:
    sampled = contents.sampled
    return {
        **own.header,
        **({} if own.version == 1 else {"kind": own.kind}),
        "model": contents.name,
        "sense": contents.sense,
        "lower": _number(contents.lower),
        "upper": _number(contents.upper),
        **(
            {"sampled": {key: _number(value) for key, value in sampled._asdict().items()}}
            if sampled
            else {}
        ),
        "decisions": _names(contents.names),
        "random": _names(contents.support.names),
        "observables": _names(contents.observables.names),
    }


def _number(value: float) -> float | str:
    """JSON has no infinity."""
    return value if math.isfinite(value) else str(value)


def _arrays(contents: Contents, own: Stored) -> container.Arrays:
    support_ints, support_floats = stored_support(contents.support)
    ints: dict[str, ArrayLike] = {
        "decision.stage": contents.stage,
        "decision.integer": contents.integer,
        **support_ints,
        **own.ints,
    }
    floats = {**support_floats, "observable.offset": contents.observables.offset, **own.floats}
    # The order fixes the bytes of format 1, which has all the "decision" arrays first.
    order = sorted(ints, key=lambda name: not name.startswith("decision."))
    arrays: dict[str, NDArray[Any]] = {name: np.asarray(ints[name], np.int64) for name in order}
    arrays |= {name: np.asarray(values, np.float64) for name, values in floats.items()}
    for name, matrix in {"observable.matrix": contents.observables.matrix, **own.matrices}.items():
        arrays |= _sparse(name, tidy(matrix))
    return arrays


def _names(names: Names) -> list[dict[str, Any]]:
    return [
        {"name": array.name, "shape": list(map(int, array.shape)), "hidden": bool(array.hidden)}
        for array in names.arrays
    ]


def _sparse(name: str, matrix: Sparse) -> dict[str, NDArray[Any]]:
    return {
        f"{name}.start": matrix.indptr.astype(np.int64),
        f"{name}.column": matrix.indices.astype(np.int64),
        f"{name}.value": matrix.data.astype(np.float64),
    }
