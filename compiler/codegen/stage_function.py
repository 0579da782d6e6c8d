"""Wraps a stage as a function of arrays, which runs through a number of blocks of points."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.codegen.emit import DTYPES, Emitter, Extent
from thiele.compiler.codegen.tile import Arrays, run_tile
from thiele.compiler.ir.ops import Op
from thiele.compiler.scheduling.passes import Pass
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.scheduling.tiling import Tiling
from thiele.compiler.timeline import Clock

StageFunction = Callable[[Arrays, Array], Arrays]


def _extent(stage: Stage, tiling: Tiling, clock: Clock) -> Extent:
    return Extent(clock, dict(zip(stage.products, tiling.points, strict=True)), tiling.scenarios)


def _shape(op: Op, extent: Extent, tiling: Tiling) -> tuple[int, ...]:
    """If a stage works in blocks, each input and output by point has the block as an extra first axis."""
    shape = extent.shape(op.axes, with_steps=True)
    return (tiling.blocks, *shape) if op.axes.points and tiling.blocks else shape


def input_shapes(stage: Stage, tiling: Tiling, clock: Clock) -> tuple[list[jax.ShapeDtypeStruct], jax.ShapeDtypeStruct]:
    extent = _extent(stage, tiling, clock)
    inputs = [jax.ShapeDtypeStruct(_shape(op, extent, tiling), DTYPES[op.dtype]) for op in stage.inputs]
    return inputs, jax.ShapeDtypeStruct((len(stage.products),), np.int32)


def output_shapes(stage: Stage, tiling: Tiling, clock: Clock) -> list[tuple[int, ...]]:
    return [_shape(op, _extent(stage, tiling, clock), tiling) for op in stage.outputs]


def stage_function(
    stage: Stage, passes: list[Pass], tiling: Tiling, clock: Clock, *, for_jax_ad: bool
) -> StageFunction:
    """A function from the stage's inputs, and the number of real points of each product among them, to its outputs."""
    extent = _extent(stage, tiling, clock)

    def one_tile(inputs: Arrays, counts: Array) -> Arrays:
        live = {
            product: lax.iota(np.int32, size) < counts[n] for n, (product, size) in enumerate(extent.points.items())
        }
        emitter = Emitter(extent, live, for_jax_ad, stage.as_written)
        return run_tile(stage, passes, emitter, dict(zip(stage.inputs, inputs, strict=True)))

    if not tiling.blocks:
        return one_tile
    (size,) = tiling.points

    def one_block(inputs: Arrays, counts: Array, block: Array) -> Arrays:
        own = [
            lax.dynamic_index_in_dim(value, block, keepdims=False, allow_negative_indices=False)
            if op.axes.points
            else value
            for op, value in zip(stage.inputs, inputs, strict=True)
        ]
        return one_tile(own, counts - block * size)

    def all_blocks(inputs: Arrays, counts: Array) -> Arrays:
        def add_block(block: Array, so_far: Arrays) -> Arrays:
            run = jax.checkpoint(one_block, prevent_cse=False) if for_jax_ad else one_block
            return [
                lax.dynamic_update_index_in_dim(held, fresh, block, 0) if op.axes.points else held + fresh
                for op, held, fresh in zip(stage.outputs, so_far, run(inputs, counts, block), strict=True)
            ]

        start = [jnp.zeros(_shape(op, extent, tiling)) for op in stage.outputs]
        if for_jax_ad:
            return lax.scan(
                lambda held, block: (add_block(block, held), None), start, lax.iota(np.int32, tiling.blocks)
            )[0]
        outputs: Arrays = lax.fori_loop(np.int32(0), lax.div(counts[0] + (size - 1), np.int32(size)), add_block, start)
        return outputs

    return all_blocks
