"""Varied policies for the guaranteed universal life spec, and lifelib's model of them."""

import shutil
from pathlib import Path

import lifelib
import numpy as np
import pandas as pd

SPEC = Path(__file__).parents[1] / "specs" / "examples" / "lifelib" / "guaranteed_ul.thiele"
RESULT, PRODUCT = "value", "ul"
FOLDER = Path(lifelib.__file__).parent / "libraries" / "uslib" / "products" / "guaranteed_ul"


def write_spec(folder):
    path = folder / "universal_life.thiele"
    path.write_text(f'import "{SPEC.as_posix()}"\nresult {RESULT} = sum({PRODUCT}.cash_flow)\n')
    return path


def write_policies(folder, count):
    chance, samples = np.random.default_rng(0), pd.read_csv(FOLDER / "model_point_table.csv")
    points = samples.sample(count, replace=True, random_state=0).astype({"coi_rate_dp": "Int64"})
    size = chance.uniform(0.2, 3, count)
    points.assign(
        point_id=np.arange(count) + 1,
        policy_id=np.arange(count) + 1,
        age_at_entry=chance.integers(45, 81, count),
        duration_mth=chance.integers(0, 180, count),
        premium_mode=chance.choice(list("ASQM"), count),
        sum_assured=(points.sum_assured * size).round(-3),
        premium_pp_ann=(points.premium_pp_ann * size * chance.uniform(0.8, 2, count)).round(),
        av_pp_init=chance.uniform(0, 50_000, count).round(),
        sg_pp_init=chance.uniform(0, 50_000, count).round(),
    ).to_csv(folder / "universal_life.csv", index=False)
    return folder / "universal_life.csv"


def valuation(points, count):
    """lifelib projects one policy at a time, so it is given only the first few."""
    import modelx

    folder = shutil.copytree(FOLDER, Path(points).with_name("lifelib_universal_life"))
    pd.read_csv(points, nrows=count).astype({"coi_rate_dp": "Int64"}).to_csv(
        folder / "model_point_table.csv", index=False
    )
    model = modelx.read_model(folder / "ULSG_US_S")

    def value():
        policies = (model.Projection[point + 1] for point in range(count))
        return [sum(policy.net_cf(t) for t in range(policy.proj_len())) for policy in policies]

    value.reset = model.Projection.clear_items
    return value


def cells(spec, results, inputs):
    """The formulas by policy and month that the results need, times the months that the policies are covered for."""
    from thiele.compiler.graph.structure import formulas_among
    from thiele.compiler.graph.structure import inputs as operands
    from thiele.compiler.names.products import EXPIRE_STEP
    from thiele.compiler.traversal import post_order
    from thiele.internal.workspace import Workspace

    workspace, (product,) = Workspace.load(spec, inputs), inputs
    project = workspace.project
    nodes = post_order(tuple(project.graphs.of(results).outputs.values()), operands)
    formulas = {each.name for each in formulas_among(node for node in nodes if node.axes.points and node.axes.step)}
    stop = next(iter(project.graphs.of([f"{product}.{EXPIRE_STEP}"]).outputs.values()))
    months = workspace.valuer.run([stop], project.defaults).values[0]
    return len(formulas) * np.clip(months, 0, project.clock.steps).sum()
