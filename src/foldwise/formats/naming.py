"""Names for the parts of a model that a file does not name, or names twice."""

from collections.abc import Container


def unused_name(name: str, taken: Container[str]) -> str:
    """The name, with a number after it if it is taken.

    >>> unused_name("price", ["price", "demand"])
    'price#2'
    """
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}#{number}"
    return candidate
