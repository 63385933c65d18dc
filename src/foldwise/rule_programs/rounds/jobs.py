"""Building and solving one side. A job is plain data, so it can run in another process."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from foldwise import deadline, lp
from foldwise.arrays import Floats, Sparse, totals
from foldwise.canonical.audit import Audit
from foldwise.canonical.nested import NestedRisk
from foldwise.canonical.scaling import Extents, other_scalings
from foldwise.canonical.standard import Standard
from foldwise.lp import checks
from foldwise.lp.derived import with_integers
from foldwise.policies.piecewise.table import RuleTable
from foldwise.rule_programs.cells.tree import Tree
from foldwise.rule_programs.formulations.assembly import NODE
from foldwise.rule_programs.formulations.dual import Dual
from foldwise.rule_programs.formulations.layout import Layout
from foldwise.rule_programs.formulations.marginal_values import marginal_values
from foldwise.rule_programs.formulations.multipliers import (
    Leaves,
    Multipliers,
    binding_multipliers,
    inequality_weights,
    leaves,
)
from foldwise.rule_programs.formulations.nested import NestedPrimal
from foldwise.rule_programs.formulations.primal import Primal
from foldwise.rule_programs.formulations.rule_table import rule_table
from foldwise.rule_programs.formulations.side import Functions, Side
from foldwise.rule_programs.rounds.audit import passes_audit
from foldwise.rule_programs.rounds.rare import with_rare_nodes_solved
from foldwise.session.records import MarginalValues

SideName = Literal["primal", "dual"]
_NEGLIGIBLE = 1e-7
"""No larger value is taken for zero, however large the terms that it is the difference of."""
_INTEGERS_PER_SOLVE = 8
"""Branching on so many copies of integers costs about as much as solving the program once."""


@dataclass(frozen=True, eq=False)
class Answer:
    """What one side found. Values are in the form's units, as a minimisation."""

    side: SideName
    status: Literal["optimal", "infeasible", "unbounded", "failed"]
    detail: str = ""
    upper: float = math.inf
    lower: float = -math.inf
    rounding: float = 0.0
    """The absolute error that the solver's tolerance may leave in a value."""
    zero: float = 0.0
    """A value below this counts as zero: it is far smaller than any cost times any datum."""
    shape: tuple[int, int, int] = (0, 0, 0)
    """The program's rows, columns and nonzeros."""
    table: RuleTable | None = None
    """The policy's rules."""
    functions: Functions | None = None
    """The inequalities' slacks on the primal side, and their multipliers on the dual side."""
    multipliers: Multipliers | None = None
    """Which inequalities bind, and in which outcomes, if the job asked for that."""
    leaves: Leaves | None = None
    """What each scenario adds to the optimum, if the job asked for that."""
    marginal_values: MarginalValues | None = None
    """The marginal values behind `lower`."""
    slack_values: Floats | None = None
    """For lean rules, the sum of the multipliers of each variable's inequalities. With a policy,
    that is what more slack would be worth. With none, it is how much the variable is to blame."""


@dataclass(frozen=True, eq=False)
class Job:
    """All that it takes to build and solve the primal or the dual program of some rules."""

    side: SideName
    standard: Standard
    unscaled: Standard
    extents: Extents
    """With `unscaled`, what it takes to try other units if the solver fails in these."""
    tree: Tree
    seen_by: Sparse
    """(groups, variables) with a nonzero where the variable may depend on that group of entries."""
    audit: Audit
    nonzeros: float
    error_margin: float
    """How far each bound is weakened, to allow for the error of the moments."""
    find_binding: bool = False
    """Whether the primal side should say where its inequalities bind."""
    with_scenarios: bool = False
    """With `find_binding`: whether an extensive form should report on each scenario too."""
    lossless: bool = False
    """Whether the rules are known to hold an optimal policy, so that one side gives both bounds."""
    lean: bool = False
    """Whether the rules are lean, which means that variables do not depend on some random values
    that they could gain from. Such a program gives only an upper bound."""
    tentative: bool = False
    """Whether one quick attempt will do, because the caller has another way if that fails."""
    with_marginal_values: bool = False
    """Whether a lower bound should come with its marginal values."""
    nested: NestedRisk | None = None
    """What takes the place of the expected cost. Only an extensive form may have it."""

    @property
    def exact(self) -> bool:
        """Whether the primal program is the extensive form, because nothing is left to lift."""
        return not len(self.tree.block_kind) and not self.lean

    @property
    def two_sided(self) -> bool:
        """Whether this one program gives both bounds."""
        return self.exact or self.lossless

    @property
    def is_linear(self) -> bool:
        """Whether it has neither integers nor squares."""
        return not (self.standard.integer.any() or self.standard.curvature.any())

    @property
    def work(self) -> float:
        """Its nonzeros, counted many times over if cells have copies of integer variables."""
        if self.exact or self.side == "dual":
            return self.nonzeros
        copies = self.tree.count[self.standard.level[self.standard.integer]] - 1
        return self.nonzeros * max(float(copies.sum()) / _INTEGERS_PER_SOLVE, 1.0)

    def build(self) -> Side:
        if self.side == "primal":
            layout = Layout(self.standard, self.tree, self.seen_by, ~self.standard.integer)
            return NestedPrimal(layout, self.nested) if self.nested else Primal(layout)
        everything = np.ones(self.standard.size, dtype=bool)
        return Dual(Layout(self.standard, self.tree, self.seen_by, everything))

    def run(self) -> Answer:
        """Solve the program. If the solver fails, try again with each other scaling."""
        answer, others = self._solve(), other_scalings(self.unscaled, self.extents)
        while answer.status == "failed" and not self.tentative and deadline.remaining() > 0:
            try:
                other = next(others)
                again = replace(self, standard=other)._solve()
            except (StopIteration, deadline.OutOfTime):
                break
            answer = _better(answer, self._in_job_units(again, other))
        return answer

    def _in_job_units(self, answer: Answer, other: Standard) -> Answer:
        """An answer that was found in `other` units, with its slacks or multipliers converted to
        the units of this job."""
        if answer.functions is None:
            return answer
        variable = other.inequalities.variable
        variable = variable[self.tree.copies(other.level[variable])[0]]
        ratio = (other.unit / self.standard.unit)[variable] ** (1 if self.side == "primal" else -1)
        constant, slopes = answer.functions
        functions = Functions(ratio * constant, sparse.diags_array(ratio) @ slopes)
        return replace(answer, functions=functions)

    def _solution(self, program: lp.Program) -> lp.Solution:
        if not (self.tentative and self.is_linear):
            return lp.solve(program)
        if self.exact:
            return lp.try_once(program, "brief simplex")
        # What is left is an early lean program, most of which presolve can remove.
        assert program.tiers is not None
        return lp.try_once(program, "ipx", program.tiers[len(program.cost) :] >= NODE)

    def _solve(self) -> Answer:
        """Build and solve the program in this job's units, and read off what was asked for."""
        built = self.build()
        program = built.program
        if not self.two_sided and program.integer is None:
            program = replace(program, wanted="upper" if self.side == "primal" else "lower")
        solution = self._solution(program)
        if isinstance(built, Primal) and solution.upper < math.inf and not self.nested:
            solution = with_rare_nodes_solved(built, solution)
        upper, lower, table, functions = math.inf, -math.inf, None, None
        if self.two_sided or self.side == "dual":
            lower = solution.lower * built.unit
        if isinstance(built, Primal) and solution.point is not None and solution.upper < math.inf:
            point = solution.point
            if isinstance(built, NestedPrimal):
                point = built.best_in_every_node(point)
            rules = built.rules(point)
            upper, functions = solution.upper * built.unit, built.slacks(rules)
            table = rule_table(built.layout, rules, len(self.audit.lower))
            if not passes_audit(self.audit, table):
                upper, table, functions = math.inf, None, None
                solution = lp.Solution("failed", detail="its policy breaks the model's own rows")
        binding, multipliers, paths = None, None, None
        wants_marginal, marginal = self.with_marginal_values and lower > -math.inf, None
        if solution.status == "optimal" and (
            self.find_binding or wants_marginal or self.side == "dual"
        ):
            multipliers = _multipliers(program, solution)
        if multipliers is not None and wants_marginal:
            mean, by_outcome = marginal_values(built, multipliers, self.audit.rows)
            # A lossless job has a set with no probabilities, so there are no values by outcome.
            # Under nested risk they hold each outcome's weight, and so are not what it pays.
            marginal = MarginalValues(mean, None if self.lossless or self.nested else by_outcome)
        if multipliers is not None and isinstance(built, Dual):
            functions = built.multipliers(multipliers)
        if multipliers is not None and isinstance(built, Primal) and self.find_binding:
            binding = binding_multipliers(built, multipliers)
            if self.with_scenarios and solution.point is not None:
                paths = leaves(built, solution.point, multipliers)
        slack_values = (
            _slack_values(built, solution) if isinstance(built, Primal) and self.lean else None
        )
        margin = self.error_margin + _lost_in_sum(program, solution) * built.unit
        rounding = solution.rounding * built.unit
        if not self.two_sided and self.standard.integer.any():
            # Rules with integers leave a real gap, which the rounding of a big M must not excuse.
            size = 0.0 if solution.point is None else checks.magnitude(program, solution.point)
            rounding = min(rounding, _NEGLIGIBLE + checks.TOLERANCE * size * built.unit)
        return Answer(
            side=self.side,
            status=solution.status,
            detail=solution.detail,
            upper=upper + margin,
            lower=lower - margin,
            rounding=rounding,
            zero=min(rounding, _NEGLIGIBLE),
            shape=(*program.matrix.shape, program.matrix.nnz),
            table=table,
            functions=functions,
            multipliers=binding,
            leaves=paths,
            marginal_values=marginal,
            slack_values=slack_values,
        )


def _lost_in_sum(program: lp.Program, solution: lp.Solution) -> float:
    """The rounding of an objective whose terms nearly cancel. Zero where it would not show."""
    if solution.point is None:
        return 0.0
    lost = math.ulp(1.0) * (checks.magnitude(program, solution.point) + abs(program.offset))
    return lost if lost > checks.TOLERANCE * abs(solution.upper) else 0.0


def _better(failed: Answer, other: Answer) -> Answer:
    """The `other` answer if it did not fail. Otherwise, the best bounds of the two."""
    if other.status != "failed":
        return other
    best = other if other.upper < failed.upper else failed
    highest = other if other.lower > failed.lower else failed
    return replace(best, lower=highest.lower, marginal_values=highest.marginal_values)


def _slack_values(built: Primal, solution: lp.Solution) -> Floats | None:
    """See `Answer.slack_values`. With no policy, they come from the proof of infeasibility."""
    program, multipliers = built.program, solution.multipliers
    if solution.upper < math.inf:
        multipliers = _multipliers(program, solution)
    else:
        program = checks.without_objective(program)
    if multipliers is None:
        return None
    standard, number = built.layout.standard, built.layout.inequalities[0]
    weights = inequality_weights(built, multipliers, program.cost)
    return totals(standard.inequalities.variable[number], weights, standard.size)


def _multipliers(program: lp.Program, solution: lp.Solution) -> Floats | None:
    """The rows' multipliers. Branch and bound gives none, so in that case they come from the linear
    program with the integers held fixed."""
    if program.integer is None or solution.point is None:
        return solution.multipliers
    return lp.solve(with_integers(program, solution.point)).multipliers
