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


def upper_limit(values: Floats, risk: float) -> float:
    """A number that the mean of these independent values exceeds with probability about `risk`.

    Values with a long upper tail make Student's limit too low. Hall's transformation (1992)
    corrects for the sample's skewness, and is used where it gives the higher limit.

    >>> even, skewed = np.tile([0.0, 2.0], 50), np.tile([0.0] * 9 + [10.0], 10)
    >>> round(upper_limit(even, 0.025), 3), round(upper_limit(skewed, 0.025), 3)
    (1.199, 1.771)
    """
    count, mean = len(values), float(values.mean())
    std = float(values.std(ddof=1)) if count > 1 else math.nan
    plain = mean_interval(mean, std, count, 1 - 2 * risk)[1]
    if not 0 < std < math.inf:
        return plain
    error = std / math.sqrt(count)
    bend, t = (
        float((((values - mean) / std) ** 3).mean()) / (6 * math.sqrt(count)),
        (plain - mean) / error,
    )
    if bend < 1e-9:
        return plain
    return max(plain, mean - error * (float(np.cbrt(1 - 6 * bend * (t + bend))) - 1) / (2 * bend))


def risk_of_look(confidence: float, look: int) -> float:
    """The chance of a miss that look 1, 2, and so on may take. Together they take 1 - confidence.

    >>> round(sum(risk_of_look(0.95, look) for look in range(1, 10_000)), 4)
    0.05
    """
    return (1 - confidence) / (look * (look + 1))
