"""The LLVM code of the operations in `lanes`, as vector types that compile for any processor."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from raytrace_vf.compiling.lanes import LANES

_I32 = ir.IntType(32)
# What an intrinsic's definition returns: a signature, and the function that emits its code.
Lowering = tuple[Any, Callable[..., Any]]


class _Lanes(types.Type):
    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"Lanes({scalar})")


_FLOATS, _INTS, _FLAGS = _Lanes(types.float32), _Lanes(types.uint32), _Lanes(types.boolean)
_VECTOR = {
    _FLOATS: ir.VectorType(ir.FloatType(), LANES),
    _INTS: ir.VectorType(_I32, LANES),
    _FLAGS: ir.VectorType(ir.IntType(1), LANES),
}
# An intrinsic is called without its first parameter, which no annotation can say.
intrinsic: Callable[[Callable[..., Lowering]], Any] = extending.intrinsic


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _VECTOR[lanes])


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(_VECTOR[_INTS], picks))


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    if isinstance(given, _Lanes):
        return value
    scalar = context.cast(builder, value, given, lanes.scalar)
    first = builder.insert_element(ir.Constant(_VECTOR[lanes], ir.Undefined), scalar, _I32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _lanes_of(*operands: Any) -> Any:
    return next((operand for operand in operands if isinstance(operand, _Lanes)), None)


def _lanewise(operands: tuple[Any, ...], build: Callable[..., Any], result: Any = None) -> Lowering:
    """Lower an operation as ``build(builder, *vectors)``, with scalar operands broadcast."""
    lanes = _lanes_of(*operands)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_spread(context, builder, *pair, lanes) for pair in pairs))

    return (result or lanes)(*operands), emit


def _define_operator(function: Any, build: Callable[..., Any], result: Any = None) -> None:
    class Template(templates.AbstractTemplate):
        def generic(self, operands: Any, _: Any) -> Any:
            return _lanewise(operands, build, result)[0] if _lanes_of(*operands) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(signature.args, build, result)[1](context, builder, signature, values)

    templates.infer_global(function)(Template)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *operands)(emit)


def _is_float(vector: Any) -> bool:
    return bool(vector.type == _VECTOR[_FLOATS])


def _arithmetic(for_floats: str, for_ints: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, for_floats if _is_float(a) else for_ints)(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.fcmp_ordered if _is_float(a) else builder.icmp_signed)(
        symbol, a, b
    )


_define_operator(operator.add, _arithmetic("fadd", "add"))
_define_operator(operator.sub, _arithmetic("fsub", "sub"))
_define_operator(operator.mul, _arithmetic("fmul", "mul"))
_define_operator(operator.truediv, _arithmetic("fdiv", "udiv"))
_define_operator(operator.and_, ir.IRBuilder.and_)
_define_operator(operator.or_, ir.IRBuilder.or_)
_define_operator(operator.xor, ir.IRBuilder.xor)
_define_operator(operator.rshift, ir.IRBuilder.lshr)
_define_operator(operator.lt, _comparison("<"), _FLAGS)
_define_operator(operator.le, _comparison("<="), _FLAGS)
_define_operator(operator.gt, _comparison(">"), _FLAGS)
_define_operator(operator.ge, _comparison(">="), _FLAGS)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_comparison("<")(builder, a, b), a, b)


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Lowering:
    return _lanewise((left, right), _smaller)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Lowering:
    return _lanewise(
        (left, right), lambda builder, a, b: builder.select(_comparison(">")(builder, a, b), a, b)
    )


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *vectors: _call(builder, f"llvm.{name}", vectors[0].type, *vectors)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Lowering:
    return _lanewise((a, b, c), _llvm("fma.v8f32"))


@intrinsic
def sqrt(_: Any, vector: Any) -> Lowering:
    if isinstance(vector, _Lanes):
        return _lanewise((vector,), _llvm("sqrt.v8f32"))
    kind = types.float32 if vector == types.float32 else types.float64
    return kind(kind), lambda _, builder, __, values: _llvm(f"sqrt.f{kind.bitwidth}")(
        builder, *values
    )


@intrinsic
def absolute(_: Any, vector: Any) -> Lowering:
    return _lanewise((vector,), _llvm("fabs.v8f32"))


@intrinsic
def negative(_: Any, vector: Any) -> Lowering:
    return _lanewise((vector,), ir.IRBuilder.fneg)


@intrinsic
def reverse_bits(_: Any, vector: Any) -> Lowering:
    return _lanewise((vector,), _llvm("bitreverse.v8i32"))


@intrinsic
def to_floats(_: Any, vector: Any) -> Lowering:
    return _lanewise((vector,), lambda builder, a: builder.sitofp(a, _VECTOR[_FLOATS]), _FLOATS)


@intrinsic
def to_ints(_: Any, vector: Any) -> Lowering:
    return _lanewise((vector,), lambda builder, a: builder.fptosi(a, _VECTOR[_INTS]), _INTS)


@intrinsic
def float_bits(_: Any, vector: Any) -> Lowering:
    return _lanewise((vector,), lambda builder, a: builder.bitcast(a, _VECTOR[_INTS]), _INTS)


@intrinsic
def bits_to_floats(_: Any, vector: Any) -> Lowering:
    return _lanewise((vector,), lambda builder, a: builder.bitcast(a, _VECTOR[_FLOATS]), _FLOATS)


@intrinsic
def lane_numbers(_: Any) -> Lowering:
    return _INTS(), lambda *_: ir.Constant(_VECTOR[_INTS], list(range(LANES)))


@intrinsic
def bitmask(_: Any, flags: Any) -> Lowering:
    def build(builder: Any, vector: Any) -> Any:
        return builder.zext(builder.bitcast(vector, ir.IntType(LANES)), ir.IntType(64))

    return _lanewise((flags,), build, types.int64)


@intrinsic
def least(_: Any, vector: Any) -> Lowering:
    def build(builder: Any, values: Any) -> Any:
        for step in (4, 2, 1):
            swapped = _shuffle(builder, values, values, [lane ^ step for lane in range(LANES)])
            values = _smaller(builder, values, swapped)
        return values

    return _lanewise((vector,), build)


@intrinsic
def broadcast(_: Any, scalar: Any) -> Lowering:
    lanes = _FLOATS if isinstance(scalar, types.Float) else _INTS
    return lanes(scalar), lambda context, builder, _, values: _spread(
        context, builder, values[0], scalar, lanes
    )


@intrinsic
def select(_: Any, flags: Any, chosen: Any, otherwise: Any) -> Lowering:
    lanes = _lanes_of(chosen, otherwise) or (_FLOATS if isinstance(chosen, types.Float) else _INTS)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(
            values[0],
            _spread(context, builder, values[1], chosen, lanes),
            _spread(context, builder, values[2], otherwise, lanes),
        )

    return lanes(flags, chosen, otherwise), emit


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Lowering:
    return vector.scalar(
        vector, types.intp
    ), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def permute(_: Any, vector: Any, picks: Any) -> Lowering:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        source, indices = values
        if "+avx2" in context.codegen().magic_tuple()[2]:
            name = "llvm.x86.avx2.permps" if _is_float(source) else "llvm.x86.avx2.permd"
            return _call(builder, name, source.type, source, indices)
        result = source
        for target in map(_I32, range(LANES)):
            picked = builder.extract_element(source, builder.extract_element(indices, target))
            result = builder.insert_element(result, picked, target)
        return result

    return vector(vector, picks), emit


@intrinsic
def pointer(_: Any, array: Any) -> Lowering:
    return (
        types.CPointer(array.dtype)(array),
        lambda context, builder, _, values: (
            context.make_array(array)(context, builder, values[0]).data
        ),
    )


@intrinsic
def pointer_at(_: Any, address: Any, like: Any) -> Lowering:
    kind = types.CPointer(like.dtype)
    return kind(types.int64, like), lambda context, builder, _, values: builder.inttoptr(
        values[0], context.get_value_type(kind)
    )


@intrinsic
def advanced(_: Any, base: Any, count: Any) -> Lowering:
    return base(base, types.intp), lambda _, builder, __, values: builder.gep(values[0], values[1:])


def _vector_address(builder: Any, base: Any, start: Any, element: Any) -> Any:
    return builder.bitcast(builder.gep(base, [start]), ir.VectorType(element, LANES).as_pointer())


@intrinsic
def load(_: Any, base: Any, start: Any) -> Lowering:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _vector_address(builder, values[0], values[1], context.get_data_type(base.dtype))
        vector = builder.load(address, align=1)
        return builder.zext(vector, _VECTOR[_INTS]) if base.dtype == types.uint8 else vector

    return (_FLOATS if base.dtype == types.float32 else _INTS)(base, types.intp), emit


@intrinsic
def store(_: Any, base: Any, start: Any, vector: Any) -> Lowering:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _vector_address(builder, values[0], values[1], values[2].type.element)
        builder.store(values[2], address, align=4)
        return context.get_dummy_value()

    return types.none(base, types.intp, vector), emit


@intrinsic
def load_columns(_: Any, base: Any, starts: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = []
        for row in range(LANES):
            start = builder.load(builder.gep(values[1], [_I32(row)]))
            rows.append(
                builder.load(_vector_address(builder, values[0], start, ir.FloatType()), align=4)
            )
        for step in (1, 2, 4):
            low = [k - step + LANES if k & step else k for k in range(LANES)]
            high = [k + LANES if k & step else k + step for k in range(LANES)]
            rows = [
                _shuffle(builder, rows[k & ~step], rows[k | step], high if k & step else low)
                for k in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_FLOATS, LANES)(base, starts), emit


@intrinsic
def count_bits(_: Any, mask: Any) -> Lowering:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Lowering:
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(
        values[0], cgutils.true_bit
    )


@intrinsic
def prefetch(_: Any, base: Any, start: Any) -> Lowering:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = builder.bitcast(builder.gep(values[0], values[1:]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(3), _I32(1))
        return context.get_dummy_value()

    return types.none(base, types.intp), emit
