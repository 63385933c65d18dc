"""The complete instances of a series, as arrays."""

from dataclasses import dataclass

import numpy as np

from study.series import Series, Solve
from study.store import Outcome, Store


@dataclass(frozen=True)
class Findings:
    """An instance counts once each of its solves has ended, well or not."""

    series: Series
    instances: list[int]
    outcomes: dict[Solve, Outcome]

    @classmethod
    def read(cls, store: Store, series: Series, instances: int) -> "Findings":
        complete, outcomes = [], {}
        for instance in range(instances):
            saved = {s: found for s in series.solves(instance) if (found := store.load(s))}
            if len(saved) == len(series.solves(instance)):
                complete.append(instance)
                outcomes.update(saved)
        return cls(series, complete, outcomes)

    @property
    def places(self) -> list[float]:
        return [getattr(point, self.series.varies) for point in self.series.points]

    @property
    def caption(self) -> str:
        count = len(self.instances)
        return f"{self.series.title}, {count} instance{'' if count == 1 else 's'}"

    @property
    def failures(self) -> dict[Solve, Outcome]:
        return {solve: outcome for solve, outcome in self.outcomes.items() if outcome.error}

    def values(self, family: str, field: str) -> np.ndarray:
        """A field of the outcomes, with a row for each instance and a column for each point."""
        solves = [point.solve(k, family) for k in self.instances for point in self.series.points]
        flat = np.array([getattr(self.outcomes[solve], field) for solve in solves])
        return flat.reshape(len(self.instances), len(self.series.points))

    def standardised(self, family: str, side: str) -> np.ndarray:
        """A bound as a share of the same instance's affine upper bound."""
        return self.values(family, side) / self.values("affine", "upper")
