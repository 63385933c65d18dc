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


def upper_limit(values: Floats, risk: float, exposure: float = 0.0) -> float:
    """A number that the mean of these independent values exceeds with probability about `risk`.

    It is Student's limit, raised if the values are skewed. `exposure` is how far above the mean a
    rare value may lie, and the limit allows for such values whether or not the sample has any.

    >>> even, skewed = np.tile([0.0, 2.0], 50), np.tile([0.0] * 9 + [10.0], 10)
    >>> round(upper_limit(even, 0.025), 3), round(upper_limit(skewed, 0.025), 3)
    (1.199, 1.771)

    With no event in 1,000 draws, this is the "rule of three":

    >>> round(upper_limit(np.zeros(1000), 0.05, exposure=1.0), 4)
    0.003
    """
    limit = _skewed_student_limit(values, risk)
    if not math.isfinite(exposure):
        return math.inf
    if exposure > 0:
        limit = max(limit, _dirichlet_limit(np.append(values, values.mean() + exposure), risk))
    return limit


def large_sample_limit(values: Floats, risk: float, exposure: float = 0.0) -> float:
    """The same for hundreds of values. It allows for one more that is higher than any seen.

    That one lies twice as far above the mean as the highest, or by `exposure` if that is more. With
    a heavy tail the next record is that much larger, and with a light one it costs little. Hall's
    correction misses more often on so many values, and a single outlier can inflate it several
    times over.

    >>> round(large_sample_limit(np.tile([0.0] * 9 + [10.0], 30), 0.025), 2)
    1.44
    """
    mean = float(values.mean())
    unseen = mean + max(2 * (float(values.max()) - mean), exposure)
    return _dirichlet_limit(np.append(values, unseen), risk)


def _dirichlet_limit(values: Floats, risk: float) -> float:
    """A high quantile of the values' mean under uniformly random weights that sum to 1.

    For a sample with its greatest possible value added, this is Gaffke's limit, which on values of
    0 and 1 is that of Clopper and Pearson. The quantile comes from a gamma law with the same first
    three moments.
    """
    from scipy.special import gammainccinv

    count, mean, std = len(values), float(values.mean()), float(values.std())
    if not std > 0:
        return mean
    skewness = 2 * float((((values - mean) / std) ** 3).mean()) * math.sqrt(count + 1) / (count + 2)
    shape = 4 / max(skewness, 1e-3) ** 2
    deviations = (float(gammainccinv(shape, risk)) - shape) / math.sqrt(shape)
    return mean + deviations * std / math.sqrt(count + 1)


def _skewed_student_limit(values: Floats, risk: float) -> float:
    """Student's limit, or where it is higher the one by Hall's transformation (1992)."""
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


def risk_of_evaluation(confidence: float, number: int) -> float:
    """The chance of a miss that evaluation 1, 2, ... may take. In all they take 1 - confidence.

    >>> round(sum(risk_of_evaluation(0.95, n) for n in range(1, 10_000)), 4)
    0.05
    """
    return (1 - confidence) / (number * (number + 1))
