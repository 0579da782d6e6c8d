"""Emits a table that reads its own cells, and its transpose, each as one scan along a key."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.codegen.kernels import strong_mul
from thiele.compiler.graph.axes import Axes, Index
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op
from thiele.compiler.ir.sweeps import reads_among, unpacked


class _Emitter(Protocol):
    @property
    def as_written(self) -> frozenset[Op]: ...

    def with_as_written(self, ops: list[Op]) -> Self: ...

    def emit(self, op: Op, values: Mapping[Op, Array]) -> Array: ...

    def spread(self, value: Array, own: Axes, axes: Axes) -> Array: ...

    def places(
        self, source: Axes, read: Axes, indexes: tuple[Index, ...], ops: Sequence[Op], positions: list[Array]
    ) -> tuple[Array, ...]: ...


def _axis(axes: Axes, index: Index) -> int:
    return axes.without("step").dims.index(index)


def _at_one_position(op: Op, key: Index) -> Op:
    return replace(op, axes=op.axes.without(key))


def _rows(op: Op, args: list[Array], key: Index) -> list[Array | None]:
    """The arguments that vary along the key, with that axis first."""
    return [
        jnp.moveaxis(value, _axis(arg.axes, key), 0) if key in arg.axes.indexes else None
        for arg, value in zip(op.args, args, strict=True)
    ]


def _or_whole(rows: list[Array | None], args: list[Array]) -> list[Array]:
    return [value if row is None else row for row, value in zip(rows, args, strict=True)]


def swept(emitter: _Emitter, op: Op, sweep: opcodes.Sweep, args: list[Array]) -> Array:
    """Only the cells within reach are carried, in a ring, since JAX's derivative copies what is carried each turn."""
    key = sweep.indexes[sweep.key]
    slots = Index(key.name, tuple(map(float, range(sweep.reach))), order=key.order)
    row_axes = op.axes.without(key)
    ring_axes, ring_indexes = (
        row_axes.join(Axes(indexes=(slots,))),
        tuple(slots if i is key else i for i in sweep.indexes),
    )
    given = tuple(_at_one_position(arg, key) for arg in op.args)
    terms = unpacked(sweep, given)
    for term in terms:
        term.axes = term.axes.without(key)
    emitter = emitter.with_as_written(terms if op in emitter.as_written else [])

    def own_cell(term: Op, ring: Array, values: dict[Op, Array]) -> Array:
        positions = [values[arg].astype(np.int32) for arg in term.args]
        positions[sweep.key] = lax.rem(positions[sweep.key], np.int32(sweep.reach))
        places = emitter.places(ring_axes, term.axes, ring_indexes, term.args, positions)
        return ring.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def turn(ring: Array, row: tuple[Array, list[Array | None]]) -> tuple[Array, Array]:
        values = dict(zip(given, _or_whole(row[1], args), strict=True))
        for term in terms:
            is_own = isinstance(term.opcode, opcodes.OwnCell)
            values[term] = own_cell(term, ring, values) if is_own else emitter.emit(term, values)
        cells, slot = values[terms[-1]].astype(np.float64), lax.rem(row[0], np.int32(sweep.reach))
        return lax.dynamic_update_index_in_dim(ring, cells, slot, _axis(ring_axes, slots)), cells

    empty, rows = emitter.spread(jnp.zeros(()), Axes(), ring_axes), (lax.iota(np.int32, len(key)), _rows(op, args, key))
    return jnp.moveaxis(lax.scan(turn, empty, rows, reverse=sweep.is_backward)[1], 0, _axis(op.axes, key))


def swept_back(emitter: _Emitter, op: Op, back: opcodes.SweepBack, args: list[Array]) -> Array:
    key = back.indexes[back.key]
    given = [_at_one_position(arg, key) for arg in op.args]

    def turn(weights: Array, row: tuple[Array, list[Array | None]]) -> tuple[Array, None]:
        weight = lax.dynamic_index_in_dim(weights, row[0], _axis(op.axes, key), keepdims=False)
        for ops, (slope, *positions) in zip(
            *(reads_among(each, len(back.indexes)) for each in (given, _or_whole(row[1], args))), strict=True
        ):
            axes = op.axes.without(key).join(*(each.axes for each in ops))
            owed = strong_mul(
                emitter.spread(weight, op.axes.without(key), axes), emitter.spread(slope, ops[0].axes, axes)
            )
            places = emitter.places(op.axes, axes, back.indexes, ops[1:], positions)
            weights = weights.at[places].add(owed, mode="promise_in_bounds", wrap_negative_indices=False)
        return weights, None

    rows = (lax.iota(np.int32, len(key)), _rows(op, args, key))
    return lax.scan(turn, emitter.spread(args[0], op.args[0].axes, op.axes), rows, reverse=back.is_backward)[0]
