"""lifelib's own CashValue_ME_EX4, and its data in the form that the spec reads."""

import shutil
from pathlib import Path

import modelx
import numpy as np

from benchmarks.basic_term.lifelib_model import LIBRARIES


def open_model():
    return modelx.read_model(LIBRARIES / "savings" / "CashValue_ME_EX4").Projection


def write_project(folder):
    projection = open_model()
    projection.model_point_table_ext().to_csv(folder / "policies.csv")
    np.savetxt(folder / "shocks.csv", projection.std_norm_rand()[:, :121], "%.17g", ",")
    return shutil.copy(Path(__file__).with_name("guarantee.thiele"), folder)


def valuation():
    projection = open_model()

    def value():
        return projection.pv_net_cf().reshape(9, -1).T.ravel()

    value.reset = projection.model.clear_all
    return value
