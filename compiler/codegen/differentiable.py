"""The elementwise operations again, for JAX's own differentiation, with the language's rules for slopes.

Each is a primitive of JAX's. A `custom_jvp` would not do: inside a loop JAX keeps its rule for the first derivative
only, and takes the second from the kernel.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from thiele.compiler.codegen import numerics
from thiele.compiler.codegen.kernels import KERNELS, Kernel, strong_mul
from thiele.compiler.ir.opcodes import RankRule
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive, Tangent

Change = Callable[[int, Array, Array, Sequence[Array]], Array | None]
"""From an argument's place, its change, the result and all the arguments: the change in the result, if any."""

_LINEAR = (prim.ADD, prim.SUB, prim.NEG, prim.SELECT, prim.SHARED)
"""JAX's own rules for these are the language's."""


def _bind(primitive: core.Primitive, *args: Array) -> Array:
    result: Array = primitive.bind(*jnp.broadcast_arrays(*args))
    return result


def _jax_primitive(name: str, kernel: Kernel, change: Change) -> core.Primitive:
    """For a kernel whose arguments and result are floats of one shape, and which treats any leading axes alike."""
    primitive = core.Primitive(f"thiele_{name}")

    def batched(args: list[Array], dims: list[int | None]) -> tuple[Array, int]:
        moved = (arg[None] if dim is None else jnp.moveaxis(arg, dim, 0) for arg, dim in zip(args, dims, strict=True))
        return _bind(primitive, *moved), 0

    def with_change(args: Sequence[Array], changes: Sequence[Any]) -> tuple[Array, Array]:
        result = primitive.bind(*args)
        parts = (change(n, each, result, args) for n, each in enumerate(changes) if not isinstance(each, ad.Zero))
        moved = [part for part in parts if part is not None]
        return result, sum(moved[1:], moved[0]) if moved else jnp.zeros_like(result)

    primitive.def_impl(kernel)
    primitive.def_abstract_eval(lambda first, *_: first.update(weak_type=False))
    mlir.register_lowering(primitive, mlir.lower_fun(kernel, multiple_results=False))
    batching.primitive_batchers[primitive] = batched
    ad.primitive_jvps[primitive] = with_change
    return primitive


def _transpose(weight: Any, a: Any, b: Any) -> tuple[Array | None, Array | None]:
    weight = ad.instantiate_zeros(weight)
    return (_times(weight, b), None) if ad.is_undefined_primal(a) else (None, _times(a, weight))


# JAX can only transpose what it knows to be linear, and a product that tests for 0 does not look it.
_strong_mul = _jax_primitive("strong_mul", strong_mul, lambda place, change, _, args: _times(change, args[1 - place]))
_times: Kernel = partial(_bind, _strong_mul)
ad.primitive_transposes[_strong_mul] = _transpose


def _apply(primitive: Primitive, *values: Array | float) -> Array:
    args = (value if isinstance(value, Array) else jnp.asarray(value, jnp.float64) for value in values)
    return differentiable(primitive, KERNELS[primitive])(*jnp.broadcast_arrays(*args))


@cache
def differentiable(primitive: Primitive, kernel: Kernel) -> Kernel:
    """A kernel with the derivative of its primitive's entry, for arguments that are floats."""
    if primitive is prim.STRONG_MUL:
        return _times
    if primitive in _LINEAR or not any(primitive.derivative):
        return kernel

    def changed(place: int, change: Array, result: Array, args: Sequence[Array]) -> Array | None:
        rule = primitive.derivative[place]
        return rule(_apply, Tangent(args[0], args[-1], result, change)) if rule else None

    return partial(_bind, _jax_primitive(primitive.symbol, kernel, changed))


@cache
def differentiable_rank_weights(rule: RankRule) -> Kernel:
    """They have a slope by the level alone."""

    def changed(place: int, change: Array, _: Array, args: Sequence[Array]) -> Array | None:
        return _times(change, numerics.rank_weight_slopes(rule, *args)) if place == 1 else None

    return partial(_bind, _jax_primitive("rank_weights", partial(numerics.rank_weights, rule), changed))
