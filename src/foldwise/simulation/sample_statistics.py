"""What a sample says of a mean, and of the mean of a tail."""

import math

import numpy as np

from foldwise.arrays import Floats


def mean_interval(
    mean: float, std: float, count: int, confidence: float = 0.95
) -> tuple[float, float]:
    """Student's two-sided interval, from the mean and standard deviation of independent values.

    >>> [round(end, 3) for end in mean_interval(10.0, 2.0, 4)], mean_interval(10.0, math.nan, 1)
    ([6.818, 13.182], (-inf, inf))
    """
    # scipy.stats has this too, but takes several times as long to import.
    from scipy.special import stdtrit

    if count < 2:
        return -math.inf, math.inf
    half = float(stdtrit(count - 1, (1 + confidence) / 2)) * std / math.sqrt(count)
    return mean - half, mean + half


def cvar_terms(values: Floats, level: float) -> Floats:
    """`t + max(values - t, 0) / (1 - level)`, where t is the quantile at `level`.

    Their mean is the sample's CVaR, the mean of its highest `1 - level` share.

    >>> float(cvar_terms(np.array([4.0, 1.0, 2.0, 3.0]), 0.5).mean())
    3.5
    """
    threshold = np.quantile(values, level, method="inverted_cdf")
    return threshold + np.maximum(values - threshold, 0) / (1 - level)
