"""The elementwise operations again, for JAX's own differentiation, with the language's rules for slopes."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from thiele.compiler.codegen import numerics
from thiele.compiler.codegen.kernels import KERNELS, Kernel, strong_mul
from thiele.compiler.ir.opcodes import RankRule
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive, Tangent

# JAX can only transpose what it knows to be linear, and a product that tests for 0 does not look it.
_strong_mul = core.Primitive("thiele_strong_mul")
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

_LINEAR = (prim.ADD, prim.SUB, prim.NEG, prim.SELECT)
"""JAX's own rules for these are the language's."""


def _apply(primitive: Primitive, *values: Array | float) -> Array:
    args = (value if isinstance(value, Array) else jnp.asarray(value, jnp.float64) for value in values)
    return differentiable(primitive, KERNELS[primitive])(*jnp.broadcast_arrays(*args))


@cache
def differentiable(primitive: Primitive, kernel: Kernel) -> Kernel:
    """A kernel with the derivative of its primitive's entry, for arguments that are floats."""
    if primitive is prim.STRONG_MUL:
        return _bind
    if primitive in _LINEAR or not any(primitive.derivative):
        return kernel

    def with_change(args: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
        result = sloped(*args)
        total = jnp.zeros_like(result)
        for rule, change in zip(primitive.derivative, changes, strict=True):
            if rule and not isinstance(change, SymbolicZero):
                total = total + rule(_apply, Tangent(args[0], args[-1], result, change))
        return result, total

    sloped: jax.custom_jvp[Array] = jax.custom_jvp(lambda *args: kernel(*args))
    sloped.defjvp(with_change, symbolic_zeros=True)
    return sloped


@cache
def differentiable_rank_weights(rule: RankRule) -> Kernel:
    """They have a slope by the level alone."""

    def with_change(args: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
        result = sloped(*args)
        if isinstance(changes[1], SymbolicZero):
            return result, jnp.zeros_like(result)
        return result, _bind(changes[1], numerics.rank_weight_slopes(rule, *args))

    sloped: jax.custom_jvp[Array] = jax.custom_jvp(lambda *args: numerics.rank_weights(rule, *args))
    sloped.defjvp(with_change, symbolic_zeros=True)
    return sloped
