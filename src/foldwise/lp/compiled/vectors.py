"""Arithmetic on vectors whose lengths are a whole number of lanes."""

from math import inf

from foldwise.lp.compiled.primitives import (
    bits_less,
    greatest,
    kernel,
    larger,
    load,
    lowest_bit,
    sizes,
    spread,
    store,
    total,
)
from foldwise.lp.compiled.state import LANES, FloatPointer


@kernel
def padded(length: int) -> int:
    return (length + LANES - 1) & -LANES


@kernel
def fill(target: FloatPointer, value: float, length: int) -> None:
    for k in range(0, length, LANES):
        store(target, k, spread(value))


@kernel
def copy(target: FloatPointer, source: FloatPointer, length: int) -> None:
    for k in range(0, length, LANES):
        store(target, k, load(source, k))


@kernel
def add_multiple(target: FloatPointer, factor: float, source: FloatPointer, length: int) -> None:
    for k in range(0, length, LANES):
        store(target, k, load(target, k) + factor * load(source, k))


@kernel
def add_sizes(target: FloatPointer, factor: float, source: FloatPointer, length: int) -> None:
    for k in range(0, length, LANES):
        store(target, k, load(target, k) + sizes(factor * load(source, k)))


@kernel
def dot(one: FloatPointer, other: FloatPointer, length: int) -> float:
    sums = spread(0.0)
    for k in range(0, length, LANES):
        sums += load(one, k) * load(other, k)
    return total(sums)


@kernel
def dot_of_sizes(one: FloatPointer, other: FloatPointer, length: int) -> float:
    sums = spread(0.0)
    for k in range(0, length, LANES):
        sums += sizes(load(one, k) * load(other, k))
    return total(sums)


@kernel
def largest_size(vector: FloatPointer, length: int) -> float:
    largest = spread(0.0)
    for k in range(0, length, LANES):
        largest = larger(sizes(load(vector, k)), largest)
    return greatest(largest)


@kernel
def place_of_least(vector: FloatPointer, length: int) -> int:
    """The first place of the least entry. An entry that is no number may be taken for it."""
    negated = spread(-inf)
    for k in range(0, length, LANES):
        negated = larger(0.0 - load(vector, k), negated)
    least = -greatest(negated)
    for k in range(0, length, LANES):
        others = bits_less(least, load(vector, k))
        if others != (1 << LANES) - 1:
            return k + lowest_bit(~others)
    return 0
