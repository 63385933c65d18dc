"""Numbers as a report shows them."""

import math
from collections.abc import Iterable

import numpy as np

from foldwise.arrays import Floats

_NOISE, _MOST_NOISE = 1e-6, 1e-4
"""A value is the solver's noise if it is below this share of the largest, and below this size."""


def figure(value: float, digits: int = 7) -> str:
    """So many significant digits, or all those of a whole number, with thousands separators.

    >>> figure(20508788.4), figure(1234.5), figure(-0.00012345678, 3), figure(math.inf)
    ('20,508,788', '1,234.5', '-0.000123', 'none')
    """
    if not math.isfinite(value):
        return "none"
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def noise_level(arrays: Iterable[Floats | float]) -> float:
    """The size below which a value among these counts as 0."""
    largest = max((np.nanmax(np.abs(array), initial=0.0) for array in arrays), default=0.0)
    return min(_NOISE * float(largest), _MOST_NOISE)
