"""From a finished search to its result."""

import math
import warnings
from collections.abc import Sequence
from functools import cache

from foldwise.arrays import Floats
from foldwise.errors import FoldwiseWarning, SolverError
from foldwise.policies.contents import Sampled
from foldwise.policies.evaluator import Evaluator
from foldwise.result import Result, Status
from foldwise.solving.bounds import TOLERANCE
from foldwise.solving.choice import Choice
from foldwise.solving.method import Conclusion, CutShort
from foldwise.solving.options import RULES, SDDP
from foldwise.solving.records import Advice, Origin
from foldwise.solving.session import Session

_ROUNDING = (
    "The objective is a small difference of large terms, so rounding keeps the bounds apart. "
    "Measure the decisions from nearer their usual values."
)


def summarise(session: Session, said: Sequence[Conclusion], reasons: Sequence[str]) -> Result:
    """`reasons` say why the search stopped short, and there are none if it did not."""
    bounds = session.bounds
    bounds.require_agreement()
    status, why = _status(session, said, reasons)
    tried = next((each.tried for each in said if each.tried), None)
    below, above = bounds.best
    origin = above.origin or below.origin or tried
    (lower, upper), guaranteed = bounds.as_user(), bounds.as_user(guaranteed=True)
    confidence = 1.0 if (lower, upper) == guaranteed else float(session.options.confidence or 1.0)
    policy = None if bounds.proven or above.policy is None else above.policy(*guaranteed)
    if policy is not None and confidence < 1:
        policy = policy._with_sampled(Sampled(lower, upper, confidence))
    prices = _Pricing(said)
    if policy is not None and origin is not None:
        policy = policy._with_prices(*prices.for_policy(origin), second=origin.sampled)
    notes = [*session.notes, *map(str, why), *(note for each in said for note in each.notes)]
    conflicts = [each.conflict for each in said if each.conflict]
    return Result(
        status=status,
        lower=lower,
        upper=upper,
        confidence=confidence,
        guaranteed=guaranteed,
        policy=policy,
        route=origin.route if origin else session.options.route or RULES,
        rules=Choice(session.form.space, origin, below.origin) if origin else None,
        history=tuple(bounds.history),
        notes=tuple(dict.fromkeys(notes)),
        _sizes=next(
            (each.sizes for each in sorted(said, key=lambda each: _rank(session, each))), {}
        ),
        estimated=next((each.estimated for each in said if each.estimated), None),
        seconds=bounds.seconds,
        _form=session.form,
        _slopes=None if bounds.proven else prices.mean(),
        _advice=Advice(
            tuple(passage for each in said for passage in each.advice.passages),
            tuple(remedy for each in said for remedy in each.advice.remedies),
            cut_short=any(isinstance(reason, CutShort) for reason in why),
        ),
        _conflict=max(conflicts, key=lambda conflict: conflict.proven, default=None),
    )


class _Pricing:
    """Chooses among the methods' marginal values, and has only the chosen ones made."""

    def __init__(self, said: Sequence[Conclusion]) -> None:
        ranked = sorted(said, key=lambda each: -each.lower)
        self._offers = [(each, cache(each.prices)) for each in ranked if each.prices]

    def mean(self) -> Floats | None:
        """Those of the best bound."""
        return next((made().mean for each, made in self._offers if each.lower > -math.inf), None)

    def for_policy(self, origin: Origin) -> tuple[Evaluator | None, object]:
        """A policy keeps those of its own kind of method, as rules and as a guide."""
        staged = origin.route == SDDP
        for each, made in self._offers:
            if (each.tried is not None and each.tried.route == SDDP) == staged:
                return made().rules, made().guide
        return None, None


def _rank(session: Session, said: Conclusion) -> tuple[bool, bool]:
    """Puts first the method that solved any program, and among those the policy's."""
    origin = session.bounds.best[1].origin
    return not said.sizes, not (origin and said.tried and said.tried.route == origin.route)


def _status(
    session: Session, said: Sequence[Conclusion], reasons: Sequence[str]
) -> tuple[Status, Sequence[str]]:
    """The status, and the notes that say why the gap was not met."""
    bounds = session.bounds
    if bounds.proven:
        return bounds.proven, ()
    failure = next(filter(None, [*session.failures, *(each.failure for each in said)]), None)
    if failure and not (bounds.within(0.0) or session.met):
        if not bounds.has_policy and bounds.lower == -math.inf:
            raise SolverError(f"{failure} Try numbers of more like size, and smaller programs.")
        note = f"{failure} The bounds hold, but may be weaker than need be."
        warnings.warn(note, FoldwiseWarning, stacklevel=5)
        return "limit", (*reasons, note)
    if not bounds.has_policy and any(each.no_policy for each in said):
        return "no_policy", reasons
    if not bounds.has_policy:
        return "limit", reasons or ("No feasible policy was found.",)
    if not reasons and session.met and bounds.gap > max(session.options.tolerance, TOLERANCE):
        return "solved", (_ROUNDING,)
    return "limit" if reasons else "solved", reasons
