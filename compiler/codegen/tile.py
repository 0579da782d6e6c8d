"""Emits one stage, for one tile of points and scenarios."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.codegen.emit import DTYPES, Emitter
from thiele.compiler.codegen.materialisation import choose_materialised
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op
from thiele.compiler.scheduling.passes import Pass
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.transforms.yearly import counts_years, held_for_a_year
from thiele.compiler.traversal import post_order

Arrays = list[Array]
Values = dict[Op, Array]


class _Carry(NamedTuple):
    states: Arrays
    sums: Arrays
    records: Arrays


def run_tile(stage: Stage, passes: list[Pass], emitter: Emitter, given: Values, materialise: bool) -> Arrays:
    values = dict(given)
    for this in passes:
        for op in this.before:
            values[op] = emitter.emit(op, values)
        if this.is_loop:
            loop = _Loop(this, emitter, values, choose_materialised(this) if materialise else set())
            horizon = jnp.max(values[stage.horizon]).astype(np.int32) if stage.horizon else None
            _, sums, records = loop.scanned() if emitter.for_jax_ad else loop.run(horizon, stage.yearly)
            values.update(zip([*this.sums, *this.records], [*sums, *records], strict=True))
    return [values[op] for op in stage.outputs]


class _Loop:
    def __init__(self, this: Pass, emitter: Emitter, outer: Values, materialised: set[Op]) -> None:
        self._pass, self._emitter, self._outer, self._materialised = this, emitter, outer, materialised
        self._clock = emitter.extent.clock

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
                if op in self._materialised:
                    values[op] = self._emitter.materialised(values[op])
        return values

    def _advanced(self, carry: _Carry, values: Values, gathering: frozenset[Op] = frozenset()) -> tuple[Arrays, Arrays]:
        """The next states and sums. A scatter that is `gathering` only adds up its weights for now."""
        spread, this = self._emitter.spread, self._pass

        def added(op: Op, so_far: Array) -> Array:
            if isinstance(op.opcode, opcodes.Scatter) and op not in gathering:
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
        rows = (lax.iota(np.int32, self._clock.steps), [self._outer[op] for op in this.reads])
        last, records = lax.scan(jax.checkpoint(step, prevent_cse=False), start, rows, reverse=this.backward)
        return last._replace(records=records)

    def _steps(
        self, first: Array, stop: Array, length: Array, carry: _Carry, held: Values, gathering: frozenset[Op]
    ) -> _Carry:
        this = self._pass
        ops = [op for op in (*this.reads, *this.body) if op not in held]

        def step(count: Array, carry: _Carry) -> _Carry:
            t = length - 1 - count if this.backward else count
            values = self._work_out(ops, t, self._outer | held | dict(zip(this.states, carry.states, strict=True)))
            records = [
                lax.dynamic_update_index_in_dim(record, values[op], t, 0, allow_negative_indices=False)
                for op, record in zip(this.records, carry.records, strict=True)
            ]
            return _Carry(*self._advanced(carry, values, gathering), records)

        def two_steps(pair: Array, carry: _Carry) -> _Carry:
            return step(first + 2 * pair + 1, step(first + 2 * pair, carry))

        # XLA fuses two steps of a small model into one pass over memory. With more of either, it repeats work.
        if held and not this.records and len(this.states) + len(this.sums) <= 3:
            pairs = lax.div(stop - first, np.int32(2))
            carry, first = lax.fori_loop(np.int32(0), pairs, two_steps, carry), first + 2 * pairs
        finished: _Carry = lax.fori_loop(first, stop, step, carry)
        return finished

    def run(self, horizon: Array | None, yearly_inputs: list[Op] | None) -> _Carry:
        this, shape = self._pass, self._emitter.extent.shape
        blanks = [jnp.zeros(shape(op.axes, with_steps=True), DTYPES[op.dtype]) for op in this.records]
        start = _Carry(self._zeros(this.states), self._zeros(this.sums), blanks)
        length, zero = jnp.asarray(self._clock.steps, np.int32) if horizon is None else horizon, jnp.zeros((), np.int32)
        yearly = held_for_a_year(this.body, this.reads, yearly_inputs, self._clock)
        if not yearly:
            return self._steps(zero, length, length, start, {}, frozenset())

        lasting = self._lasting(yearly)
        gathering = frozenset(op for op in this.sums if isinstance(op.opcode, opcodes.Scatter) and op.args[0] in yearly)

        def stretch(state: tuple[Array, _Carry]) -> tuple[Array, _Carry]:
            count, carry = state
            t = length - 1 - count if this.backward else count
            stop = jnp.minimum(
                count + lax.dynamic_index_in_dim(lasting, t % self._clock.per_year, keepdims=False), length
            )
            values = self._work_out(self._needed_for(yearly), t, self._outer)
            sums = [
                self._zeros([op.args[0]])[0] if op in gathering else each
                for op, each in zip(this.sums, carry.sums, strict=True)
            ]
            after = self._steps(
                count, stop, length, carry._replace(sums=sums), {op: values[op] for op in yearly}, gathering
            )
            sums = [
                self._emitter.scatter(op, before, values, gathered) if op in gathering else gathered
                for op, before, gathered in zip(this.sums, carry.sums, after.sums, strict=True)
            ]
            return stop, after._replace(sums=sums)

        return lax.while_loop(lambda state: state[0] < length, stretch, (zero, start))[1]

    def _needed_for(self, ops: set[Op]) -> list[Op]:
        series = post_order(ops, lambda op: () if op in self._outer else (arg for arg in op.args if arg.axes.step))
        return sorted(series, key=lambda op: op.id)

    def _lasting(self, yearly: set[Op]) -> Array:
        """From each step of the year, for how many steps no point of the tile reaches an anniversary."""
        per_year = self._clock.per_year
        counters = [op.args[0] for op in self._pass.body if counts_years(op, self._clock)]
        values = self._work_out(self._needed_for(set(counters)), jnp.zeros((), np.int32), self._outer)
        offsets = [lax.rem(values[op], np.int32(per_year)).ravel() for op in counters]
        if not yearly.isdisjoint(self._pass.reads):
            offsets.append(jnp.zeros(1, np.int32))
        # One bit for each offset that occurs keeps this to a single pass over the points.
        seen = lax.reduce(jnp.left_shift(np.int32(1), jnp.concatenate(offsets)), np.int32(0), lax.bitwise_or, [0])
        steps = lax.iota(np.int32, per_year)
        into_year = (steps[:, None] + steps[None, :]) % per_year
        left = into_year + 1 if self._pass.backward else per_year - into_year
        return jnp.min(jnp.where(jnp.right_shift(seen, steps)[None, :] & 1 == 1, left, per_year), axis=1)
