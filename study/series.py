"""What the study solves: three series, each a list of points at which rules are compared."""

from dataclasses import dataclass
from typing import NamedTuple

FAMILIES = ("affine", "axial", "general")


class Solve(NamedTuple):
    """Both bounds of one instance under one choice of rules."""

    instance: int
    regions: int
    support: float
    rules: str
    breakpoints: int


class Point(NamedTuple):
    """One place on the horizontal axis of a series."""

    regions: int
    breakpoints: int
    support: float = 1.0

    def solve(self, instance: int, family: str) -> Solve:
        """With no breakpoint every family is affine, so they share one solve."""
        count = 0 if family == "affine" else self.breakpoints
        return Solve(instance, self.regions, self.support, family if count else "affine", count)


@dataclass(frozen=True)
class Series:
    """Points that differ in the field `varies` alone."""

    varies: str
    points: tuple[Point, ...]

    def solves(self, instance: int) -> list[Solve]:
        wanted = (point.solve(instance, family) for point in self.points for family in FAMILIES)
        return list(dict.fromkeys(wanted))

    @property
    def title(self) -> str:
        """What its points have in common."""
        fixed = (field for field in ("regions", "breakpoints") if field != self.varies)
        return ", ".join(f"{getattr(self.points[0], field)} {field}" for field in fixed)


FULL = {
    "breakpoints": Series("breakpoints", tuple(Point(10, count) for count in range(10))),
    "size": Series("regions", tuple(Point(regions, 5) for regions in range(5, 31, 5))),
    "support": Series("support", tuple(Point(20, 5, fifths / 5) for fifths in range(6))),
}
QUICK = {
    "breakpoints": Series("breakpoints", tuple(Point(10, count) for count in (0, 1, 3, 9))),
    "size": Series("regions", tuple(Point(regions, 3) for regions in (5, 10, 14))),
    "support": Series("support", tuple(Point(10, 3, share) for share in (0.0, 0.25, 0.5, 1.0))),
}
