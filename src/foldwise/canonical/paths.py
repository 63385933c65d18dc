"""Listing the paths of Markov chains, for the methods that grow a scenario tree."""

import math
from dataclasses import replace

from foldwise.canonical.form import Form
from foldwise.canonical.space import Space
from foldwise.distributions.markov import Markov
from foldwise.errors import UnsupportedError
from foldwise.size_limits import limits


def with_paths_listed(form: Form, most: float = math.inf) -> Form:
    """The same model, in which each Markov chain has become a finite distribution over its paths,
    if those fit the size limits and number at most `most`."""
    sources = tuple(
        replace(source, distribution=part.paths())
        if isinstance(part := source.distribution, Markov) and part.count <= min(most, _room(part))
        else source
        for source in form.space.sources
    )
    if sources == form.space.sources:
        return form
    return replace(form, space=replace(form.space, sources=sources))


def unlisted(space: Space) -> dict[int, Markov]:
    """The Markov chains that have too many paths to be listed, by source. No tree can hold them."""
    parts = enumerate(source.distribution for source in space.sources)
    return {number: part for number, part in parts if isinstance(part, Markov)}


def require_listed(space: Space) -> None:
    """Raise `UnsupportedError` if there is such a chain."""
    for number, part in unlisted(space).items():
        name = space.names.owner(int(space.sources[number].entries[0])).name
        raise UnsupportedError(
            f'The Markov chain "{name}" has {part.count:.3g} paths, which is too many for decision '
            "rules and the extensive form. Use fewer stages or states, or let it be solved stage "
            "by stage."
        )


def _room(chain: Markov) -> float:
    """The most paths of this chain that the size limits allow."""
    return min(limits.get("scenarios"), limits.get("entries") / int(chain.first[-1]))
