"""One vector register of float32 as a Numba type.

The search is a few small matrix products whose sums must stay in registers, which the automatic
vectoriser does not arrange. LLVM maps this type to AVX-512, AVX2 or NEON alike. Complex numbers
lie in it as they do in memory: real and imaginary parts in turn.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: For annotations: the type exists only inside kernels.
Lanes: TypeAlias = Any

WIDTH = 16 if binding.get_host_cpu_features().get("avx512f") else 8
#: Complex numbers in one register.
PAIRS = WIDTH // 2

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_VECTOR, _BYTES = ir.VectorType(_FLOAT, WIDTH), ir.VectorType(ir.IntType(8), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, single, single, [0] * WIDTH)


def _operation(emit: Callable[..., Any], result: Any = _LANES) -> Any:
    """A function of one or two registers; a number stands for a register full of it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        typed = zip(values, signature.args, strict=True)
        vector = emit(builder, *(_as_vector(context, builder, *pair) for pair in typed))
        return context.make_tuple(builder, result, vector) if result != _LANES else vector

    def unary(_: Any, a: Any) -> Any:
        return result(a), generate

    def binary(_: Any, a: Any, b: Any) -> Any:
        return result(a, b), generate

    return intrinsic(unary if emit.__code__.co_argcount == 2 else binary)


def _call(builder: Any, name: str, value: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, [value])


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> list[Any]:
    """Halve the register until one even and one odd lane are left."""
    while (half := value.type.count // 2) > 1:
        low = _shuffle(builder, value, value, list(range(half)))
        value = combine(low, _shuffle(builder, value, value, list(range(half, 2 * half))))
    return [builder.extract_element(value, _INDEX(lane)) for lane in (0, 1)]


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _constant(values: list[float]) -> Any:
    return ir.Constant(_VECTOR, values)


_TWO_FLOATS = types.UniTuple(types.float32, 2)
_FUSED = ("contract",)

splat = _operation(lambda builder, a: a)
maximum = _operation(_larger)
minimum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
magnitude = _operation(lambda builder, a: _call(builder, "fabs", a))
root = _operation(lambda builder, a: _call(builder, "sqrt", a))
nearest_whole = _operation(lambda builder, a: _call(builder, "rint", a))
#: 1 where a < b, else 0.
less = _operation(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _VECTOR))
#: Even lanes from a, odd lanes from b.
alternate = _operation(
    lambda builder, a, b: _shuffle(builder, a, b, [n + n % 2 * WIDTH for n in range(WIDTH)])
)
#: Exchange real and imaginary parts.
swap = _operation(lambda builder, a: _shuffle(builder, a, a, [n ^ 1 for n in range(WIDTH)]))
#: The sums of neighbouring complex numbers, first those of a and then those of b.
add_neighbours = _operation(
    lambda builder, a, b: builder.fadd(
        *(_shuffle(builder, a, b, [2 * n - n % 2 + skip for n in range(WIDTH)]) for skip in (0, 2))
    )
)
#: 0, a, 2a, …
ramp = _operation(
    lambda builder, a: builder.fmul(a, _constant([float(n) for n in range(WIDTH)]), flags=_FUSED)
)
#: 0, 0, a, a, 2a, 2a, …
pair_ramp = _operation(
    lambda builder, a: builder.fmul(
        a, _constant([float(n // 2) for n in range(WIDTH)]), flags=_FUSED
    )
)
#: The sum of the even lanes, and that of the odd ones.
sums = _operation(lambda builder, a: _fold(builder, a, builder.fadd), _TWO_FLOATS)
#: The same for products, in double precision.
wide_products = _operation(
    lambda builder, a: _fold(
        builder, builder.fpext(a, ir.VectorType(ir.DoubleType(), WIDTH)), builder.fmul
    ),
    types.UniTuple(types.float64, 2),
)
#: The largest even lane, and the largest odd one.
maxima = _operation(
    lambda builder, a: _fold(builder, a, lambda x, y: _larger(builder, x, y)), _TWO_FLOATS
)


def _define(python_operator: Any, instruction: str) -> None:
    """As one instruction. An ``overload`` would be compiled anew for each mix of types."""

    def result(a: Any, b: Any) -> Any:
        return _LANES if _LANES in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        typed = zip(values, signature.args, strict=True)
        vectors = [_as_vector(context, builder, *pair) for pair in typed]
        return getattr(builder, instruction)(*vectors, flags=_FUSED)

    type_callable(python_operator)(lambda _: result)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Any), (types.Any, _LanesType)):
        lower_builtin(python_operator, *pair)(generate)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any = _VECTOR) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), kind.as_pointer())


def _is_packed(array: Any) -> bool:
    return array.layout == "C" and array.dtype in (types.float32, types.complex64)


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_VECTOR)

    def from_bytes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, _BYTES)
        return builder.uitofp(builder.load(address, align=1, typ=_BYTES), _VECTOR)

    if array.layout == "C" and array.dtype == types.uint8:
        return _LANES(array, types.intp), from_bytes
    return (_LANES(array, types.intp), generate) if _is_packed(array) else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _LANES), generate) if _is_packed(array) else None


#: load(array, index) and store(array, index, lanes) take a flat index and check no bounds.
load = intrinsic(_load)
store = intrinsic(_store)
