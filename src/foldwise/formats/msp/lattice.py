"""The lattice file: each stage's nodes, their values, and the probabilities of reaching them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from foldwise.arrays import Floats
from foldwise.fileio.warning import warn
from foldwise.formats.msp.document import HUGE, Document, shown
from foldwise.size_limits import limits

_REFUSED, _REMARKED = 1.001e-3, 1e-6
"""How far from 1 a node's probabilities must sum to get an error, and to get a warning."""


@dataclass(frozen=True, eq=False)
class Layer:
    """The nodes of one stage that can be reached, in the order of their keys."""

    keys: list[str]
    values: dict[str, Floats]
    """Each name's value at each node, with NaN where a node lacks it."""
    arrivals: Floats
    """The nodes' probabilities after each node of the stage before. Stage 0 has one row."""


@dataclass(frozen=True)
class Lattice:
    document: Document
    layers: list[Layer]
    names: set[str]
    """The names that any node holds, whether or not it can be reached."""


def read_lattice(file: Path) -> Lattice:
    document = Document(file)
    nodes = document.mapping("", document.load())
    stages = _stages(document, nodes)
    layers: list[Layer] = []
    names: set[str] = set()
    arrivals, entries, warned = np.full((1, len(stages[0])), 1 / len(stages[0])), 0, False
    for keys, following in zip(stages, [*stages[1:], []], strict=True):
        state_names = sorted({name for key in keys for name in nodes[key]["state"]})
        entries += len(keys) * (len(state_names) + len(following))
        limits.check("entries", entries, f'The lattice in "{file}", as far as it was read,')
        values = _table(document, nodes, keys, "state", state_names, np.nan)
        onward = _table(document, nodes, keys, "successors", following, 0.0)
        if following:
            warned |= _rescale(document, keys, following, onward, quiet=warned)
        reached = np.flatnonzero(arrivals.any(axis=0))
        layers.append(
            Layer(
                [keys[place] for place in reached],
                dict(zip(state_names, values[reached].T, strict=True)),
                arrivals[:, reached],
            )
        )
        names.update(state_names)
        arrivals = onward[reached]
    return Lattice(document, layers, names)


def node_key(key: str, part: str = "") -> str:
    """A node, or a part of it, for a message."""
    return f"node {shown(key)}{'.' * bool(part)}{part}"


def _stages(document: Document, nodes: dict[str, Any]) -> list[list[str]]:
    """The keys of each stage's nodes, sorted so that the order in the file does not matter."""
    found: dict[int, list[str]] = {}
    for key in sorted(nodes):
        where = node_key(key)
        node = document.record(where, nodes[key], ("stage", "state", "successors"))
        found.setdefault(document.stage(f"{where}.stage", node["stage"]), []).append(key)
        for part in ("state", "successors"):
            document.mapping(f"{where}.{part}", node[part])
    for stage in range(max(len(found), 1)):
        if stage not in found:
            remedy = "Give nodes for every stage, counting from 0"
            raise document.error("", f'has no node whose "stage" is {stage}', remedy)
    return [found[stage] for stage in range(len(found))]


def _table(
    document: Document,
    nodes: dict[str, Any],
    keys: list[str],
    part: str,
    columns: list[str],
    absent: float,
) -> Floats:
    """The numbers in one part of each node, one node a row."""
    table = np.full((len(keys), len(columns)), absent)
    places = {name: place for place, name in enumerate(columns)}
    for row, key in zip(table, keys, strict=True):
        given = nodes[key][part]
        for name, value in given.items():
            if type(value) is not float or not -HUGE < value < HUGE:
                where = node_key(key, f"{part}[{shown(name)}]")
                raise document.wrong(where, value, "a finite number, without quotes")
        try:
            row[[places[name] for name in given]] = list(given.values())
        except KeyError as error:
            [name] = error.args
            what = f"of stage {nodes[name]['stage']:g}" if name in nodes else "which is no node"
            raise document.error(
                node_key(key, part),
                f"holds {shown(name)}, {what}",
                f"A node of stage {nodes[key]['stage']:g} can lead only to nodes of the next "
                "stage, so correct or remove it",
            ) from None
    return table


def _rescale(
    document: Document, keys: list[str], following: list[str], onward: Floats, quiet: bool
) -> bool:
    """Make each row of `onward` sum to 1. Gives whether that took more than rounding."""
    if (onward < 0).any():
        row, column = np.argwhere(onward < 0)[0]
        where = node_key(keys[row], f"successors[{shown(following[column])}]")
        raise document.wrong(where, onward[row, column], "a probability of at least 0")
    sums = onward.sum(axis=1)
    worst = int(np.abs(sums - 1).argmax())
    where, off = node_key(keys[worst], "successors"), abs(sums[worst] - 1)
    fault = f"has probabilities that sum to {sums[worst]:.9g}, not 1"
    if off > _REFUSED:
        remedy = "Correct them: every path must reach the last stage, and discounts belong in costs"
        raise document.error(where, fault, remedy)
    if off > _REMARKED and not quiet:
        warn(f'"{document.file}": {where} {fault}. All such are rescaled. Give more digits.')
    onward /= sums[:, None]
    return bool(off > _REMARKED)
