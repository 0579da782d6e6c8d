"""Each elementwise operation of a program, in JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from thiele.compiler.codegen import numerics


def strong_mul(a: Array, b: Array) -> Array:
    return jnp.where((a == 0) | (b == 0), 0.0, a * b)


def opaque(value: Array) -> Array:
    """Hides a value from XLA's algebra, which turns x / 49 into x * (1 / 49), and so floor(49 / 49) into 0."""
    hidden: Array = lax.optimization_barrier(value)
    return hidden


def _gather(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _search(breaks: Array, key: Array) -> Array:
    below = jnp.searchsorted(breaks, key, method="compare_all" if len(breaks) <= 16 else "scan_unrolled")
    return 2 * below + (_gather(breaks, jnp.minimum(below, len(breaks) - 1)) == key).astype(below.dtype)


_PLAIN: dict[str, Callable[..., Array]] = {
    "add": lax.add,
    "sub": lax.sub,
    "mul": lax.mul,
    "strong mul": strong_mul,
    "div": lax.div,
    "quotient": lax.div,
    "neg": lax.neg,
    "abs": lax.abs,
    "min": lax.min,
    "max": lax.max,
    "floor": lax.floor,
    "ceil": lax.ceil,
    "exp": lax.exp,
    "log": lax.log,
    "log1p": lax.log1p,
    "sqrt": lax.sqrt,
    "pow": lax.pow,
    "lt": lax.lt,
    "le": lax.le,
    "eq": lax.eq,
    "and": lax.bitwise_and,
    "or": lax.bitwise_or,
    "not": lax.bitwise_not,
    "finite": lax.is_finite,
    "select": jnp.where,
    "slope only": lambda value: strong_mul(value, jnp.zeros_like(value)),
    "gather": _gather,
    "search": _search,
}

QUICK_ROOTS: dict[float, Callable[[Array], Array]] = {
    1 / 12: numerics.twelfth_root,
    1 / 4: lambda base: jnp.sqrt(jnp.sqrt(base)),
}


def kernel(name: str, attr: Any) -> Callable[..., Array]:
    if name == "survival" and attr == int(attr):
        return lambda staying: lax.integer_pow(staying, int(attr))
    if name == "survival":
        return lambda staying: lax.pow(staying, attr)
    if name == "quick survival":
        return QUICK_ROOTS[attr]
    if name == "pow" and attr is not None:
        return lambda base, _: lax.integer_pow(base, attr)
    if name == "weight below":
        return numerics.weight_below
    if name == "weights":
        return lambda *args: numerics.scenario_weights(attr.kind, *args)
    if name == "weight slopes":
        return lambda values, level, *rest: jax.jvp(
            lambda moved: numerics.scenario_weights(attr.kind, values, moved, *rest),
            (level,),
            (jnp.ones_like(level),),
        )[1]
    return _PLAIN[name]
