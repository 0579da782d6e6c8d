"""Wraps a stage as a function of arrays, which runs through a number of blocks of points."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.emit import Emitter, Extent
from thiele.compiler.graph import Clock
from thiele.compiler.passes import Pass
from thiele.compiler.stages import Stage
from thiele.compiler.tile import Arrays, run_tile
from thiele.compiler.tiling import Tiling

StageFunction = Callable[[Arrays, Array], Arrays]


def stage_function(
    stage: Stage,
    passes: list[Pass],
    tiling: Tiling,
    clock: Clock,
    counts: Mapping[str, int],
    *,
    pin: bool,
    for_jax_ad: bool,
) -> StageFunction:
    """A function from the stage's inputs, and the number of real points among them, to its outputs.

    If the stage works in blocks, each input and output by point has the block as an extra first axis.
    """
    if not tiling.points:
        emitter = Emitter(Extent(clock, counts, tiling.scenarios), None, for_jax_ad)
        return lambda inputs, _: run_tile(stage, passes, emitter, dict(zip(stage.inputs, inputs, strict=True)), pin)

    extent = Extent(clock, dict.fromkeys(stage.products, tiling.points), tiling.scenarios)

    def one_block(inputs: Arrays, count: Array, block: Array) -> Arrays:
        given = {
            op: lax.dynamic_index_in_dim(value, block, keepdims=False, allow_negative_indices=False)
            if op.axes.points
            else value
            for op, value in zip(stage.inputs, inputs, strict=True)
        }
        live = lax.iota(np.int32, tiling.points) < count - block * tiling.points
        return run_tile(stage, passes, Emitter(extent, live, for_jax_ad), given, pin)

    def all_blocks(inputs: Arrays, count: Array) -> Arrays:
        def add_block(block: Array, so_far: Arrays) -> Arrays:
            run = jax.checkpoint(one_block, prevent_cse=False) if for_jax_ad else one_block
            return [
                lax.dynamic_update_index_in_dim(held, fresh, block, 0) if op.axes.points else held + fresh
                for op, held, fresh in zip(stage.outputs, so_far, run(inputs, count, block), strict=True)
            ]

        start = [
            jnp.zeros((tiling.blocks,) * bool(op.axes.points) + extent.shape(op.axes, with_steps=True))
            for op in stage.outputs
        ]
        if for_jax_ad:
            return lax.scan(
                lambda held, block: (add_block(block, held), None), start, lax.iota(np.int32, tiling.blocks)
            )[0]
        outputs: Arrays = lax.fori_loop(np.int32(0), (count + (tiling.points - 1)) // tiling.points, add_block, start)
        return outputs

    return all_blocks
