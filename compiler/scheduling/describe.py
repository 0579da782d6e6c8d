"""A plan in words: its stages and passes, and the costly work that is left in the innermost loop."""

from collections import Counter

from thiele.compiler.graph.axes import Axes
from thiele.compiler.scheduling.passes import Pass, plan_passes
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.timeline import Clock
from thiele.compiler.transforms.yearly import yearly_among
from thiele.dsl.diagnostics import counted, listed

_COSTLY = {
    "pow": "a power",
    "survival": "a rate converted to one step",
    "exp": "exp",
    "log": "log",
    "log1p": "log",
    "search": "a search among a table's keys",
    "gather": "a table read",
    "pick": "a table read",
    "weights": "a sort across scenarios",
    "weight below": "a sort across scenarios",
}


def by(axes: Axes) -> str:
    return f"by {listed(axes.names)}" if axes.names else "one number"


def describe(plan: Plan) -> list[str]:
    lines = []
    for number, stage in enumerate(plan.stages, start=1):
        lines.append(f"Stage {number}: {_extent(stage)}")
        loops = [this for this in plan_passes(stage) if this.states or this.sums or this.records]
        for count, this in enumerate(loops, start=1):
            direction = "backward" if this.backward else "forward"
            sizes = f"{counted(len(this.body), 'operation')}, {counted(len(this.states), 'state')}"
            lines += [f"  pass {count}, {direction}: {sizes}", *_costly(this, stage, plan.clock)]
    return lines


def _extent(stage: Stage) -> str:
    if not stage.products:
        return "without points" + ", by scenario" * (stage.scenarios != "none")
    points = "all together, as a total feeds back" if stage.coupled else "in blocks"
    scenarios = {"none": "", "apart": "; scenarios in blocks", "together": "; scenarios all together"}[stage.scenarios]
    cut = "; each block stops at its own horizon" * bool(stage.horizon)
    return f"points of {listed(stage.products)} {points}{scenarios}{cut}"


def _costly(this: Pass, stage: Stage, clock: Clock) -> list[str]:
    yearly = yearly_among(this.body, clock, stage.yearly or ()) if clock.per_year > 1 else set()
    widest = max((len(op.axes.dims) for op in this.body), default=0)
    found = Counter(
        (_COSTLY[op.name], by(op.axes) + " (on anniversaries only)" * (op in yearly), op.site)
        for op in this.body
        if op.name in _COSTLY and len(op.axes.dims) == widest > 1 and op.site
    )
    return [
        f"    {what}{f' ({times} times)' * (times > 1)}, {axes}, in {site[0]} at {site[1]}"
        for (what, axes, site), times in found.items()
    ]
