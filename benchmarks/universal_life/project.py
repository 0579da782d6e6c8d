"""Varied policies for the guaranteed universal life spec."""

from pathlib import Path

import lifelib
import numpy as np
import pandas as pd

SPEC = Path(__file__).parents[2] / "specs" / "examples" / "lifelib" / "guaranteed_ul.thiele"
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
