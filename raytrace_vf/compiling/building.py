"""From a kernel's source to an object file, through numba."""

import itertools
from collections.abc import Iterator
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types

from raytrace_vf.compiling import lowering, machine_code
from raytrace_vf.compiling.deferred import Inlined, Intrinsic, Kind

# Kernels allocate nothing, so they need no reference counts.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}


def compile_kernel(source: Inlined, kind: Kind) -> bytes:
    """An object file whose entry takes the address of its flattened arguments."""
    function, signature = _compiled(source), (types.CPointer(types.int64),)

    @lowering.intrinsic
    def unflatten(_: Any, words: Any) -> lowering.Lowering:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            places = (builder.gep(values[0], [ir.IntType(32)(k)]) for k in itertools.count())
            return _value(context, builder, _type_of(kind), map(builder.load, places))

        return _type_of(kind)(words), emit

    entry: Any = numba.njit(**_OPTIONS)(lambda words: function(*unflatten(words)))
    entry.compile(signature)
    module = binding.parse_assembly(entry.inspect_llvm(signature))
    name = entry.overloads[signature].fndesc.llvm_func_name
    for each in module.functions:
        if each.name == name and len(list(each.arguments)) == 3:
            each.name = machine_code.ENTRY_NAME
        elif each.is_declaration and not each.name.startswith("llvm."):
            raise RuntimeError(f"{source.name} calls {each.name}, which only numba could link")
    module.get_function(machine_code.ENTRY_NAME)  # raises if numba has changed its convention
    return bytes(machine_code.target_machine().emit_object(module))


@cache
def _compiled(source: Inlined | Intrinsic) -> Any:
    """What numba makes of a function, once the names that it uses stand for numba's objects."""
    if isinstance(source, Intrinsic):
        return getattr(lowering, source.name)
    plain = source.function
    names = dict(plain.__globals__)
    for name in plain.__code__.co_names:
        if isinstance(names.get(name), Inlined | Intrinsic):
            names[name] = _compiled(names[name])
    options = _OPTIONS | {"forceinline": True, "fastmath": source.reorders and {"reassoc", "nsz"}}
    return numba.njit(**options)(FunctionType(plain.__code__, names))


def _type_of(kind: Kind) -> Any:
    cls, *details = kind
    if cls is np.ndarray:
        return types.Array(numba.from_dtype(np.dtype(details[0])), details[1], "C")
    if issubclass(cls, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in details], cls)
    return types.float64 if cls is float else types.int64


def _value(context: Any, builder: Any, expected: Any, words: Iterator[Any]) -> Any:
    if isinstance(expected, types.BaseTuple):
        items = [_value(context, builder, item, words) for item in expected]
        return context.make_tuple(builder, expected, items)
    if not isinstance(expected, types.Array):
        return builder.bitcast(next(words), context.get_value_type(expected))
    array = context.make_array(expected)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = list(itertools.islice(words, expected.ndim))
    strides = [context.get_constant(types.intp, expected.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
