"""Made-up tables and policies for the disability income spec."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import polars as pl

RESULT = "present_value"
DURATIONS = 240
SEXES, OCCUPATIONS, AGES = ("M", "F"), range(1, 5), range(20, 66)


def write_project(folder, count):
    """Write the spec and its files into a folder, and return the spec's path."""
    _write_table(folder / "mortality.csv", _mortality, sex=SEXES, age=AGES)
    _write_table(folder / "inception.csv", _inception, sex=SEXES, occupation=OCCUPATIONS, age=AGES)
    _write_table(folder / "lapse.csv", _lapse, policy_year=range(1, 21))
    _write_table(folder / "recovery.csv", _recovery, age=AGES, months=range(DURATIONS))
    _write_table(folder / "claim_mortality.csv", _claim_mortality, months=range(DURATIONS))
    _policies(count).write_csv(folder / "policies.csv")
    return Path(shutil.copy(Path(__file__).with_name("disability.thiele"), folder))


def _write_table(path, rate, **keys):
    rows = [(*cell, float(rate(*cell))) for cell in itertools.product(*keys.values())]
    pl.DataFrame(rows, schema=[*keys, "rate"], orient="row").write_csv(path)


def _mortality(sex, age):
    return (0.0003 + 0.00002 * 1.098**age) * (1 if sex == "M" else 0.7)


def _inception(sex, occupation, age):
    return 0.004 * 1.045 ** (age - 20) * 1.3 ** (occupation - 1) * (1 if sex == "M" else 1.35)


def _lapse(policy_year):
    return 0.03 + 0.09 * 0.8 ** (policy_year - 1)


def _recovery(age, months):
    return (0.02 + 0.8 * np.exp(-months / 14) + 0.08 * np.exp(-months / 70)) * 0.985 ** (age - 20)


def _claim_mortality(months):
    return 0.015 + 0.06 * np.exp(-months / 18) + 0.00006 * months


def _policies(count):
    chance = np.random.default_rng(0)
    age = chance.integers(20, 60, count)
    years_in_force = chance.integers(0, np.minimum(age - 20, 25) + 1)
    is_disabled = (chance.random(count) < 0.08) & (years_in_force > 0)
    months_disabled = np.minimum(chance.exponential(48, count), np.minimum(12 * years_in_force, DURATIONS) - 1)
    benefit = chance.lognormal(7.6, 0.5, count).round(-1)
    return pl.DataFrame(
        {
            "sex": chance.choice(SEXES, count),
            "occupation": chance.choice(OCCUPATIONS, count),
            "age_now": age,
            "expiry_age": chance.choice([60, 65], count, p=[0.3, 0.7]),
            "years_in_force": years_in_force,
            "policy_count": chance.integers(1, 4, count),
            "monthly_benefit": benefit,
            "monthly_premium": (benefit * 0.02 * 1.03 ** (age - 20) * chance.uniform(0.8, 1.6, count)).round(2),
            "indexation": chance.choice([0, 0.02, 0.03, 0.05], count),
            "waiting_months": chance.choice([1, 3, 6, 12], count),
            "status": np.where(is_disabled, "disabled", "active"),
            "months_disabled": np.where(is_disabled, months_disabled, 0).astype(int),
        }
    )
