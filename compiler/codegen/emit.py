"""Emits the JAX code of one operation. An array has only its own axes, in the order of `Axes.dims`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.codegen import numerics
from thiele.compiler.codegen.differentiable import differentiable_kernel
from thiele.compiler.codegen.kernels import QUICK_ROOTS, kernel, opaque
from thiele.compiler.graph.axes import Axes, Dim, Index
from thiele.compiler.ir.program import ELEMENTWISE, TABLE_READS, Op
from thiele.compiler.timeline import Clock

DTYPES: dict[str, Any] = {"bool": np.bool_, "int": np.int32, "float": np.float64}

_ON_INTEGERS = frozenset({"add", "sub", "mul", "quotient", "neg", "abs", "min", "max", "select", "lt", "le", "eq"})


@dataclass(frozen=True)
class Extent:
    """The size of the tile that a stage works on at one time."""

    clock: Clock
    points: Mapping[str, int]
    scenarios: int

    def size(self, dim: Dim, axes: Axes) -> int:
        if isinstance(dim, Index):
            return len(dim)
        points = self.points[axes.points] if axes.points else 0
        return {"step": self.clock.steps, "point": points, "scenario": self.scenarios, "cell": axes.cells}[dim]

    def shape(self, axes: Axes, with_steps: bool = False) -> tuple[int, ...]:
        return tuple(self.size(dim, axes) for dim in _dims(axes, with_steps))


def _dims(axes: Axes, with_steps: bool = False) -> tuple[Dim, ...]:
    return axes.dims if with_steps else axes.dims[axes.step :]


@dataclass(frozen=True)
class Emitter:
    extent: Extent
    live: Mapping[str, Array]
    """Which points of the tile are real, for each product."""
    for_jax_ad: bool

    def spread(self, value: Array, own: Axes, axes: Axes, with_steps: bool = False) -> Array:
        """A float array with the given axes, from one with fewer."""
        dims = [_dims(axes, with_steps).index(dim) for dim in _dims(own, with_steps)]
        return lax.broadcast_in_dim(value.astype(np.float64), self.extent.shape(axes, with_steps), dims)

    def emit(self, op: Op, values: Mapping[Op, Array]) -> Array:
        args = [values[arg] for arg in op.args]
        if op.name in ELEMENTWISE:
            return self._elementwise(op, args)
        match op.name:
            case "const":
                return jnp.asarray(op.attr, DTYPES[op.dtype])
            case "iota":
                return lax.iota(np.int32, *self.extent.shape(op.axes))
            case "output":
                return self.spread(args[0], op.args[0].axes, op.axes)
            case "total":
                by_point = self.spread(args[0], op.args[0].axes, op.axes._replace(points=op.attr))
                return jnp.sum(self._without_padding(by_point, op), axis=0)
            case "sum along":
                return jnp.sum(args[0].astype(np.float64), axis=_dims(op.args[0].axes).index(op.attr.dim))
            case "flatten":
                return args[0].astype(np.float64).ravel()
            case "pick":
                places = self._places(op.args[0].axes, op.axes, op.attr, op.args[1:], args[1:])
                return args[0].astype(np.float64).at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
            case "unpick":
                return self._unpick(op, args)
            case "sum cells":
                return jnp.sum(self.spread(args[0], op.args[0].axes, Axes(cells=op.attr)))
            case "scatter":
                return self.scatter(op, jnp.zeros(op.axes.cells), values)
            case "root" | "root count" | "root time":
                axes = op.axes._replace(step=True)
                parts = [self.spread(value, arg.axes, axes, True) for arg, value in zip(op.args, args, strict=True)]
                return numerics.roots(lax.stop_gradient(parts), op.attr, self.extent.clock.per_year)[op.name]
        axis = _dims(op.axes).index(op.attr.dim)
        whole = [
            jnp.moveaxis(self.spread(value, arg.axes, op.axes), axis, -1)
            for arg, value in zip(op.args, args, strict=True)
        ]
        return jnp.moveaxis(self._kernel(op.name, op.attr)(lax.stop_gradient(whole[0]), *whole[1:]), -1, axis)

    def _places(
        self, source: Axes, read: Axes, indexes: tuple[Index, ...], ops: Sequence[Op], positions: list[Array]
    ) -> tuple[Array, ...]:
        """For each dimension of a source, where along it each value of the result is read."""
        if source.scenario and not any(op.axes.scenario for op in ops):
            # Whole rows of scenarios are read at once.
            source, read = source.without("scenario"), read.without("scenario")
        shape, dims = self.extent.shape(read), _dims(read)
        given = {
            index: lax.broadcast_in_dim(position.astype(np.int32), shape, [dims.index(dim) for dim in _dims(op.axes)])
            for index, op, position in zip(indexes, ops, positions, strict=True)
        }
        return tuple(
            given[d] if isinstance(d, Index) and d in given else lax.broadcasted_iota(np.int32, shape, dims.index(d))
            for d in _dims(source)
        )

    def _unpick(self, op: Op, args: list[Array]) -> Array:
        indexes, product = op.attr
        read = op.axes.without(*indexes).join(Axes(points=product), *(place.axes for place in op.args[1:]))
        amounts = self.spread(args[0], op.args[0].axes, read)
        places = self._places(op.axes, read, indexes, op.args[1:], args[1:])
        into = jnp.zeros(self.extent.shape(op.axes)).at[places]
        return into.add(
            self._without_padding(amounts, op) if op.adds_points else amounts,
            mode="promise_in_bounds",
            wrap_negative_indices=False,
        )

    def scatter(self, op: Op, into: Array, values: Mapping[Op, Array], gathered: Array | None = None) -> Array:
        index, weight = op.args
        amounts = self.spread(values[weight], weight.axes, index.axes) if gathered is None else gathered
        if index.axes.points:
            amounts = self._without_padding(amounts, op)
        return into.at[values[index].astype(np.int32)].add(
            amounts, mode="promise_in_bounds", wrap_negative_indices=False
        )

    def materialised(self, value: Array) -> Array:
        """XLA never copies a division into several loops, so this one, by 1, makes it store the value."""
        return lax.div(value, opaque(jnp.ones_like(value)))

    def _without_padding(self, by_point: Array, op: Op) -> Array:
        return jnp.where(lax.broadcast_in_dim(self.live[op.product or ""], by_point.shape, [0]), by_point, 0.0)

    def _kernel(self, name: str, attr: Any) -> Callable[..., Array]:
        return (differentiable_kernel if self.for_jax_ad else kernel)(name, attr)

    def _elementwise(self, op: Op, args: list[Array]) -> Array:
        axes = [arg.axes for arg in op.args]
        numbers = op.args[1:] if op.name == "select" else op.args
        on_integers = op.name in _ON_INTEGERS and all(each.dtype != "float" for each in (op, *numbers))
        if op.name not in ("and", "or", "not"):
            dtypes: list[Any] = [np.int32 if on_integers else np.float64] * len(args)
            if op.name in ("select", "gather"):
                dtypes[op.name == "gather"] = np.int32 if op.name == "gather" else np.bool_
            args = [lax.convert_element_type(arg, dtype) for arg, dtype in zip(args, dtypes, strict=True)]
        name, attr = op.name, op.attr
        if name == "mul" and not on_integers:
            # XLA would turn (condition) * x into a choice, and so lose a fault in x.
            args = [
                opaque(value) if arg.dtype != "float" and arg.name != "const" and op.bounds is None else value
                for arg, value in zip(op.args, args, strict=True)
            ]
        if op.name == "div":
            args[1], axes[1] = opaque(self.spread(args[1], axes[1], op.axes)), op.axes
        elif op.name == "pow" and op.args[1].name == "const" and op.args[1].attr in range(-64, 65):
            attr = int(op.args[1].attr)
        elif name == "survival" and attr in QUICK_ROOTS and len(op.axes.names) > 1:
            # Outside the inner loop `pow` costs nothing, and rounds as other engines do.
            name = "quick survival"
        function = kernel(name, attr) if on_integers else self._kernel(name, attr)
        if op.name in TABLE_READS:
            return function(*args).astype(DTYPES[op.dtype])
        if op.axes.scenario or op.axes.indexes:
            # Scenarios are mapped innermost, where they lie next to each other in memory.
            for dim in reversed(_dims(op.axes)):
                function = jax.vmap(function, in_axes=[0 if dim in own.dims else None for own in axes])
        return lax.convert_element_type(function(*args), DTYPES[op.dtype])
