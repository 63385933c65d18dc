"""A stage's independent sources, in the form in which `simulation.draws` samples them."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Floats
from foldwise.decomposition.outcomes.product import Product
from foldwise.simulation.draws import Source


def sources_of(product: Product, stage: int = 0) -> list[Source]:
    """The sources of one stage, as the sampler takes them."""
    # A source that moves both costs and rows has each of its outcomes listed as a single point.
    return [
        Source(
            partition.distribution, stage, irregular=in_costs and partition.corners.shape[1] == 1
        )
        for partition, _, _, in_costs in product.factors
    ]


def stage_values(product: Product, values: Sequence[Floats], count: int) -> Floats:
    """A stage's random entries, from so many values of each of its sources."""
    xi = np.zeros((count, product.width))
    for factor, of_source in zip(product.factors, values, strict=True):
        xi[:, factor.places] = of_source[:, factor.used]
    return xi
