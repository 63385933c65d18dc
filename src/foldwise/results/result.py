"""What `Model.solve` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from foldwise.canonical.form import Form
from foldwise.errors import ModelError
from foldwise.policy.policy import Policy
from foldwise.results.choice import Choice
from foldwise.results.records import Conflict, Estimated, GapShares, Size, Step, relative_gap

Status = Literal["solved", "limit", "no_policy", "infeasible", "unbounded"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Two bounds with `lower <= true optimum <= upper`, and a policy that attains one of them."""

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
    _shares: GapShares | None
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
        if self.policy is None:
            raise ModelError(
                f'"{name}" has no value, because the status is "{self.status}" and there is no '
                "policy. See result.explain()."
            )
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

    def __repr__(self) -> str:
        return f"<Result {self.status}: lower {self.lower:.8g}, upper {self.upper:.8g}>"
