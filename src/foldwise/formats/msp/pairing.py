"""Checks that a problem and a lattice belong together.

A name that a node lacks is 0, so a slip in a name would otherwise give another model in silence.
"""

import re
import unicodedata
from difflib import get_close_matches

import numpy as np

from foldwise.fileio.warning import warn
from foldwise.formats.msp.document import shown
from foldwise.formats.msp.lattice import Lattice, node_key
from foldwise.formats.msp.problem import Problem

_NUMBER = re.compile(r"[-+−]?(inf|infinity|∞|nan|n/?a|null|none|[.,]?\d[\d.,']*(e[-+]?\d+)?%?)")
"""Text that stands for a number or for a missing one, and so was not meant as a name."""


def check_pair(problem: Problem, lattice: Lattice) -> None:
    _check_stages(problem, lattice)
    _check_spellings(problem, lattice)
    unknown = {
        name: key for (_, name), key in problem.mentions.items() if name not in lattice.names
    }
    for name, key in unknown.items():
        if _NUMBER.fullmatch(_plain(name)):
            raise problem.document.wrong(key, name, 'a number without quotes, "inf" or "-inf"')
    if unknown:
        name, key = next(iter(unknown.items()))
        others = f", and so do {len(unknown) - 1} more" * (len(unknown) > 1)
        warn(
            f'"{problem.document.file}": {key} names {shown(name)}, which no node of '
            f'"{lattice.document.file.name}" holds. It counts as 0{others}. Check the names.'
        )
    _warn_of_stand_ins(problem, lattice)


def _check_stages(problem: Problem, lattice: Lattice) -> None:
    stages, last = [variable.stage for variable in problem.variables], len(lattice.layers) - 1
    if max(stages) > last:
        raise problem.document.error(
            f"variables[{stages.index(max(stages))}].stage",
            f'is {max(stages)}, but "{lattice.document.file.name}" ends at stage {last}',
            "Give the lattice that belongs to this problem",
        )
    if max(stages) < last:
        warn(
            f'"{lattice.document.file}" runs to stage {last}, but the variables end at stage '
            f"{max(stages)}. The later nodes are not used. Check that the files belong together."
        )


def _check_spellings(problem: Problem, lattice: Lattice) -> None:
    """Refuse a node that lacks a name, and holds an unused one that is spelt nearly alike."""
    unused: dict[str, list[str]] = {}
    for name in sorted(lattice.names - {name for _, name in problem.mentions}):
        unused.setdefault(_plain(name), []).append(name)
    for (stage, name), key in problem.mentions.items():
        layer = lattice.layers[stage]
        for other in filter(layer.values.__contains__, unused.get(_plain(name), ())):
            instead = np.isnan(layer.values.get(name, np.nan)) & ~np.isnan(layer.values[other])
            if instead.any():
                raise lattice.document.error(
                    node_key(layer.keys[instead.argmax()], "state"),
                    f'holds {shown(other)}, but {key} of "{problem.document.file.name}" names '
                    f"{shown(name)}",
                    "Spell them alike",
                )


def _warn_of_stand_ins(problem: Problem, lattice: Lattice) -> None:
    """Warn of a node that lacks a name, and holds an unused one that may be meant for it.

    Two names that no node holds together may be one name, however they are spelt.
    """
    companions: dict[str, set[str]] = {}
    for (stage, name), key in problem.mentions.items():
        layer = lattice.layers[stage]
        lacking = np.isnan(layer.values.get(name, np.full(len(layer.keys), np.nan)))
        if name not in lattice.names or not lacking.any():
            continue
        if name not in companions:
            companions[name] = _companions(name, lattice)
        holders = {
            other: lacking & ~np.isnan(layer.values[other])
            for other in sorted(layer.values.keys() - companions[name])
            if (stage, other) not in problem.mentions
        }
        if stand_ins := [other for other, nodes in holders.items() if nodes.any()]:
            [other] = get_close_matches(name, stand_ins, n=1, cutoff=0)
            warn(
                f'"{lattice.document.file}": {node_key(layer.keys[holders[other].argmax()])} lacks '
                f'{shown(name)}, which {key} of "{problem.document.file.name}" names, so it counts '
                f"as 0 there. The node holds {shown(other)}, which is not used. Spell them alike "
                f"if they are one value, or else give {shown(name)} as 0."
            )
            return


def _companions(name: str, lattice: Lattice) -> set[str]:
    """The names that some node holds together with this one."""
    found: set[str] = set()
    for layer in lattice.layers:
        if name in layer.values:
            holds = ~np.isnan(layer.values[name])
            unknown = layer.values.keys() - found
            found.update(n for n in unknown if not np.isnan(layer.values[n][holds]).all())
    return found


def _plain(name: str) -> str:
    """A name with no regard to case, blanks or the way that its accents are encoded."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())
