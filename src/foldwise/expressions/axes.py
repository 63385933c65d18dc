"""Operations along axes, as linear maps of a table's rows.

`places` is an array's row numbers in its own shape. NumPy rearranges it, and the rows follow.
"""

import math
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from scipy import sparse

from foldwise.arrays import Floats, Ints
from foldwise.errors import ModelError
from foldwise.expressions.inputs import Shape, check_entries, finite_array
from foldwise.expressions.table import Table, check_terms

_PLAIN_INDICES = {int, slice, np.int64}


class Matrix(NamedTuple):
    """The nonzeros of a matrix with `height` rows."""

    height: int
    row: Ints
    column: Ints
    value: Floats


@contextmanager
def explained(action: str, shape: Shape) -> Iterator[None]:
    """Turn NumPy's complaint about an axis or a shape into a `ModelError`."""
    try:
        yield
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise ModelError(
            f"Cannot {action} an expression of shape {shape}: {str(error).rstrip('.')}. "
            "Shapes and axes follow NumPy's rules."
        ) from None


def places_of(shape: Shape) -> Ints:
    return np.arange(math.prod(shape)).reshape(shape)


def common_shape(first: Shape, second: Shape) -> Shape | None:
    """The shape that two shapes broadcast to, if there is one."""
    width = max(len(first), len(second))
    padded = ((1,) * (width - len(shape)) + shape for shape in (first, second))
    pairs = list(zip(*padded, strict=True))
    if any(a != b and a != 1 and b != 1 for a, b in pairs):
        return None
    shape = tuple(b if a == 1 else a for a, b in pairs)
    check_entries(shape)
    return shape


def broadcast(table: Table, shape: Shape, wanted: Shape) -> Table:
    if table.size == math.prod(wanted):
        return table
    return table.take(np.broadcast_to(places_of(shape), wanted).ravel())


def indexed(places: Ints, key: Any) -> Ints:
    """`places[key]`, unless index arrays broadcast to something huge."""
    parts = key if isinstance(key, tuple) else (key,)
    if _PLAIN_INDICES.issuperset(map(type, parts)):
        return places[key]
    fancy = {
        number: array
        for number, part in enumerate(parts)
        if (array := np.asarray(part)).ndim and array.dtype.kind in "iu"
    }
    if fancy:
        first = tuple(fancy[n].flat[:1] if n in fancy else part for n, part in enumerate(parts))
        outer = np.broadcast_shapes(*(array.shape for array in fancy.values()))
        check_entries((*outer, places[first].size), "A selection")
    return places[key]


def summed(table: Table, shape: Shape, axis: Any, keepdims: bool) -> tuple[Table, Shape]:
    with explained("sum", shape):
        axes = range(len(shape)) if axis is None else normalize_axis_tuple(axis, len(shape))
    kept = tuple(1 if number in axes else length for number, length in enumerate(shape))
    target = np.broadcast_to(places_of(kept), shape).ravel()[table.row]
    dropped = tuple(length for number, length in enumerate(shape) if number not in axes)
    total = Table.merged(math.prod(kept), target, table.key, table.value)
    return total, kept if keepdims else dropped


def accumulated(table: Table, shape: Shape, axis: Any) -> tuple[Table, Shape]:
    if axis is None or not shape:
        shape = (table.size,)
    with explained("accumulate", shape):
        axis = normalize_axis_index(0 if axis is None else axis, len(shape))
    if not table.size:
        return table, shape
    length = shape[axis]
    check_terms(table.size * (length + 1) // 2)
    row, column = np.tril_indices(length)
    return along(Matrix(length, row, column, np.ones(len(row))), table, shape, axis)


def along(matrix: Matrix, table: Table, shape: Shape, axis: int) -> tuple[Table, Shape]:
    """The matrix applied to every line along an axis."""
    result = (*shape[:axis], matrix.height, *shape[axis + 1 :])
    check_entries(result)
    before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    check_terms(before * len(matrix.value) * after)
    outer, inner = np.arange(before)[:, None, None], np.arange(after)
    source = (outer * shape[axis] + matrix.column[:, None]) * after + inner
    target = (outer * matrix.height + matrix.row[:, None]) * after + inner
    weight = np.broadcast_to(matrix.value[:, None], source.shape)
    return table.mapped(math.prod(result), target.ravel(), source.ravel(), weight.ravel()), result


def matrix_product(data: Any, table: Table, shape: Shape, data_first: bool) -> tuple[Table, Shape]:
    """`data @ rows` or `rows @ data`, for a dense or sparse vector or matrix."""
    check_inner(*((data.shape, shape) if data_first else (shape, data.shape)))
    vector = data.ndim == 1
    data = data.reshape((1, data.shape[0])) if vector else data if data_first else data.T
    if sparse.issparse(data):
        data = data.tocoo()
        row, column = data.row.astype(np.int64), data.col.astype(np.int64)
        value = finite_array(data.data, "A stored value of the sparse matrix")
    else:
        row, column = data.nonzero()
        value = data[row, column]
    axis = max(len(shape) - 2, 0) if data_first else len(shape) - 1
    table, shape = along(Matrix(data.shape[0], row, column, value), table, shape, axis)
    return table, shape[:axis] + shape[axis + 1 :] if vector else shape


def check_inner(left: Shape, right: Shape) -> None:
    """Refuse shapes that `@` does not take."""
    if not left or not right:
        raise ModelError(f"@ takes no scalar, and the shapes are {left} and {right}. Use *.")
    if left[-1] != right[max(len(right) - 2, 0)]:
        raise ModelError(
            f"The shapes {left} and {right} do not match for @: the left one's last axis must be "
            "as long as the right one's rows are many. Transpose or reshape one of them."
        )


def index_text(key: Any) -> str:
    return ", ".join(map(reprlib.repr, key if isinstance(key, tuple) else (key,)))
