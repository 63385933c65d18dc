"""All that is known of each stage, and the programs that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Form
from foldwise.canonical.splitting import Staged
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp.crew import Crew
from foldwise.methods.sddp.cuts import Cuts, Multipliers, with_cuts
from foldwise.methods.sddp.feasibility import FeasibilityCut, within_cuts
from foldwise.methods.sddp.hull import Hull
from foldwise.methods.sddp.outcomes import StageOutcomes

_SPLIT = 0.75
"""The pieces that are split at one time hold this share of the partitions' error."""


@dataclass(eq=False)
class CostToGo:
    """What is known of the mean cost from one stage on, as a function of its incoming state."""

    cuts: Cuts
    hull: Hull
    box: Floats
    """The least and the greatest state that the search expects. No bound rests on it."""
    feasibility_cuts: list[FeasibilityCut] = field(default_factory=list)
    stored: Multipliers | None = None
    """Multipliers from earlier solves, for outcomes that are not solved themselves."""
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    """How much of the upper bound rests on each point of the hull."""
    spanned: bool = False
    """Whether the hull has the corners of the allowed states."""


class Chain:
    """`to_go[t]` is the cost from stage t on. Stage 0 holds the here-and-now decisions."""

    def __init__(self, form: Form, staged: Staged, crew: Crew) -> None:
        self.form, self.staged, self.stages, self.crew = form, staged, staged.stages, crew
        self.last = len(self.stages) - 1
        self.outcomes = [StageOutcomes.of(stage, form.space) for stage in self.stages]
        sizes = [stage.incoming for stage in self.stages]
        self.to_go = [CostToGo(Cuts.none(n), Hull.empty(n), np.zeros((2, n))) for n in sizes]
        nothing = Cuts.none(0).added(np.zeros((1, 0)), np.zeros((1, 1)))
        self.to_go.append(CostToGo(nothing, Hull.final(), np.zeros((2, 0)), spanned=True))
        self.paths = 0
        """The forward paths so far, by which the age of points is told."""

    def allowed(self, level: int) -> Stage:
        """A stage with the feasibility cuts on its outgoing state."""
        return within_cuts(self.stages[level], self.to_go[level + 1].feasibility_cuts)

    def lower(self, level: int) -> Stage:
        """A stage whose optimum is at most the true one, once the next stage has a cut."""
        return with_cuts(self.allowed(level), self.to_go[level + 1].cuts.selected)

    def upper(self, level: int) -> tuple[Stage, Ints]:
        """A stage whose optimum is at least the true one, and the part of the hull that it uses."""
        hull = self.to_go[level + 1].hull
        chosen = hull.selected(self.paths)
        return hull.appended(self.stages[level], chosen), chosen

    def refine(
        self, errors: dict[int, list[Floats]], fits: Callable[[StageOutcomes], bool]
    ) -> None:
        """Split the pieces that have the largest of these errors, which are by level and source."""
        ranked = np.sort(np.concatenate([e for own in errors.values() for e in own]))[::-1]
        least = ranked[np.searchsorted(np.cumsum(ranked), _SPLIT * ranked.sum())]
        for level, own in errors.items():
            finer = self.outcomes[level].refined([np.flatnonzero(e >= least) for e in own], fits)
            if finer is not self.outcomes[level]:
                to_go, self.outcomes[level] = self.to_go[level], finer
                # The points' costs were proven on the coarser partition, so they count as older.
                to_go.hull = replace(to_go.hull, solved=to_go.hull.solved / 2)
