"""The time to a first-stage plan that is nearly optimal, for foldwise and for sampling peers."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import checks, models
from benchmarks.judging import Judge
from benchmarks.kinds import Record, Task
from benchmarks.measure import Run
from benchmarks.splitting import split


@dataclass(frozen=True)
class Ladder:
    """A task that returns a plan, and the values of one of its arguments, cheapest first."""

    task: Task
    argument: str
    rungs: tuple[float, ...]


@dataclass(frozen=True)
class ToPlan:
    """Each solver climbs its ladder until enough seeds give a good plan, and is timed there."""

    title: str
    model: str
    within: float
    """The share by which a good plan may cost more than the reference."""
    optimum: tuple[float, float]
    ours: Ladder
    peers: tuple[Ladder, ...]
    faster: float
    seeds: int = 5
    misses: int = 1
    """The seeds that may give a worse plan, or none."""

    def run(self, peer_cap: float | None) -> Record:
        program = split(models.build(self.model))
        judge = Judge(program)
        with tempfile.TemporaryDirectory() as folder:
            program.save(path := Path(folder, "problem.npz"))
            peers = [self._climb(peer, judge, peer_cap, problem=str(path)) for peer in self.peers]
        ours = self._climb(self.ours, judge, None, model=self.model)
        fastest = min((peer.get("seconds", math.inf) for peer in peers), default=math.inf)
        verdict = "met" if fastest >= self.faster * ours.get("seconds", math.inf) else "missed"
        return {
            "title": self.title,
            "within": self.within,
            "reference": [judge.cost, judge.error],
            "entrants": [ours, *peers],
            "omissions": [note for entrant in (ours, *peers) for note in _omissions(entrant)],
            "faults": self._faults(judge, ours, peers),
            "verdict": verdict if fastest < math.inf else "undecided",
        }

    def _climb(self, ladder: Ladder, judge: Judge, cap: float | None, **problem: Any) -> Record:
        """Every run made. If a rung was good, also that rung and its medians."""
        task = ladder.task
        runs: list[Run] = []
        entrant = {"label": task.label, "argument": ladder.argument, "runs": runs}
        for rung in ladder.rungs:
            own: list[Run] = []
            while len(own) < self.seeds and self._missed(own) <= self.misses:
                job = task.arguments | problem | {ladder.argument: rung, "seed": len(own)}
                run = replace(task, arguments=job).run(cap)
                if run["end"] == "skipped":
                    return entrant | {"skipped": run["error"]}
                run["excess"], run["excess error"] = judge.excess(
                    run.pop("plan", None), self.within
                )
                own.append(run)
            runs += own
            if self._missed(own) <= self.misses:
                return entrant | {
                    "rung": rung,
                    "good": [self.seeds - self._missed(own), self.seeds],
                    "seconds": median(run["seconds"] for run in own),
                    "excess": median(run["excess"] for run in own),
                }
            if sum(run["end"] != "done" for run in own) > self.misses:
                break
        return entrant

    def _missed(self, runs: list[Run]) -> int:
        return sum(run["excess"] > self.within for run in runs)

    def _faults(self, judge: Judge, ours: Record, peers: list[Record]) -> list[str]:
        """A peer that breaks down loses that seed. Peers must agree on each sampled optimum."""
        margin = 4 * judge.error
        reference = {"lower": judge.cost - margin, "upper": judge.cost + margin}
        faults = [f"the reference plan: {f}" for f in checks.enclosure(reference, self.optimum)]
        for run in ours["runs"]:
            found = checks.failures(run) + checks.enclosure(run, self.optimum)
            faults += [f"foldwise: {fault}" for fault in found]
        first: dict[tuple[int, int], Run] = {}
        for run in (run for peer in peers for run in peer["runs"] if run["end"] == "done"):
            other = first.setdefault((run["arguments"]["size"], run["arguments"]["seed"]), run)
            found = checks.agreement(run, other, f"that of {other['label']},")
            faults += [f"{run['label']}: {fault}" for fault in found]
        return faults


def _omissions(entrant: Record) -> list[str]:
    if "skipped" in entrant:
        return [f"{entrant['label']} skipped, because {entrant['skipped']}"]
    return [
        f"{run['label']}, {entrant['argument']} {run['arguments'][entrant['argument']]}: "
        + (run.get("error") or f"stopped after {run['seconds']:g} s")
        for run in entrant["runs"]
        if run["end"] != "done"
    ]
