"""The evaluator of decision rules and of the extensive form."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from foldwise.arrays import Floats, Ints
from foldwise.canonical.names import Named
from foldwise.canonical.space import Space
from foldwise.canonical.terms import Terms
from foldwise.policies.evaluator import Frame, Kink, Rule, Stored, tidy
from foldwise.policies.piecewise import describing, formulas, storing
from foldwise.policies.piecewise.ramps import RampRules
from foldwise.policies.storage.fields import Fields

_SECONDS_PER_DECISION = 1e-8
"""The order of the cost of one entry of a dense matrix product with a few ramps."""


@dataclass(frozen=True, eq=False)
class RuleTable(RampRules):
    """Ramp rules as an `Evaluator` that also `HasRules` and `HasPeaks`."""

    def __post_init__(self) -> None:
        lookup = replace(self.lookup, split_weights=tidy(self.lookup.split_weights))
        object.__setattr__(self, "lookup", lookup)
        object.__setattr__(self, "slopes", tidy(self.slopes))
        object.__setattr__(self, "ramp_weights", tidy(self.ramp_weights))

    @classmethod
    def read(cls, fields: Fields, frame: Frame) -> "RuleTable":
        """The table that `stored` wrote."""
        return cls(**vars(storing.read(fields, frame)))

    def stored(self) -> Stored:
        return storing.stored(self)

    def evaluate(self, points: Floats, levels: Ints) -> Floats:
        # One matrix product gives every level, so nothing is saved by stopping early.
        return self.values(points)

    def effort(self, level: int) -> float:
        return _SECONDS_PER_DECISION * len(self.level)

    def describe(self, frame: Frame, decision: Named) -> str:
        return describing.describe(self, frame, decision)

    def facts(self) -> dict[str, str]:
        counts = {key.replace("_", " "): count for key, count in self.counts().items()}
        return {"rules": ", ".join(f"{n:,} {what}" for what, n in counts.items() if n > 1)}

    def counts(self) -> dict[str, int]:
        return {
            "linear_pieces": len(self.ramp_start),
            "cells": int(self.lookup.cells[-1]),
            "branches": int(self.lookup.branches[-1]),
        }

    def rule(self, frame: Frame, index: int) -> Rule:
        return _OneRule(self.only(index), formulas.Region(frame.support))

    def peaks(self, space: Space, loss: Terms) -> Iterator[Floats]:
        # Imported here so that loading a policy and deciding need no solver.
        from foldwise.policies.piecewise.peaks import candidates

        return candidates(space, self, loss)


@dataclass(frozen=True, eq=False)
class _OneRule:
    """The rules of a single decision. Its regions are the nodes of its level."""

    rules: RampRules
    whole: formulas.Region
    effort: float = _SECONDS_PER_DECISION

    def values(self, points: Floats) -> Floats:
        return self.rules.values(points)[:, 0]

    def regions(self, points: Floats) -> Ints:
        return self.rules.lookup.nodes(points)[:, self.rules.level[0]]

    def cells(self, regions: Ints) -> Ints:
        return regions // self.rules.lookup.branches[self.rules.level[0]]

    def kinks(self, region: int) -> Iterator[Kink]:
        formula = formulas.formula(self.rules, self.rules.first[0] + region, self.whole, 0.0)
        return (Kink(along, at, bend) for (along, at), bend in formula.hinges.items())
