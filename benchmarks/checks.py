"""Whether the values of runs are right. Each check returns its complaints."""

import math

from benchmarks.measure import Run

TOLERANCE = 1e-6
"""The share of a value to which foldwise promises its bounds."""
SIDES = ("lower", "upper")


def agreement(run: Run, other: Run, whose: str) -> list[str]:
    """The bounds that both hold must be equal."""
    return [
        f"{side} {run[side]:.9g} is not {whose} {other[side]:.9g}"
        for side in SIDES
        if side in run
        and side in other
        and not math.isclose(run[side], other[side], rel_tol=TOLERANCE)
    ]


def enclosure(run: Run, optimum: tuple[float, float]) -> list[str]:
    """No bound at any step may exclude the whole range in which the optimum is known to lie."""
    low, high = optimum
    slack = TOLERANCE * max(abs(end) for end in (0.0, low, high) if math.isfinite(end))
    pairs = [step[1:] for step in run.get("history", [])]
    pairs.append((run.get("lower", -math.inf), run.get("upper", math.inf)))
    return [
        f"{lower:.9g} to {upper:.9g} excludes the optimum"
        for lower, upper in pairs
        if not (lower <= high + slack and upper >= low - slack and lower <= upper + slack)
    ][:1]


def failures(*runs: Run) -> list[str]:
    return [f"failed: {run['error']}" for run in runs if run["end"] == "failed"]
