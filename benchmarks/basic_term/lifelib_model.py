"""lifelib's own BasicTerm_ME, and its data in the form that the spec reads."""

import shutil
from pathlib import Path

import lifelib
import modelx
import pandas as pd

SPEC = Path(__file__).with_name("basic_term.thiele")


def open_model():
    folder = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_ME"
    return modelx.read_model(folder).Projection


def write_project(projection, folder, copies=1):
    """Write the spec and its files into a folder, with each policy repeated, and return the spec's path."""
    policies = projection.model_point_table.assign(premium_pp=projection.premium_pp())
    policies = pd.concat([policies] * copies, ignore_index=True)
    policies.insert(0, "policy_id", policies.index + 1)
    policies.to_csv(folder / "policies.csv", index=False)
    rates = projection.mort_table.rename_axis(index="age", columns="duration").stack().rename("rate")
    rates.to_csv(folder / "mortality.csv")
    projection.disc_rate_ann.to_csv(folder / "spot_rates.csv")
    return Path(shutil.copy(SPEC, folder))
