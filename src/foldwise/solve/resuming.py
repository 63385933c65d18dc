"""What any solve does with `resume=`: a policy for the very same model is the one to beat.

Each method goes on from its own training data. This file handles the policy and its bounds.
"""

import math
from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.errors import ModelError
from foldwise.policies.policy import Policy
from foldwise.policies.storage.container import Malformed
from foldwise.session.method import Conclusion
from foldwise.session.records import MarginalValues, Origin
from foldwise.session.request import EXTENSIVE, RULES, SDDP
from foldwise.session.resumed import SOLVE, TrainingData, owned_by
from foldwise.session.session import Session

_ROUTES = RULES, EXTENSIVE, SDDP
"""A saved policy names its route by its place here."""


def check_resume(policy: object, with_rules: bool) -> Policy:
    if not isinstance(policy, Policy):
        raise ModelError(
            f"resume= takes a policy, and not a {type(policy).__name__}. Give result.policy, or "
            "fw.load_policy(path) for a saved one."
        )
    if with_rules:
        raise ModelError("rules= repeats a solve, and resume= goes on from one. Give only one.")
    return policy


def solve_data(
    session: Session, model: Ints, origin: Origin, slopes: Floats | None
) -> TrainingData:
    """What `offer_resumed` needs to know of a policy. `model` is the model's fingerprint."""
    arrays = {
        "model": model,
        "origin": [_ROUTES.index(origin.route), origin.attained, origin.sampled],
        "rounding": session.bounds.allowances,
    }
    known = slopes is not None and not np.isnan(slopes).any()
    return owned_by(SOLVE, arrays | ({"slopes": slopes} if known else {}))


def offer_resumed(session: Session) -> Conclusion:
    """Offer the resumed policy with its bounds, if they hold for this model."""
    request, resumed = session.request, session.request.resumed
    if resumed is None:
        return Conclusion()
    if request.is_fixed or request.route not in (None, SDDP):
        session.notes.append("Only a search that may go stage by stage goes on from resume=.")
        return Conclusion()
    if not (resumed.has_data_of("sddp") or resumed.has_data_of("two_stage")):
        session.notes.append("The policy that was given as resume= has no cuts to go on from.")
    if not resumed.same_model:
        return Conclusion()
    try:
        saved = resumed.data_of(SOLVE)
        number, attained, sampled = saved.ints("origin", 3, end=len(_ROUTES)).tolist()
        rounding, zero = saved.floats("rounding", 2).tolist()
        size = session.model.plain.rows.size
        slopes = saved.floats("slopes", None)[:size] if "slopes" in saved.arrays else None
    except Malformed:
        return Conclusion()
    if request.route not in (None, _ROUTES[number]):
        return Conclusion()

    contents, bounds = resumed.contents, session.bounds
    origin = Origin(_ROUTES[number], None, "a resumed policy", bool(attained), bool(sampled))

    def as_minimisation(lower: float, upper: float) -> tuple[float, float]:
        return (lower, upper) if session.form.sign > 0 else (-upper, -lower)

    def policy(lower: float, upper: float) -> Policy:
        return Policy(replace(contents, lower=lower, upper=upper, sampled=None))

    lower, upper = as_minimisation(contents.lower, contents.upper)
    bounds.offer_lower(lower)
    # Beside a sampled policy, the guaranteed upper bound is that of another one, which is gone.
    if not sampled and upper < math.inf:
        bounds.offer_policy(upper, policy, origin, (rounding, zero))
        bounds.provisional = True
    if contents.sampled is not None and resumed.keeps_sampled_bounds(request.confidence):
        lower, upper = as_minimisation(contents.sampled.lower, contents.sampled.upper)
        bounds.offer_sampled(lower, upper, policy, origin)
    if slopes is None:
        return Conclusion()
    return Conclusion(lower=lower, marginal_values=lambda: MarginalValues(slopes))
