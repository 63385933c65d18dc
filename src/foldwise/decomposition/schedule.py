"""What `result.rules` keeps of a solve that went stage by stage, so that it can be repeated."""

from typing import NamedTuple

from foldwise.session.request import Request


class Schedule(NamedTuple):
    seed: int
    paths: tuple[int, ...] = ()
    """The paths of each iteration that made inner points."""
    evaluations: int = 0
    """How often a policy's cost was sampled."""
    tolerance: float = 0.0
    """The gap that those evaluations aimed at."""


def earlier_schedule(request: Request) -> Schedule | None:
    """The longer of the schedules behind the two bounds of the result whose rules were given."""
    schedules = request.earlier._settings(Schedule) if request.earlier else ()
    return max(
        filter(None, schedules),
        key=lambda schedule: (schedule.evaluations, len(schedule.paths)),
        default=None,
    )
