"""All that is known of each stage, and the programs that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Form
from foldwise.canonical.lattice import for_feasibility
from foldwise.canonical.splitting import Staged
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp.crew import Crew
from foldwise.methods.sddp.cuts import Cuts, CutSets
from foldwise.methods.sddp.feasibility import FeasibilityCut, within_cuts
from foldwise.methods.sddp.hull import Hull
from foldwise.methods.sddp.ledger import Ledger, columns_of
from foldwise.methods.sddp.outcomes import StageOutcomes
from foldwise.methods.sddp.partition import Partition
from foldwise.methods.sddp.price_grid import PriceGrid
from foldwise.methods.sddp.stored import Stored

_SPLIT = 0.75
"""The pieces that are split at one time hold this share of the partitions' error."""


@dataclass(eq=False)
class CostToGo:
    """What is known of the mean cost from one stage on, as a function of its incoming state."""

    cuts: CutSets
    hull: Hull
    box: Floats
    """The least and the greatest state that the search expects. No bound rests on it."""
    feasibility_cuts: list[list[FeasibilityCut]]
    """By node. Nodes that allow the same decisions share one list."""
    stored: Stored | None = None
    ledger: Ledger = field(default_factory=Ledger)
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    """How much of the upper bound rests on each point of the hull."""
    spanned: bool = False
    """Whether the hull has the corners of the allowed states."""


class Chain:
    """`to_go[t]` is the cost from stage t on. Stage 0 holds the here-and-now decisions."""

    def __init__(self, form: Form, staged: Staged, crew: Crew) -> None:
        self.form, self.staged, self.stages, self.crew = form, staged, staged.stages, crew
        self.last = len(self.stages) - 1
        self.feasible_layers, self.classes = for_feasibility(
            staged.layers, [stage.in_rows for stage in self.stages]
        )
        self.outcomes: list[StageOutcomes] = []
        self.to_go: list[CostToGo] = []
        partitions: dict[object, Partition] = {}
        grid = None
        for level, stage in enumerate(deadline.watched(self.stages)):
            step, classes = staged.price_steps[level], self.classes[level]
            grid = PriceGrid.of(step, form.space, grid, partitions)
            self.outcomes.append(StageOutcomes.of(stage, form.space, staged.layers[level], grid))
            lists: list[list[FeasibilityCut]] = [[] for _ in range(classes.max() + 1)]
            hull, box = Hull.empty(stage.incoming, len(classes), step.carry), (2, stage.incoming)
            shared = [lists[number] for number in classes]
            self.to_go.append(CostToGo(CutSets(len(classes)), hull, np.zeros(box), shared))
        # Nothing is left to pay after the last stage, at any price.
        nothing = Cuts.none(0).added(
            np.zeros((1, 0)), np.zeros((1, 1)), np.zeros(1, dtype=np.int64)
        )
        axes = self.outcomes[-1].grid.axes
        ends = replace(self.outcomes[-1].grid, axes=tuple(axis[[0, -1]] for axis in axes)).nodes
        cuts = CutSets(1, {(0, tuple(price)): nothing for price in ends.tolist()})
        self.to_go.append(
            CostToGo(cuts, Hull.final(len(axes)), np.zeros((2, 0)), [[]], spanned=True)
        )
        self.paths = 0
        """The forward paths so far, by which the age of points is told."""

    @property
    def is_plain(self) -> bool:
        """Whether the stages are independent, and each has one matrix."""
        varied = any(len(own.coefficients.value) or own.price_states for own in self.stages)
        return not varied and not any(len(layer.entries) for layer in self.staged.layers)

    def allowed(self, level: int) -> Stage:
        """A stage with the feasibility cuts on its outgoing state."""
        return within_cuts(self.stages[level], self.to_go[level + 1].feasibility_cuts)

    def lower(self, level: int) -> Stage:
        """A stage whose optimum is at most the true one, at each node that has a cut."""
        return self.to_go[level + 1].cuts.appended(self.allowed(level))

    def record_columns(self, level: int, node: int) -> Ints:
        """The place in a record of each row of `lower` at a node that has cuts."""
        later = self.to_go[level + 1]
        feasibility = np.arange(len(later.feasibility_cuts[node])) * later.cuts.nodes + node
        height = len(self.stages[level].program.row_lower)
        return columns_of(height, feasibility, later.cuts.numbers[node])

    def feasibility_cut(self, level: int, number: int) -> FeasibilityCut:
        """The cut on a stage's incoming state that has this number in the records."""
        lists = self.to_go[level].feasibility_cuts
        return lists[number % len(lists)][number // len(lists)]

    def upper(self, level: int) -> tuple[Stage, Ints]:
        """A stage whose optimum is at least the true one, and the part of the hull that it uses."""
        hull = self.to_go[level + 1].hull
        chosen = hull.selected(self.paths)
        return hull.appended(self.stages[level], chosen), chosen

    def refresh(self) -> None:
        """Bring the costs of all points up to date with the later ones that they rest on."""
        for level in range(self.last, 0, -1):
            self.to_go[level].hull = self.to_go[level].hull.refreshed(self.to_go[level + 1].hull)

    def refine(
        self, errors: dict[int, list[Floats]], fits: Callable[[StageOutcomes], bool]
    ) -> None:
        """Split the pieces that have the largest of these errors, which are by level and source."""
        ranked = np.sort(np.concatenate([e for own in errors.values() for e in own]))[::-1]
        least = ranked[np.searchsorted(np.cumsum(ranked), _SPLIT * ranked.sum())]
        for level in range(1, self.last + 1):
            old, before = self.outcomes[level], self.outcomes[level - 1].grid
            if len(old.grid.anchors) != len(before.nodes):
                old = self.outcomes[level] = replace(old, grid=old.grid.after(before))
            finer = old.refined([np.flatnonzero(e >= least) for e in errors.get(level, ())], fits)
            if finer is not old:
                to_go, self.outcomes[level] = self.to_go[level], finer
                # The points' costs were proven on the coarser partition, so they count as older.
                to_go.hull = replace(to_go.hull, solved=to_go.hull.solved / 2)
