"""The first round of a solve: the rules that the user asked for, or else affine ones."""

from functools import cached_property

from foldwise.canonical.directions import Knots
from foldwise.methods.decision_rules.over_sets import cheapest_rules
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.fixed import solve_round
from foldwise.rule_programs.rounds.jobs import Job
from foldwise.rule_programs.rounds.planning import first_rules, reused_rules
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.session.request import Request


class FirstRound:
    """The rules of the first round, and their jobs.

    Laying out a job takes seconds on a large model, and is the only way to learn its size. So each
    is laid out once, when it is first needed, and the same job is later solved.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        self._problem, self._request = problem, request
        self._notes: list[str] = []
        """What the user should be told about these rules, if they come to be solved."""
        self.omits_sampled_folds = False
        """Whether some of the user's folds are left out, as their moments can only be sampled."""

    @property
    def rules(self) -> Rules:
        """The rules for the policy."""
        return self._rules_of_sides[0]

    @property
    def is_richer(self) -> bool:
        """Whether the rules have breakpoints or cells, which affine rules lack."""
        return self.rules.is_split or any(self.rules.knots.values())

    @cached_property
    def jobs(self) -> list[Job]:
        """The primal job, and then the dual one if it has the same rules."""
        if self._rules_of_sides[1] is None:
            return self._problem.jobs(self.rules)
        return self._problem.jobs(self.rules, ("primal",))

    @cached_property
    def affine_rules(self) -> Rules:
        """The rules without their breakpoints and cells."""
        if not self.is_richer:
            return self.rules
        return Rules.unsplit(self._problem.space, {}, self.rules.enumerated)

    @cached_property
    def affine_jobs(self) -> list[Job]:
        return self._problem.jobs(self.affine_rules) if self.is_richer else self.jobs

    def solve(self, rounds: Rounds, notes: list[str]) -> None:
        """Solve both sides and offer their bounds. Remarks on the rules are added to `notes`."""
        rules, dual_rules = self._rules_of_sides
        notes.extend(self._notes)
        solve_round(rounds, rules, self.jobs, wins_ties=True)
        if dual_rules is not None and not rounds.bounds.proven:
            rounds.run(dual_rules, self._problem.jobs(dual_rules, ("dual",)))

    @cached_property
    def _rules_of_sides(self) -> tuple[Rules, Rules | None]:
        """The rules for the policy, and those for the lower bound if they differ."""
        problem, request = self._problem, self._request
        earlier = request.earlier._settings(Rules) if request.earlier else ()
        # Lean rules name the variables of their model, so they cannot be taken over as they are.
        given = [rules for rules in earlier if rules is not None and not rules.is_lean]
        if given:
            for_policy = reused_rules(problem, given[0], request, self._notes)
            if given[-1] is given[0]:
                return for_policy, None
            return for_policy, reused_rules(problem, given[-1], request, self._notes)
        rules = first_rules(problem, self._exact_knots(), request, self._notes)
        if problem.space.sets and not request.has_hints:
            rules = cheapest_rules(problem, rules)
        return rules, None

    def _exact_knots(self) -> Knots:
        """The user's breakpoints, but for those of folds that have no exact moments."""
        request = self._request
        if request.moments != "sampled":
            return request.knots
        from foldwise.methods.decision_rules.sampled import exact_knots

        knots = exact_knots(self._problem, request.knots, request)
        self.omits_sampled_folds = len(knots) < len(request.knots)
        return knots
