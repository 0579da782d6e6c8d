"""The elementwise operations again, for JAX's own differentiation, with the language's rules for slopes."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from thiele.compiler.codegen.kernels import kernel, strong_mul
from thiele.compiler.ir.slopes import SLOPED, times_slope

# JAX can only transpose what it knows to be linear, and a product that tests for 0 does not look it.
_strong_mul = Primitive("thiele_strong_mul")
_strong_mul.def_impl(strong_mul)
_strong_mul.def_abstract_eval(lambda a, b: a.update(weak_type=False))
mlir.register_lowering(_strong_mul, mlir.lower_fun(strong_mul, multiple_results=False))


def _bind(a: Array, b: Array) -> Array:
    product: Array = _strong_mul.bind(*jnp.broadcast_arrays(a, b))
    return product


def _transpose(weight: Any, a: Any, b: Any) -> tuple[Array | None, Array | None]:
    weight = ad.instantiate_zeros(weight)
    return (_bind(weight, b), None) if ad.is_undefined_primal(a) else (None, _bind(a, weight))


def _batch(args: list[Array], dims: list[int | None]) -> tuple[Array, int]:
    a, b = (arg[None] if dim is None else jnp.moveaxis(arg, dim, 0) for arg, dim in zip(args, dims, strict=True))
    return _bind(a, b), 0


ad.defjvp(_strong_mul, lambda change, a, b: _bind(change, b), lambda change, a, b: _bind(a, change))
ad.primitive_transposes[_strong_mul] = _transpose
batching.primitive_batchers[_strong_mul] = _batch

_LINEAR = ("add", "sub", "neg", "select")


def _apply(name: str, *values: Array | float, attr: Any = None) -> Array:
    args = (value if isinstance(value, Array) else jnp.asarray(value, jnp.float64) for value in values)
    return differentiable_kernel(name, attr)(*jnp.broadcast_arrays(*args))


@cache
def differentiable_kernel(name: str, attr: Any) -> Callable[..., Array]:
    """Like `kernel`, for arguments that are floats."""
    plain = kernel(name, attr)
    if name == "strong mul":
        return _bind
    if name not in SLOPED or name in _LINEAR:
        return plain

    def with_change(args: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
        result = sloped(*args)
        total = jnp.zeros_like(result)
        for index in SLOPED[name]:
            if not isinstance(changes[index], SymbolicZero):
                total = total + times_slope(_apply, name, attr, args, result, index, changes[index])
        return result, total

    sloped: jax.custom_jvp[Array] = jax.custom_jvp(lambda *args: plain(*args))
    sloped.defjvp(with_change, symbolic_zeros=True)
    return sloped
