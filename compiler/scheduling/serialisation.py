"""A stage as plain data, without names or values: all that its compiled code depends on.

Code is only ever compiled from a serialised stage. So its hash is a complete key for a cache, and it is all
that a worker on another machine needs.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from thiele.compiler.graph.axes import Axes, Index
from thiele.compiler.ir.program import Op, Unpick
from thiele.compiler.operations.bounds import FINITE
from thiele.compiler.scheduling.stages import Scenarios, Stage
from thiele.compiler.scheduling.tiling import Tiling
from thiele.compiler.timeline import Clock


class _Slot(NamedTuple):
    """Stands for an index."""

    number: int
    size: int


class SerialisedStage(NamedTuple):
    ops: tuple[tuple[Any, ...], ...]
    inputs: int
    """How many of the operations, from the first, are inputs."""
    outputs: tuple[int, ...]
    horizon: int | None
    yearly: tuple[int, ...] | None
    scenarios: Scenarios
    coupled: bool
    clock: Clock
    tiling: Tiling
    materialise: bool
    quick_compile: bool


def _mapped(value: Any, convert: Callable[[Any], Any], products: Mapping[str, str]) -> Any:
    if isinstance(value, Index | _Slot):
        return convert(value)
    if not isinstance(value, tuple):
        return value
    parts = [_mapped(part, convert, products) for part in value]
    if isinstance(value, Axes | Unpick):
        parts[1] = products.get(parts[1], parts[1])
    return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)


def serialise(stage: Stage, clock: Clock, tiling: Tiling, materialise: bool, quick_compile: bool) -> SerialisedStage:
    ops = [*stage.inputs, *stage.body]
    places = {op: place for place, op in enumerate(ops)}
    products = {product: str(number) for number, product in enumerate(stage.products)}
    indexes: set[Index] = set()
    for op in ops:
        _mapped((op.axes, None if places[op] < len(stage.inputs) else op.attr), indexes.add, {})
    slots = {index: _Slot(number, len(index)) for number, index in enumerate(sorted(indexes, key=lambda i: i.order))}

    def described(op: Op) -> tuple[Any, ...]:
        common = (_mapped(op.axes, slots.get, products), op.bounds is not None, op.dtype)
        if places[op] < len(stage.inputs):
            return ("input", (), None, *common, None)
        attr = products[op.attr] if op.name == "total" else _mapped(op.attr, slots.get, products)
        return (op.name, tuple(places[arg] for arg in op.args), attr, *common, op.update and places[op.update])

    outputs, horizon = tuple(places[op] for op in stage.outputs), places[stage.horizon] if stage.horizon else None
    yearly = None if stage.yearly is None else tuple(places[op] for op in stage.yearly)
    return SerialisedStage(
        tuple(map(described, ops)),
        len(stage.inputs),
        outputs,
        horizon,
        yearly,
        stage.scenarios,
        stage.coupled,
        clock,
        tiling,
        materialise,
        quick_compile,
    )


def deserialise(serialised: SerialisedStage) -> Stage:
    indexes: dict[_Slot, Index] = {}

    def index_of(slot: _Slot) -> Index:
        if slot not in indexes:
            indexes[slot] = Index("", tuple(map(float, range(slot.size))), order=slot.number)
        return indexes[slot]

    ops: list[Op] = []
    for name, args, attr, axes, is_bounded, dtype, _ in serialised.ops:
        attr, axes = _mapped((attr, axes), index_of, {})
        ops.append(
            Op(len(ops), name, tuple(ops[arg] for arg in args), attr, axes, FINITE if is_bounded else None, dtype)
        )
    for op, (*_, update) in zip(ops, serialised.ops, strict=True):
        op.update = None if update is None else ops[update]
    return Stage(
        [ops[place] for place in serialised.outputs],
        ops[: serialised.inputs],
        ops[serialised.inputs :],
        [str(number) for number in range(len(serialised.tiling.points))],
        serialised.scenarios,
        serialised.coupled,
        None if serialised.horizon is None else ops[serialised.horizon],
        None if serialised.yearly is None else [ops[place] for place in serialised.yearly],
    )
