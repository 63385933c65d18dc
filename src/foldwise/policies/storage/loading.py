"""Reading a policy file: the part that all kinds share, and then the evaluator's own.

A checksum shows only that a file is as it was written, so every size and index is checked too.
"""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from foldwise.canonical.form import Observables
from foldwise.canonical.names import Named, Names
from foldwise.policies.contents import Contents, Sampled
from foldwise.policies.evaluator import Evaluator, Frame
from foldwise.policies.storage import container
from foldwise.policies.storage.container import is_shape, require
from foldwise.policies.storage.fields import Fields
from foldwise.policies.storage.support import read_support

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
    support = read_support(fields, _names(header, "random"))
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
