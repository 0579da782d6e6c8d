"""The disability income spec as a tuned Numba loop.

It is parallel, runs each policy to its own term, converts rates outside the loop, and visits no empty cohort.
"""

from pathlib import Path

import numba
import numpy as np
import polars as pl

from benchmarks.disability.project import DURATIONS, SEXES

MONTHS, CHUNKS, LAST = 540, 64, DURATIONS - 1
INTEREST, POLICY_EXPENSE, CLAIM_EXPENSE, INFLATION = 0.035, 60, 400, 0.02
# Without leave to reorder its sums, the loop over cohorts would not become vector code.
REORDER = {"reassoc", "contract"}


@numba.njit(fastmath=REORDER)
def _age_cohorts(cohorts, benefits, recovering, staying):
    """A month of claims, in place. Returns their number, what they are paid, and how many recover."""
    disabled = paid = recovered = 0.0
    for months in range(len(cohorts)):
        claims = cohorts[months]
        disabled += claims
        paid += claims * benefits[months]
        recovered += claims * recovering[months]
        cohorts[months] = claims * staying[months]
    return disabled, paid, recovered


@numba.njit(parallel=True, fastmath=REORDER)
def _present_values(whole, real, surviving, persisting, falling_ill, recovering, staying, discount, expense):
    sex, occupation, age_now, expiry_age, years_in_force, waiting, months_disabled = whole
    count, benefit, premium, indexation, is_disabled = real
    values = np.empty(len(count))
    for chunk in numba.prange(CHUNKS):
        # Cohorts are shifted by sliding a window down this array, so none is copied.
        line, benefits = np.empty(MONTHS + 1), np.empty(DURATIONS)
        for policy in range(chunk * len(count) // CHUNKS, (chunk + 1) * len(count) // CHUNKS):
            amount = benefit[policy]
            for first in range(0, DURATIONS, 12):
                benefits[first : first + 12] = amount
                amount *= 1 + indexation[policy]
            benefits[: waiting[policy]] = 0
            # A claim that is open at the start is kept apart, since the cohorts below it are empty.
            old_claims, old_months = count[policy] * is_disabled[policy], months_disabled[policy]
            active, value = count[policy] - old_claims, 0.0
            for year in range(expiry_age[policy] - age_now[policy]):
                age = age_now[policy] + year
                keeping = (
                    surviving[sex[policy], age]
                    * persisting[min(years_in_force[policy] + year + 1, len(persisting) - 1)]
                )
                inception = falling_ill[sex[policy], occupation[policy], age]
                recover, stay = recovering[age], staying[age]
                for t in range(12 * year, 12 * year + 12):
                    newest = MONTHS + 1 - t
                    if t > DURATIONS:
                        line[newest + LAST] += line[newest + DURATIONS]
                    cohorts = line[newest : newest + min(t, DURATIONS)]
                    disabled, paid, recovered = _age_cohorts(cohorts, benefits, recover, stay)
                    if old_claims:
                        disabled += old_claims
                        paid += old_claims * benefits[old_months]
                        recovered += old_claims * recover[old_months]
                        old_claims *= stay[old_months]
                        old_months = min(old_months + 1, LAST)
                    expenses = expense[year] * (POLICY_EXPENSE * (active + disabled) + CLAIM_EXPENSE * disabled)
                    value += discount[t] * (premium[policy] * active - paid - expenses)
                    active *= keeping
                    line[newest - 1] = active * inception
                    active += recovered - active * inception
            values[policy] = value
    return values


def _read(path):
    frame = pl.read_csv(path)
    return frame.with_columns(pl.col("sex").cast(pl.Enum(SEXES)).to_physical()) if "sex" in frame else frame


def _table(path):
    frame = _read(path)
    keys = tuple(frame[name].to_numpy() for name in frame.columns[:-1])
    rates = np.zeros([key.max() + 1 for key in keys])
    rates[keys] = frame["rate"]
    return rates


def valuation(folder):
    frame = _read(Path(folder, "policies.csv")).with_columns(is_disabled=pl.col("status") == "disabled")
    whole = ("sex", "occupation", "age_now", "expiry_age", "years_in_force", "waiting_months", "months_disabled")
    real = ("policy_count", "monthly_benefit", "monthly_premium", "indexation", "is_disabled")
    columns = (
        tuple(frame[name].to_numpy().astype(np.int32) for name in whole),
        tuple(frame[name].to_numpy().astype(np.float64) for name in real),
    )
    names = ("mortality", "lapse", "inception", "recovery", "claim_mortality")
    tables = [_table(Path(folder, f"{name}.csv")) for name in names]

    def value():
        surviving, persisting, keeping_well, staying_ill, surviving_ill = ((1 - rate) ** (1 / 12) for rate in tables)
        return _present_values(
            *columns,
            surviving,
            persisting,
            1 - keeping_well,
            surviving_ill * (1 - staying_ill),
            surviving_ill * staying_ill,
            (1 + INTEREST) ** (-np.arange(MONTHS) / 12),
            (1 + INFLATION) ** np.arange(MONTHS // 12) / 12,
        )

    return value
