"""The files of BasicTerm_ME as NumPy arrays, for the peers."""

from pathlib import Path

import numpy as np
import polars as pl

MONTHS = 277
COLUMNS = ("age_at_entry", "policy_term", "policy_count", "sum_assured", "duration_mth", "premium_pp")


def read(folder, policies):
    """The policies' columns, annual mortality by age and duration, and spot rates by year."""
    frame, rates = pl.read_csv(policies), pl.read_csv(Path(folder, "mortality.csv"))
    whole = {"age_at_entry", "policy_term", "duration_mth"}
    columns = [frame[name].to_numpy().astype(np.int32 if name in whole else np.float64) for name in COLUMNS]
    mortality = np.zeros((rates["age"].max() + 1, 6))
    mortality[rates["age"], rates["duration"]] = rates["rate"]
    return columns, mortality, pl.read_csv(Path(folder, "spot_rates.csv"))["zero_spot"].to_numpy()
