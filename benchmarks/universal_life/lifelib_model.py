"""lifelib's own model of guaranteed universal life."""

import shutil
from pathlib import Path

import modelx
import pandas as pd

from benchmarks.universal_life.project import FOLDER


def valuation(points, count):
    """lifelib projects one policy at a time, so it is given only the first few."""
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
