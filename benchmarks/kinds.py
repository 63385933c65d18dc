"""The kinds of case. Each runs its tasks and returns a record of plain data.

A record holds the runs, the `faults` found in their values, and a `verdict` on the target.
"""

import math
import sys
from dataclasses import dataclass, field
from typing import Any, Protocol

from benchmarks import baseline, checks, interpreters
from benchmarks.measure import Run, measure
from foldwise.session.records import relative_gap

Record = dict[str, Any]
SLACK = 1.5
"""Growth counts as linear while the cost of a unit of work rises by less than this factor."""


class Case(Protocol):
    @property
    def model(self) -> str:
        """Its name in `benchmarks.models`."""

    def run(self, peer_cap: float | None) -> Record: ...


@dataclass(frozen=True)
class Task:
    """A function of `benchmarks.tasks`, with its arguments and its cap in seconds."""

    function: str
    arguments: dict[str, Any]
    cap: float
    label: str = "foldwise"
    needs: str | None = None
    """A package that may be absent, or be in another interpreter."""
    commit: str | None = None
    """The commit whose foldwise is to run it, if not the installed one."""

    def run(self, cap: float | None = None) -> Run:
        try:
            python = interpreters.having(self.needs) if self.needs else sys.executable
            source = baseline.source(self.commit) if self.commit else None
        except LookupError as error:
            return {"end": "skipped", "label": self.label, "error": str(error)}
        run = measure(self.function, cap or self.cap, python, source, **self.arguments)
        return run | {"label": self.label, "arguments": self.arguments}


@dataclass(frozen=True)
class Race:
    """One job, beside a peer if it has one."""

    title: str
    model: str
    ours: Task
    peer: Task | None = None
    bounds: dict[str, float] = field(default_factory=dict)
    """The known values of these rules."""
    optimum: tuple[float, float] = (-math.inf, math.inf)
    faster: float | None = None
    """The least ratio of the peer's time to ours."""
    seconds: float = math.inf
    gigabytes: float = math.inf

    def run(self, peer_cap: float | None) -> Record:
        ours, peer = self.ours.run(), self.peer.run(peer_cap) if self.peer else None
        faults = checks.agreement(ours, peer or {}, "the peer's")
        for run in filter(None, (ours, peer)):
            found = checks.failures(run) + checks.enclosure(run, self.optimum)
            found += checks.agreement(run, self.bounds, "the reference")
            faults += [f"{run['label']}: {fault}" for fault in found]
        ratio = None
        if peer and ours["end"] == "done" and peer["end"] in ("done", "capped"):
            ratio = peer["seconds"] / ours["seconds"]
        return {
            "title": self.title,
            "ours": ours,
            "peer": peer,
            "ratio": ratio,
            "target": self._target(),
            "faults": faults,
            "verdict": self._verdict(ours, peer, ratio),
        }

    def _target(self) -> str:
        parts = [f"{self.seconds:g} s"] if self.seconds < math.inf else []
        parts += [f"under {self.gigabytes:g} GB"] if self.gigabytes < math.inf else []
        if ratio := self.faster:
            parts.append(f"{ratio:g}x faster" if ratio > 1 else f"within {1 / ratio:g}x")
        return " and ".join(parts)

    def _verdict(self, ours: Run, peer: Run | None, ratio: float | None) -> str:
        if not self._target():
            return "no target"
        if ours["end"] != "done" or not math.isfinite(ours.get("upper", 0) - ours.get("lower", 0)):
            return "missed"
        if ours["seconds"] > self.seconds or ours["peak"] > 1e9 * self.gigabytes:
            return "missed"
        if self.faster is None or (ratio and ratio >= self.faster):
            return "met"
        return "missed" if peer and peer["end"] == "done" else "undecided"


@dataclass(frozen=True)
class Target:
    """A gap to reach within a time, with no hints."""

    title: str
    model: str
    gap: float
    seconds: float
    optimum: tuple[float, float]
    extensive: str | None = None
    """The method for the extensive form, where that can be built."""
    peer_cap: float = 10

    def run(self, peer_cap: float | None) -> Record:
        cap = peer_cap or min(self.seconds, self.peer_cap)

        def solve(task: str, allowed: float) -> Run:
            goal = {"model": self.model, "gap": self.gap, "allowed": allowed}
            return measure(f"solving.{task}", 1.1 * allowed + 10, **goal)

        runs = {"ours": solve("automatic", self.seconds), "ladder": solve("ladder", cap)}
        if self.extensive:
            runs["whole"] = measure("peers.extensive", cap, model=self.model, method=self.extensive)
        faults = [
            f"{name}: {fault}"
            for name, run in runs.items()
            for fault in checks.failures(run) + checks.enclosure(run, self.optimum)
        ]
        ours = runs["ours"]
        gap = relative_gap(ours.get("lower", -math.inf), ours.get("upper", math.inf))
        met = gap <= (self.gap or checks.TOLERANCE) and ours["seconds"] <= self.seconds
        return runs | {
            "title": self.title,
            "goal": [self.gap, self.seconds],
            "gap": gap,
            "cap": cap,
            "faults": faults,
            "verdict": "met" if met else "missed",
        }


def _searched(case: "Planned | Soon", gap: float | None, **options: Any) -> Record:
    """One automatic solve within the case's time, with its gap and its faults."""
    goal = {"model": case.model, "gap": gap, "allowed": case.seconds, **options}
    ours = measure("solving.automatic", 1.1 * case.seconds + 10, **goal)
    return {
        "title": case.title,
        "ours": ours,
        "gap": relative_gap(ours.get("lower", -math.inf), ours.get("upper", math.inf)),
        "faults": checks.failures(ours) + checks.enclosure(ours, case.optimum),
    }


@dataclass(frozen=True)
class Planned:
    """A planner's model at full size, solved to a gap within a time."""

    title: str
    model: str
    gap: float
    seconds: float
    optimum: tuple[float, float]
    """Proven bounds from other codes, or sampled ones that have been widened."""
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, peer_cap: float | None) -> Record:
        record = _searched(self, self.gap, **self.options)
        return record | {
            "asked": [self.gap, self.seconds, self.options],
            "verdict": "met" if record["gap"] <= self.gap else "missed",
        }


@dataclass(frozen=True)
class Soon:
    """What a short time limit gives: a policy and two finite bounds, and how soon they came."""

    title: str
    model: str
    seconds: float
    optimum: tuple[float, float]
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, peer_cap: float | None) -> Record:
        record = _searched(self, None, **self.options)
        history = record["ours"].get("history", [])
        times = (seconds for seconds, lower, upper in history if math.isfinite(upper - lower))
        first = min(times, default=math.inf)
        return record | {"first": first, "verdict": "met" if first < math.inf else "missed"}


@dataclass(frozen=True)
class Horizon:
    """The affine inventory over ever more periods: the building alone, and the whole solve."""

    bounds: dict[int, dict[str, float]]
    """The known values for each number of periods."""
    cap: float
    model = "inventory"

    def run(self, peer_cap: float | None) -> Record:
        rows, faults, rates = [], [], []
        for periods, bounds in self.bounds.items():
            built = measure("growth.building", self.cap, periods=periods)
            solved = measure("solving.fixed", self.cap, model=f"inventory:{periods}", breakpoints=0)
            faults += checks.failures(built, solved)
            faults += checks.agreement(solved, bounds, "the reference")
            rows.append({"periods": periods, "built": built, "solved": solved})
            rates.append(built["seconds"] / built["nonzeros"] if "nonzeros" in built else math.inf)
        linear = max(rates) < math.inf and rates[-1] <= SLACK * min(rates)
        return {"rows": rows, "faults": faults, "verdict": "met" if linear else "missed"}


@dataclass(frozen=True)
class Tenfold:
    """One operation at a usual size and at ten times that."""

    job: str
    size: int
    unit: str
    model = ""

    def run(self, peer_cap: float | None) -> Record:
        usual, large = (
            measure("growth.operation", 60, job=self.job, size=size)
            for size in (self.size, 10 * self.size)
        )
        linear = usual["end"] == large["end"] == "done" and all(
            large[cost] <= 10 * SLACK * usual[cost] for cost in ("seconds", "allocated")
        )
        return {
            "title": f"{self.job}, {self.size:,} {self.unit}",
            "usual": usual,
            "large": large,
            "faults": checks.failures(usual, large),
            "verdict": "met" if linear else "missed",
        }
