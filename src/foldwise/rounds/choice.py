"""The rules that a solve used, in a form that another solve accepts."""

import hashlib

from foldwise.canonical.space import Space
from foldwise.distributions.parts import Outcomes
from foldwise.errors import ModelError
from foldwise.partitions.rules import Rules


class Choice:
    """The value of `result.rules`. Pass it to `model.solve(rules=...)`.

    It fits any model with the same random values, stages and supports.
    """

    def __init__(self, space: Space, policy: Rules, lower: Rules | None) -> None:
        self._policy, self._lower, self._fingerprint = policy, lower, _fingerprint(space)

    def _check(self, space: Space) -> None:
        if _fingerprint(space) != self._fingerprint:
            raise ModelError(
                "These rules were chosen for other random values, stages or supports. "
                "Solve this model without rules=."
            )

    def __str__(self) -> str:
        rules = self._policy
        knots = [rules.spanning, *(cell.knots for cells in rules.cells for cell in cells)]
        bent = [(key, places) for own in knots for key, places in own.items() if places]
        counts = {
            "cell": len(rules.cells[-1]) if rules.is_split else 0,
            "fold": len({direction for direction, _ in bent if len(direction.entries) > 1}),
            "breakpoint": sum(len(places) for _, places in bent),
            "enumerated law": len(rules.enumerated),
        }
        parts = [f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n]
        return ", ".join(parts) or "affine"

    def __repr__(self) -> str:
        return f"<Rules: {self}>"


def _fingerprint(space: Space) -> bytes:
    digest = hashlib.sha256(repr(space.names).encode())
    for array in (space.level, space.source_of, space.low, space.high):
        digest.update(array.tobytes())
    for source in space.sources:
        if isinstance(source.distribution, Outcomes):
            digest.update(source.distribution.points.tobytes())
    return digest.digest()
