"""The settings that a solve ended with, in a form that another solve accepts."""

import hashlib
from typing import TypeVar

from foldwise.canonical.space import Space
from foldwise.distributions.markov import chain_of
from foldwise.distributions.parts import Outcomes
from foldwise.errors import ModelError
from foldwise.session.records import Origin

_Setting = TypeVar("_Setting")
MISFIT = (
    "These rules were chosen for other random values, stages or supports. "
    "Solve this model without rules=."
)


class Choice:
    """The value of `result.rules`. Pass it to `model.solve(rules=...)`.

    It fits any model with the same random values, stages and supports.
    """

    def __init__(self, space: Space, policy: Origin, lower: Origin | None) -> None:
        self._policy, self._lower, self._fingerprint = policy, lower, _fingerprint(space)

    def _check(self, space: Space) -> None:
        if _fingerprint(space) != self._fingerprint:
            raise ModelError(MISFIT)

    def _has(self, route: str) -> bool:
        """Whether either bound came by this route."""
        return any(origin and origin.route == route for origin in (self._policy, self._lower))

    @property
    def _sampled(self) -> bool:
        """Whether either bound rests on samples."""
        return any(origin and origin.sampled for origin in (self._policy, self._lower))

    @property
    def _was_resumed(self) -> bool:
        """Whether the policy is one that the solve was given, and did not improve on."""
        return self._policy.setting is None

    @property
    def _is_first_bound(self) -> bool:
        """Whether the policy's setting only gave a quick first bound."""
        return self._policy.first_bound

    def _settings(self, kind: type[_Setting]) -> tuple[_Setting | None, _Setting | None]:
        """The settings behind the policy and behind the other bound. Each is None unless it is an
        instance of `kind`, so a method gets only the settings that it made."""
        policy, lower = (origin and origin.setting for origin in (self._policy, self._lower))
        return (
            policy if isinstance(policy, kind) else None,
            lower if isinstance(lower, kind) else None,
        )

    def __str__(self) -> str:
        return self._policy.text

    def __repr__(self) -> str:
        return f"<Rules: {self}>"


def _fingerprint(space: Space) -> bytes:
    """A digest of what rules rely on: the random values' names, levels and supports. Probabilities
    are left out, since they may change."""
    digest = hashlib.sha256(repr(space.names).encode())
    for array in (space.level, space.source_of, space.low, space.high):
        digest.update(array.tobytes())
    for source in space.sources:
        if (chain := chain_of(source.distribution)) is not None:
            for states, transition in zip(chain.states, chain.transitions, strict=True):
                digest.update(states.tobytes() + (transition > 0).tobytes())
        elif isinstance(source.distribution, Outcomes):
            digest.update(source.distribution.points.tobytes())
    return digest.digest()
