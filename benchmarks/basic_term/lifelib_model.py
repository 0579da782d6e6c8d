"""lifelib's own BasicTerm_ME, and its data in the form that the spec and the peers read."""

import shutil
from pathlib import Path

import lifelib
import modelx
import pandas as pd

LIBRARIES = Path(lifelib.__file__).parent / "libraries"


def open_model():
    return modelx.read_model(LIBRARIES / "basiclife" / "BasicTerm_ME").Projection


def write_policies(projection, path, count):
    """lifelib's 10,000 policies, cut short or repeated."""
    policies = projection.model_point_table.assign(premium_pp=projection.premium_pp())
    policies = pd.concat([policies] * -(-count // len(policies)), ignore_index=True).head(count)
    policies.insert(0, "policy_id", policies.index + 1)
    policies.to_csv(path, index=False)
    return path


def write_project(projection, folder, count=10_000):
    """Write the specs and their files into a folder, and return the path of the main one."""
    write_policies(projection, folder / "policies.csv", count)
    rates = projection.mort_table.rename_axis(index="age", columns="duration").stack().rename("rate")
    rates.to_csv(folder / "mortality.csv")
    projection.disc_rate_ann.to_csv(folder / "spot_rates.csv")
    for spec in Path(__file__).parent.glob("*.thiele"):
        shutil.copy(spec, folder)
    return folder / "basic_term.thiele"


def valuation():
    projection = open_model()

    def value():
        return [projection.pv_net_cf().sum()]

    value.reset = projection.model.clear_all
    return value
