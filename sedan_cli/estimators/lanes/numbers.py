"""Numbers for numba that hold eight values side by side, one for each of eight problems.

They take + − * / with each other and with plain floats, and a comparison gives a mask. Each operation acts on every
lane alike, so no lane's bits depend on another's. LLVM maps them to whatever vector registers the processor has.
"""

import itertools
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, datamodel
from numba.core.typing import signature, templates
from numba.extending import lower_builtin, models, register_model

from sedan_cli.estimators.lanes.workspace import LANES

# For annotations. A row is indexed as row[j], and a grid as grid[i][j]; neither checks its bounds.
Real: TypeAlias = Any
Complex: TypeAlias = Any
Mask: TypeAlias = Any
Row: TypeAlias = Any
Grid: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # a product and a sum may round once

Function = TypeVar("Function", bound=Callable[..., Any])


def step(function: Function) -> Function:
    """Mark a part of an algorithm, which only compiled code calls."""
    return njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


class _Type(types.Type):  # type: ignore[misc]
    """A numba type whose values are those of one LLVM type."""

    def __init__(self, name: str, llvm: ir.Type) -> None:
        super().__init__(name)
        self.llvm = llvm


register_model(_Type)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))

REAL = _Type("real lanes", _DOUBLES)
COMPLEX = _Type("complex lanes", ir.LiteralStructType([_DOUBLES, _DOUBLES]))
MASK = _Type("mask of lanes", ir.VectorType(ir.IntType(1), LANES))


def _define(function: Any, arguments: list[types.Type], result: types.Type, emit: Callable[..., ir.Value]) -> None:
    """Teach numba ``function`` on these types. A plain float may stand for all but one of the real lanes."""
    choices = itertools.product(*([REAL, types.float64] if kind == REAL else [kind] for kind in arguments))
    allowed = [given for given in choices if list(given) == arguments or set(given) != {types.float64}]

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: tuple[types.Type, ...], keywords: Any) -> Any:
            plain = tuple(map(types.unliteral, given))
            return signature(result, *plain) if plain in allowed else None

    def lower(context: Any, builder: ir.IRBuilder, called: Any, values: list[ir.Value]) -> ir.Value:
        kinds = zip(values, called.args, arguments, strict=True)
        return emit(builder, *(value if kind == wanted else _spread(builder, value) for value, kind, wanted in kinds))

    templates.infer_global(function, types.Function(Template))
    for given in allowed:
        lower_builtin(function, *given)(lower)


def _function(result: types.Type, *arguments: types.Type) -> Callable[[Callable[..., ir.Value]], Callable[..., Any]]:
    """Make a function for compiled code out of the one that writes its instructions."""

    def decorate(emit: Callable[..., ir.Value]) -> Callable[..., Any]:
        _define(emit, list(arguments), result, emit)
        return emit

    return decorate


def _spread(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def _llvm(name: str, builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), values)


# Real lanes and masks

_add, _subtract, _multiply, _divide = (
    partial(getattr(ir.IRBuilder, name), flags=_FUSED) for name in ("fadd", "fsub", "fmul", "fdiv")
)
_SUMS = {operator.add: _add, operator.iadd: _add, operator.sub: _subtract, operator.isub: _subtract}
for _operator, _emit in {**_SUMS, operator.mul: _multiply, operator.truediv: _divide}.items():
    _define(_operator, [REAL, REAL], REAL, _emit)
for _operator, _symbol in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.eq: "=="}.items():
    _define(_operator, [REAL, REAL], MASK, lambda builder, x, y, symbol=_symbol: builder.fcmp_ordered(symbol, x, y))
_define(operator.neg, [REAL], REAL, ir.IRBuilder.fneg)
_define(abs, [REAL], REAL, partial(_llvm, "fabs"))
_define(operator.and_, [MASK, MASK], MASK, ir.IRBuilder.and_)
_define(operator.invert, [MASK], MASK, ir.IRBuilder.not_)


@_function(REAL, types.float64)
def each(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Put the same value in every lane."""
    return _spread(builder, value)


@_function(REAL, REAL)
def sqrt(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _llvm("sqrt", builder, x)


@_function(REAL, REAL, REAL)
def copysign(builder: ir.IRBuilder, size: ir.Value, sign: ir.Value) -> ir.Value:
    return _llvm("copysign", builder, size, sign)


@_function(REAL, MASK, REAL, REAL)
def where(builder: ir.IRBuilder, mask: ir.Value, chosen: ir.Value, otherwise: ir.Value) -> ir.Value:
    return builder.select(mask, chosen, otherwise)


@_function(types.boolean, MASK)
def in_any(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))


# Complex lanes


@_function(COMPLEX, REAL, REAL)
def complex_of(builder: ir.IRBuilder, re: ir.Value, im: ir.Value) -> ir.Value:
    return cgutils.make_anonymous_struct(builder, [re, im])


@_function(REAL, COMPLEX)
def real(builder: ir.IRBuilder, z: ir.Value) -> ir.Value:
    return builder.extract_value(z, 0)


@_function(REAL, COMPLEX)
def imag(builder: ir.IRBuilder, z: ir.Value) -> ir.Value:
    return builder.extract_value(z, 1)


@_function(COMPLEX, COMPLEX)
def conj(builder: ir.IRBuilder, z: ir.Value) -> ir.Value:
    return complex_of(builder, real(builder, z), builder.fneg(imag(builder, z)))


@_function(REAL, COMPLEX)
def squared(builder: ir.IRBuilder, z: ir.Value) -> ir.Value:
    """Return |z|²."""
    return _add(builder, *(_multiply(builder, part, part) for part in cgutils.unpack_tuple(builder, z, 2)))


def _complex_sum(emit: Callable[..., ir.Value], builder: ir.IRBuilder, z: ir.Value, w: ir.Value) -> ir.Value:
    return complex_of(builder, *(emit(builder, part(builder, z), part(builder, w)) for part in (real, imag)))


def _scaled(builder: ir.IRBuilder, z: ir.Value, factor: ir.Value) -> ir.Value:
    return complex_of(builder, *(_multiply(builder, part(builder, z), factor) for part in (real, imag)))


def _complex_product(builder: ir.IRBuilder, z: ir.Value, w: ir.Value) -> ir.Value:
    turned = complex_of(builder, builder.fneg(imag(builder, z)), real(builder, z))
    return _complex_sum(
        _add, builder, _scaled(builder, z, real(builder, w)), _scaled(builder, turned, imag(builder, w))
    )


for _operator, _emit in _SUMS.items():
    _define(_operator, [COMPLEX, COMPLEX], COMPLEX, partial(_complex_sum, _emit))
_define(operator.mul, [COMPLEX, REAL], COMPLEX, _scaled)
_define(operator.mul, [COMPLEX, COMPLEX], COMPLEX, _complex_product)


# Grids: a pointer to the first entry, and the length of a row


def _grid_of(entry: _Type, array: types.Array) -> Callable[..., Any]:
    """Make the function that sees an aligned ``array``, whose first two axes are rows and columns, as lanes."""
    pointer = entry.llvm.as_pointer()
    grid = _Type(f"grid of {entry}", ir.LiteralStructType([pointer, cgutils.intp_t]))

    def row(builder: ir.IRBuilder, value: ir.Value, index: ir.Value) -> ir.Value:
        first, length = cgutils.unpack_tuple(builder, value, 2)
        return builder.gep(first, [builder.mul(index, length)])

    def view(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        fields = models.ArrayModel(datamodel.default_manager, array)
        data, shape = (fields.get(builder, value, name) for name in ("data", "shape"))
        return cgutils.make_anonymous_struct(builder, [builder.bitcast(data, pointer), builder.extract_value(shape, 1)])

    _define(operator.getitem, [grid, types.intp], types.CPointer(entry), row)
    return _function(grid, array)(view)


real_grid = _grid_of(REAL, types.float64[:, :, ::1])
complex_grid = _grid_of(COMPLEX, types.float64[:, :, :, ::1])
