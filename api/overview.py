"""What a report adds to a run's own results: the products' cash flows, and the sensitivities of one result."""

from contextlib import suppress

from thiele.compiler.axes import infer_axes
from thiele.compiler.graph import Node, inputs, unless_solving
from thiele.compiler.names import DETERMINISTIC
from thiele.compiler.order import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import ThieleError
from thiele.model import Model
from thiele.results import Run, Sensitivities
from thiele.runtime.settings import Floats


def cash_flows(model: Model, run: Run) -> dict[str, dict[str, Floats]]:
    """For each product behind the results, the total of each income and outgo, with every random at its centre."""
    project, found = model._project, {}
    asked = model._outputs(list(run), run._basis.under)[0].values() if run else ()
    used = {node.axes.points for node in post_order(list(asked), unless_solving)}
    for name, product in project.names.products.items():
        flows = [f"{name}.{each.name}" for each in product.all(st.Formula) if each.role in ("income", "outgo")]
        # A product may have no value without the margins or scenarios that its results are under.
        with suppress(ThieleError):
            if flows and name in used:
                outputs = model._outputs([*flows, f"{name}.cash_flow"], [*run._basis.under, DETERMINISTIC])[0]
                totals = {
                    flow: _total(node)
                    for flow, node in outputs.items()
                    if node.axes.without("point").names == ("step",)
                }
                if totals:
                    values = project.run(list(totals.values()), run._basis.settings).values
                    found[name] = {
                        flow.removeprefix(f"{name}."): each for flow, each in zip(totals, values, strict=True)
                    }
    return found


def _total(output: Node) -> Node:
    if not output.axes.points:
        return output
    total = output.like("total", output.args[0])
    total.cover = output.cover
    summed = output.like("output", total)
    infer_axes(post_order([summed], inputs))
    return summed


def sensitivities(model: Model, run: Run, of: str | None) -> Sensitivities | None:
    """Of the named result, or else the first that is a single number."""
    of = of or next((name for name, value in run.items() if isinstance(value, float)), None)
    settings = run._basis.settings
    if of is None or not settings.values:
        return None
    changes = {name: settings.values[name] for name in run._basis.changed}
    return model.sensitivities(
        of, set=changes, under=run._basis.under, scenarios=settings.scenarios, seed=settings.seed, checks=False
    )
