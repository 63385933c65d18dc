"""The sources and levels that a direction depends on.

Entry `space.size + s` of a direction stands for the outcome number of source s.
"""

from foldwise.canonical.directions import Direction
from foldwise.canonical.space import Space


def sources_of(space: Space, direction: Direction) -> tuple[int, ...]:
    """The sources whose values a direction holds, in order."""
    size, owner = space.size, space.source_of
    return tuple(sorted({int(owner[e]) if e < size else e - size for e in direction.entries}))


def levels_of(space: Space, direction: Direction) -> set[int]:
    """The levels at which a direction's entries become known.

    An outcome number is known with the last entry of its source.
    """
    return {
        int(space.level[entry] if entry < space.size else space.spans[entry - space.size, 1])
        for entry in direction.entries
    }
