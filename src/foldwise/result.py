"""What `Model.solve` returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from foldwise.canonical.form import Form
from foldwise.errors import ModelError
from foldwise.policies.policy import Policy
from foldwise.reporting import printing
from foldwise.solving.choice import Choice
from foldwise.solving.records import Advice, Conflict, Estimated, Size, Step, relative_gap

Status = Literal["solved", "limit", "no_policy", "infeasible", "unbounded"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Two bounds with `lower <= true optimum <= upper`, and a policy that attains one of them.

    >>> import foldwise as fw
    >>> model = fw.Model()
    >>> stock = model.decision("stock", stage=1)
    >>> model.add(stock >= model.random("demand", fw.Uniform(80, 120), stage=2))
    >>> model.minimize(2 * stock)
    >>> result = model.solve(breakpoints=0)
    >>> result.status, round(result.upper, 6), round(result["stock"], 6)
    ('solved', 240.0, 120.0)
    >>> print(result.explain())
    The bounds meet at 240, so the policy is optimal. There is no gap left to close.
    """

    status: Status
    lower: float
    upper: float
    policy: Policy | None
    """Feasible in every outcome. None if none was found."""
    route: str
    """Either "rules" or "extensive form"."""
    rules: Choice | None
    """The rules behind the bounds. Pass them to `model.solve(rules=...)`."""
    history: tuple[Step, ...]
    """The best bounds against time."""
    notes: tuple[str, ...]
    """What the reader of the bounds should know."""
    sizes: dict[str, Size]
    """The size of the last "primal" and "dual" program."""
    estimated: Estimated | None
    """What `moments="sampled"` gave, if it was needed."""
    seconds: float
    _form: Form
    _advice: Advice
    _conflict: Conflict | None

    @property
    def sense(self) -> str:
        """Either "minimize" or "maximize"."""
        return self._form.sense

    @property
    def gap(self) -> float:
        """`(upper - lower) / max(|upper|, |lower|)`, and infinite when a side is."""
        return relative_gap(self.lower, self.upper)

    @cached_property
    def first_stage(self) -> dict[str, Any]:
        """The decisions with a here-and-now entry, by name. Their adaptive entries are NaN."""
        values = {} if self.policy is None else self.policy.decide({})
        arrays, level = self._form.decisions.names.visible, self._form.level
        return {name: values[name] for name in values if (level[arrays[name].span] == 0).any()}

    def __getitem__(self, name: str) -> Any:
        """The value of a here-and-now decision."""
        form = self._form
        array = form.decisions.names.visible.get(name) if isinstance(name, str) else None
        if array is None:
            known = ", ".join(f'"{key}"' for key in list(form.decisions.names.visible)[:8])
            raise ModelError(f"There is no decision {name!r}. Use a name such as {known}.")
        self._policy_for(f'"{name}" has no value')
        adaptive = np.flatnonzero(form.level[array.span])
        if len(adaptive):
            entry = array.start + int(adaptive[0])
            seen = form.space.names.owner(int(np.argmax(form.space.level == 1))).name
            subject = f'"{form.decisions.names.label(entry)}"' if array.shape else "it"
            raise ModelError(
                f'"{name}" has no single value: {subject} is a stage '
                f'{form.decisions.stage[entry]} decision and may depend on "{seen}". '
                f'Use result.policy.decide({{"{seen}": ...}})["{name}"].'
            )
        if not array.size:
            return np.zeros(array.shape)
        return np.copy(self.first_stage[name]) if array.shape else self.first_stage[name]

    @cached_property
    def worst_outcome(self) -> dict[str, Any]:
        """With `fw.worst_case`: an outcome in which the policy does worst, as `decide` takes it."""
        policy = self._policy_for("There is no worst outcome")
        from foldwise.simulation.worst import worst_outcome

        return worst_outcome(self._form, policy)

    @cached_property
    def lifting(self) -> Any:
        """The lifting behind the rules, with `lift`, `retract`, its hull and its moments."""
        from foldwise.methods.decision_rules.inspection import lifting_of

        return lifting_of(self._form, self.rules)

    def estimate(self, samples: int = 1000, seed: int = 0, *, executor: Any = None) -> Any:
        """Sampled estimates with confidence intervals. Unlike the bounds, they are not certain."""
        policy = self._policy_for("There is nothing to estimate")
        from foldwise.estimating import estimate

        return estimate(self._form, policy, samples, seed, executor)

    def explain(self) -> str:
        """With no policy: what is in conflict. Otherwise: where the gap sits, and what to try."""
        from foldwise.reporting.explaining import explain

        return explain(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: the bounds, the plan, `explain()` and pictures."""
        from foldwise.reporting.report import write_report

        write_report(self, path)

    def _policy_for(self, refusal: str) -> Policy:
        if self.policy is None:
            raise ModelError(
                f'{refusal}, because the status is "{self.status}" and there is no policy. '
                "See result.explain()."
            )
        return self.policy

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)
