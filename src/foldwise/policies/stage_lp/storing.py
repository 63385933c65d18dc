"""Stage programs in a policy file of format 2. docs/policy-format.md is the specification."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from foldwise.arrays import Floats, Sparse
from foldwise.canonical.stage import Stage
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.program import Program
from foldwise.policies.evaluator import Frame, Stored
from foldwise.policies.stage_lp.step import Step
from foldwise.policies.storage.container import require
from foldwise.policies.storage.fields import Fields

VERSION, KIND = 2, "stages"
_BOUNDS = ("row_lower", "row_upper", "lower", "upper")


def stored(constants: Floats, state: Floats, steps: Sequence[Step]) -> Stored:
    ints: dict[str, ArrayLike] = {}
    floats: dict[str, ArrayLike] = {"first.decisions": constants, "first.state": state}
    matrices: dict[str, Sparse] = {}
    for level, step in enumerate(steps, start=1):
        stage, program, at = step.stage, step.stage.program, f"level.{level}"
        matrices[f"{at}.matrix"] = program.matrix
        floats |= {f"{at}.{name}": getattr(program, name) for name in ("cost", *_BOUNDS)}
        floats |= {f"{at}.unit": step.unit, f"{at}.typical": step.typical}
        ints |= {f"{at}.decisions": step.decisions, f"{at}.random": stage.entries}
        ints[f"{at}.state"] = stage.state
        for name, terms in (("shift", stage.shift), ("price", stage.prices)):
            floats[f"{at}.{name}.value"] = terms.value
            ints[f"{at}.{name}.place"] = terms.row
            ints[f"{at}.{name}.state"], ints[f"{at}.{name}.random"] = terms.decision, terms.random
    header = {"states": [list(step.state_names) for step in steps]}
    return Stored(VERSION, KIND, header, ints, floats, matrices)


def read(fields: Fields, frame: Frame) -> tuple[Floats, Floats, list[Step]]:
    """The checked arguments of `stored`. Raises `Malformed`."""
    names, levels = fields.header.get("states"), len(frame.support.stages)
    require(isinstance(names, list) and len(names) == levels, '"states" does not list every level')
    assert isinstance(names, list)
    state = fields.floats("first.state", None)
    steps: list[Step] = []
    for level, own in enumerate(names, start=1):
        size = len(steps[-1].stage.state) if steps else len(state)
        named = isinstance(own, list) and len(own) == size and all(type(n) is str for n in own)
        require(named, f'"states" does not name the state of level {level}')
        steps.append(_step(fields, frame, level, tuple(own)))
    return fields.floats("first.decisions", frame.names.size), state, steps


def _step(fields: Fields, frame: Frame, level: int, names: tuple[str, ...]) -> Step:
    at = f"level.{level}"
    cost = fields.floats(f"{at}.cost", None)
    width, height = len(cost), len(fields.floats(f"{at}.row_lower", None, infinite=True))
    bounds = [
        fields.floats(f"{at}.{name}", height if "row" in name else width, infinite=True)
        for name in _BOUNDS
    ]
    for low, high in (bounds[:2], bounds[2:]):
        sound = (low <= high) & (low < np.inf) & (high > -np.inf)
        require(sound.all(), f"{at} has bounds that nothing lies between")
    entries = fields.ints(f"{at}.random", None, end=frame.support.size)
    require((frame.support.level[entries] <= level).all(), f"{at}.random looks ahead")
    decisions = fields.ints(f"{at}.decisions", None)
    own = np.array_equal(decisions, np.flatnonzero(frame.level == level))
    require(own and len(decisions) <= width, f"{at}.decisions are not those of its level")

    def terms(name: str, size: int, states: int) -> Terms:
        value = fields.floats(f"{at}.{name}.value", None)
        return Terms(
            size,
            fields.ints(f"{at}.{name}.place", len(value), end=size),
            fields.ints(f"{at}.{name}.state", len(value), low=NONE, end=states),
            fields.ints(f"{at}.{name}.random", len(value), low=NONE, end=len(entries)),
            value,
        )

    stage = Stage(
        Program(
            cost,
            fields.matrix(f"{at}.matrix", height, width),
            bounds[0],
            bounds[1],
            bounds[2],
            bounds[3],
        ),
        terms("shift", height, len(names)),
        terms("price", width, 0),
        entries,
        len(names),
        fields.ints(f"{at}.state", None, end=width),
    )
    unit = fields.floats(f"{at}.unit", len(decisions))
    typical = fields.floats(f"{at}.typical", len(names) + len(entries))
    return Step(stage, decisions, unit, typical, names)
