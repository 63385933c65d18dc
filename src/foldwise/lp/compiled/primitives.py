"""What the kernels need beyond Numba's own language: structures, pointers and SIMD values.

The kernels use no arrays, allocate nothing and raise nothing. So their machine code needs nothing
from Numba when it runs. Their vectors are too short for a compiler's own vectorised loops to pay,
so they work on `Lanes` explicitly. LLVM maps those to whatever registers the processor has.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from foldwise.lp.compiled.state import LANES, FloatPointer, IntPointer

Lanes: TypeAlias = Any
"""`LANES` floats. They have + - * /, and a plain float beside them counts for every lane."""

kernel: Callable[[Callable[..., Any]], Any] = njit(
    error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


class _Structure(types.Record):
    """A record that may hold pointers. NumPy has no type for those, so to it this is just bytes."""

    @property
    def dtype(self) -> Any:
        return np.dtype((np.void, self.size))


register_model(_Structure)(models.RecordModel)


def record_type(structure: Any) -> Any:
    """The Numba type of a reference to one of the structures in `state`."""
    kinds = {
        int: types.int64,
        float: types.float64,
        FloatPointer: types.CPointer(types.float64),
        IntPointer: types.CPointer(types.int64),
    }
    fields = []
    for name, kind in structure.__annotations__.items():
        field_type = kinds[kind] if kind in kinds else record_type(kind)
        fields.append((name, {"type": field_type, "offset": getattr(structure, name).offset}))
    return _Structure(fields, ctypes.sizeof(structure), aligned=True)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _as_lanes(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffled(builder, first, [0] * LANES)


def _on_lanes(result: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and the code generator of an operation on lanes or floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_as_lanes(builder, value) for value in values))

    return result(*(kind if kind == _LANES else types.float64 for kind in kinds)), generate


def _lanes_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _folded(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """All the lanes combined, half against half."""
    half = LANES // 2
    while half:
        vector = combine(vector, _shuffled(builder, vector, [k ^ half for k in range(LANES)]))
        half //= 2
    return builder.extract_element(vector, _INDEX(0))


@intrinsic
def at(typing: Any, pointer: Any, index: Any) -> Any:
    """The pointer to `pointer[index]`."""
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(
        args[0], [args[1]]
    )


@intrinsic
def as_ints(typing: Any, pointer: Any) -> Any:
    """The same memory, read as integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64).as_pointer())

    return types.CPointer(types.int64)(pointer), generate


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """The lanes that begin at `pointer[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_lanes_at(builder, *values), align=8)

    return _LANES(pointer, types.int64), generate


@intrinsic
def store(typing: Any, pointer: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _lanes_at(builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(pointer, types.int64, lanes), generate


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One float in every lane."""
    return _on_lanes(_LANES, lambda builder, vector: vector, value)


@intrinsic
def sizes(typing: Any, lanes: Any) -> Any:
    """The absolute values."""

    def emit(builder: Any, vector: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])

    return _on_lanes(_LANES, emit, lanes)


@intrinsic
def square_root(typing: Any, value: Any) -> Any:
    """As an instruction. Numba's own would call the C library."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(
            builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()]), values
        )

    return types.float64(types.float64), generate


@intrinsic
def larger(typing: Any, one: Any, other: Any) -> Any:
    return _on_lanes(_LANES, _larger, one, other)


@intrinsic
def where_less(typing: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    """As `numpy.where(one < other, then, otherwise)`."""

    def emit(builder: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _on_lanes(_LANES, emit, one, other, then, otherwise)


@intrinsic
def bits_less(typing: Any, one: Any, other: Any) -> Any:
    """An integer whose bit k is set if `one < other` in lane k."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return _on_lanes(types.int64, emit, one, other)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The number of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    return _on_lanes(types.float64, lambda build, vector: _folded(build, vector, build.fadd), lanes)


@intrinsic
def greatest(typing: Any, lanes: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        return _folded(builder, vector, lambda one, other: _larger(builder, one, other))

    return _on_lanes(types.float64, emit, lanes)


def _define_operator(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        # The flag lets a product and a sum become one instruction. Nothing is ever reordered.
        return getattr(builder, instruction)(left, right, flags=["contract"])

    @intrinsic
    def apply(typing: Any, one: Any, other: Any) -> Any:
        return _on_lanes(_LANES, emit, one, other)

    def applied(one: Any, other: Any) -> Any:
        return apply(one, other)

    def choose(one: Any, other: Any) -> Any:
        return applied if _LANES in (one, other) else None

    for each in operators:
        overload(each)(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul)
_define_operator("fdiv", operator.truediv)
