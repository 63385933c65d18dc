"""What the two kinds of sampled search share: the count of looks, and a stage's sources."""

import logging
from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Floats
from foldwise.methods.sddp.product import Product
from foldwise.methods.sddp.search import Schedule, Search
from foldwise.simulation.draws import Source
from foldwise.simulation.sample_statistics import risk_of_look
from foldwise.solving.bounds import PolicyMaker
from foldwise.solving.session import Session

_log = logging.getLogger(__name__)

_TAIL_DRAWS = 40
"""A look has enough draws for so many to fall into the tail of each CVaR term."""
_PATIENCE, _NO_GAIN = 3, 0.02
"""Sampling ends when so many looks in a row have each closed less than this share of the gap."""


class Looks:
    """Counts the looks of one solve, and hands their bounds to the session."""

    def __init__(self, session: Session, search: Search, schedule: Schedule | None) -> None:
        self._session, self._search, self._widths = session, search, [np.inf]
        self._limit, self.tolerance = np.inf, session.options.tolerance
        if schedule is not None and session.fixed:
            self._limit, self.tolerance = schedule.looks, schedule.tolerance
        levels = [risk.level for risk in session.form.risks if risk.level < 1]
        self.least_draws = round(_TAIL_DRAWS / (1 - max(levels, default=0.0)))

    @property
    def risk(self) -> float:
        """The chance of a miss that the next look may take."""
        return risk_of_look(self._session.options.confidence or 1.0, len(self._widths))

    @property
    def wanted(self) -> bool:
        """False once an earlier result's looks have been repeated."""
        return len(self._widths) <= self._limit

    @property
    def stalled(self) -> bool:
        last = np.array(self._widths[-_PATIENCE - 1 :])
        return len(last) > _PATIENCE and bool((last[1:] >= (1 - _NO_GAIN) * last[:-1]).all())

    def offer(self, lower: float, upper: float, policy: PolicyMaker, text: str) -> None:
        """Take a look's bounds, in the stages' units."""
        origin, unit = self._search.origin, self._search.chain.staged.cost_unit
        schedule = self._search.schedule._replace(looks=len(self._widths), tolerance=self.tolerance)
        origin = origin._replace(setting=schedule, text=text, sampled=True)
        margin = self._search.margin
        self._session.bounds.offer_sampled(
            lower * unit - margin, upper * unit + margin, policy, origin
        )
        _log.debug("%s: %s", text, self._session.bounds.as_user())
        self._widths.append(self._session.bounds.width_of(origin.route))


def sources_of(outcomes: Product, stage: int = 0) -> list[Source]:
    """A stage's independent sources, as the sampler takes them."""
    # A source that moves both costs and rows has each of its outcomes listed as a single point.
    return [
        Source(partition.distribution, stage, irregular=priced and partition.corners.shape[1] == 1)
        for partition, _, _, priced in outcomes.factors
    ]


def stage_values(outcomes: Product, values: Sequence[Floats], count: int) -> Floats:
    """A stage's random entries, from so many values of each of its sources."""
    xi = np.zeros((count, outcomes.width))
    for factor, of_source in zip(outcomes.factors, values, strict=True):
        xi[:, factor.places] = of_source[:, factor.used]
    return xi
