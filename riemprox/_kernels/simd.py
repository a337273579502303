"""Explicit SIMD vectors for numba, so that a block of accumulators stays in registers.

LLVM's own vectorizer gives up on loops that write several rows of one array.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


def _register_bytes() -> int:
    try:
        wide = config.CPU_NAME is None and binding.get_host_cpu_features().get("avx512f")
    except RuntimeError:  # some platforms do not report their features
        wide = False
    return 64 if wide else 32


_BYTES = _register_bytes()


class Vector(types.Type):
    """One register of float32 or float64."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 8 * _BYTES // dtype.bitwidth
        self.suffix = f"v{self.lanes}f{dtype.bitwidth}"
        super().__init__(f"Vector({self.suffix})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _item(context: Any, builder: Any, array_type: Any, arguments: Any) -> Any:
    array = context.make_array(array_type)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, array_type, array, arguments[1:3])


def _address(context: Any, builder: Any, array_type: Any, arguments: Any) -> Any:
    item = _item(context, builder, array_type, arguments)
    return builder.bitcast(item, context.get_value_type(Vector(array_type.dtype)).as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, **flags)


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """How many of the array's entries fit in a vector."""
    count = Vector(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """The vector that starts at `array[row, column]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, array, arguments), align=1, typ=vector)

    return Vector(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """Write a vector, starting at `array[row, column]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, array, arguments), align=1)

    return types.void(array, types.intp, types.intp, vector), generate


@intrinsic
def prefetch(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Ask for `array[row, column]` to be brought into the second-level cache. Any address is safe.

    It does nothing with narrow vectors, where the extra instructions cost more than they save.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _BYTES == 64:
            address = builder.bitcast(_item(context, builder, array, arguments), ir.IntType(8).as_pointer())
            read, second_level, data = (ir.IntType(32)(flag) for flag in (0, 2, 1))
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, read, second_level, data])

    return types.void(array, types.intp, types.intp), generate


@intrinsic
def zeros(typing: Any, array: Any) -> Any:
    """A vector of zeros in the array's precision."""
    return Vector(array.dtype)(array), lambda context, _, signature, __: context.get_constant_null(
        signature.return_type
    )


@intrinsic
def splat(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """A vector with `array[row, column]` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        value = builder.load(_item(context, builder, array, arguments), typ=vector.element)
        first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))

    return Vector(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.{a.suffix}", arguments[0].type, arguments)

    return a(a, b, c), generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = arguments[0].type.element
        name = f"llvm.vector.reduce.fadd.{vector.suffix}"
        return _call(builder, name, element, [element(0.0), arguments[0]], fastmath=("fast",))

    return vector.dtype(vector), generate
