"""The time that foldwise and Cobre take to reach the same lower bounds."""

import math
from dataclasses import dataclass
from statistics import median
from typing import Any

from benchmarks import checks, models
from benchmarks.kinds import Record, Task
from benchmarks.measure import Run

_CHECK_MONTHS, _CHECK_ITERATIONS = 3, 500


def reached(run: Run, bound: float) -> float:
    """The seconds after which the lower bound was first this high, or inf."""
    times = (seconds for seconds, lower, _ in run.get("history", []) if lower >= bound)
    return min(times, default=math.inf)


@dataclass(frozen=True)
class ToBound:
    """The Brazilian system. Three months, which both solve exactly, show that it is one problem."""

    months: int
    bounds: tuple[float, ...]
    """In rising order. The verdict is on the last."""
    seconds: float
    peer_seconds: float
    optimum: tuple[float, float]
    short_optimum: float
    """That of three months."""
    options: dict[str, Any]
    settings: dict[str, dict[str, Any]]
    """Cobre's, by name. All are tried on the first seed, and the fastest gets the other seeds."""
    faster: float
    seeds: int = 3

    @property
    def model(self) -> str:
        return f"planner:brazil:{self.months}"

    def run(self, peer_cap: float | None) -> Record:
        short = self._short()
        if short[0]["end"] == "skipped":
            return {"skipped": short[0]["error"], "faults": [], "verdict": "not run"}
        goal, allowed = self.bounds[-1], peer_cap or self.peer_seconds

        def train(name: str, seed: int) -> Run:
            return self._cobre(self.months, goal, allowed, seed, self.settings[name])

        trials = {name: train(name, 0) for name in self.settings}
        best = min(trials, key=lambda k: (reached(trials[k], goal), -trials[k].get("lower", 0)))
        peers = [trials[best], *(train(best, seed) for seed in range(1, self.seeds))]
        ours = [self._ours(self.model, 0, seed=seed, **self.options) for seed in range(self.seeds)]
        rows = [
            [bound, *(median(reached(run, bound) for run in runs) for runs in (ours, peers))]
            for bound in self.bounds
        ]
        return {
            "title": f"brazil-{self.months}",
            "short": short,
            "trials": trials,
            "setting": best,
            "runs": {"ours": ours, "peer": peers},
            "allowed": [self.seconds, allowed],
            "rows": rows,
            "faults": self._faults(short, [*ours, *trials.values(), *peers[1:]]),
            "verdict": self._verdict(rows[-1][1], rows[-1][2], allowed),
        }

    def _short(self) -> list[Run]:
        """Cobre is told no bound to stop at, so a higher optimum would show as well as a lower."""
        limit = {
            "training.stopping_rules": [{"type": "iteration_limit", "limit": _CHECK_ITERATIONS}]
        }
        peer = self._cobre(_CHECK_MONTHS, math.inf, 60, 0, limit)
        if peer["end"] == "skipped":
            return [peer]
        model = f"planner:brazil:{_CHECK_MONTHS}"
        return [peer, self._ours(model, checks.TOLERANCE, route="sddp")]

    def _ours(self, model: str, gap: float, **options: Any) -> Run:
        job = {"model": model, "gap": gap, "allowed": self.seconds, **options}
        return Task("solving.automatic", job, 1.1 * self.seconds + 10).run()

    def _cobre(
        self, months: int, bound: float, allowed: float, seed: int, settings: dict[str, Any]
    ) -> Run:
        data = models.SHARED / "planners/brazil.json"
        job = {"data": str(data), "months": months, "bound": bound, "allowed": allowed}
        job |= {"seed": seed, "settings": settings}
        return Task("cobre_peer.train", job, 1.1 * allowed + 10, "Cobre", "cobre").run()

    def _faults(self, short: list[Run], long: list[Run]) -> list[str]:
        exact = {"lower": self.short_optimum}
        found = [(run, checks.agreement(run, exact, "the three months'")) for run in short]
        found += [(run, checks.enclosure(run, self.optimum)) for run in long]
        return [
            f"{run['label']}: {fault}"
            for run, faults in found
            for fault in checks.failures(run) + faults
        ]

    def _verdict(self, ours: float, peer: float, allowed: float) -> str:
        if min(peer, allowed) >= self.faster * ours:
            return "met"
        return "missed" if peer < self.faster * min(ours, self.seconds) else "undecided"
