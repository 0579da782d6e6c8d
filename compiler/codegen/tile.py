"""Emits one stage, for one tile of points and scenarios."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.codegen.emit import DTYPES, Emitter
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op
from thiele.compiler.scheduling.passes import Pass
from thiele.compiler.scheduling.stages import Stage

Arrays = list[Array]
Values = dict[Op, Array]


class _Carry(NamedTuple):
    states: Arrays
    sums: Arrays
    records: Arrays


def run_tile(stage: Stage, passes: list[Pass], emitter: Emitter, given: Values) -> Arrays:
    values = dict(given)
    for this in passes:
        for op in this.before:
            values[op] = emitter.emit(op, values)
        if this.is_loop:
            loop = _Loop(this, emitter, values)
            horizon = jnp.max(values[stage.horizon]).astype(np.int32) if stage.horizon else None
            _, sums, records = loop.scanned() if emitter.for_jax_ad else loop.run(horizon)
            values.update(zip([*this.sums, *this.records], [*sums, *records], strict=True))
    return [values[op] for op in stage.outputs]


class _Loop:
    def __init__(self, this: Pass, emitter: Emitter, outer: Values) -> None:
        self._pass, self._emitter, self._outer = this, emitter, outer

    def _zeros(self, ops: list[Op]) -> Arrays:
        return [jnp.zeros(self._emitter.extent.shape(op.axes)) for op in ops]

    def _work_out(self, ops: list[Op], t: Array, known: Values) -> Values:
        values = dict(known)
        for op in ops:
            if isinstance(op.opcode, opcodes.Step):
                values[op] = t
            elif op in self._outer:
                values[op] = lax.dynamic_index_in_dim(self._outer[op], t, keepdims=False, allow_negative_indices=False)
            else:
                values[op] = self._emitter.emit(op, values)
        return values

    def _advanced(self, carry: _Carry, values: Values) -> tuple[Arrays, Arrays]:
        """The next states and sums."""
        spread, this = self._emitter.spread, self._pass

        def added(op: Op, so_far: Array) -> Array:
            if isinstance(op.opcode, opcodes.Scatter):
                return self._emitter.scatter(op, so_far, values)
            return so_far + spread(values[op.args[-1]], op.args[-1].axes, op.args[0].axes)

        states = [spread(values[op.update], op.update.axes, op.axes) for op in this.states if op.update]
        return states, [added(op, so_far) for op, so_far in zip(this.sums, carry.sums, strict=True)]

    def scanned(self) -> _Carry:
        """Over every step, because JAX cannot reverse a loop whose length is only known as it runs."""
        this = self._pass

        def step(carry: _Carry, row: tuple[Array, Arrays]) -> tuple[_Carry, Arrays]:
            known = self._outer | dict(zip([*this.reads, *this.states], [*row[1], *carry.states], strict=True))
            values = self._work_out(this.body, row[0], known)
            return _Carry(*self._advanced(carry, values), []), [values[op] for op in this.records]

        start = _Carry(self._zeros(this.states), self._zeros(this.sums), [])
        rows = (lax.iota(np.int32, self._emitter.extent.clock.steps), [self._outer[op] for op in this.reads])
        last, records = lax.scan(jax.checkpoint(step, prevent_cse=False), start, rows, reverse=this.backward)
        return last._replace(records=records)

    def run(self, horizon: Array | None) -> _Carry:
        this, extent = self._pass, self._emitter.extent
        length = jnp.asarray(extent.clock.steps, np.int32) if horizon is None else horizon

        def step(count: Array, carry: _Carry) -> _Carry:
            t = length - 1 - count if this.backward else count
            known = self._outer | dict(zip(this.states, carry.states, strict=True))
            values = self._work_out([*this.reads, *this.body], t, known)
            records = [
                lax.dynamic_update_index_in_dim(record, values[op], t, 0, allow_negative_indices=False)
                for op, record in zip(this.records, carry.records, strict=True)
            ]
            return _Carry(*self._advanced(carry, values), records)

        blanks = [jnp.zeros(extent.shape(op.axes, with_steps=True), DTYPES[op.dtype]) for op in this.records]
        start = _Carry(self._zeros(this.states), self._zeros(this.sums), blanks)
        finished: _Carry = lax.fori_loop(jnp.zeros((), np.int32), length, step, start)
        return finished
