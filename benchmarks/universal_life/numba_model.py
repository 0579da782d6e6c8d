"""The guaranteed universal life spec as a tuned Numba loop.

It is parallel, and takes no power inside the loop. It works out a policy's yearly values once a year, and stops when
the policy fails.
"""

from collections import namedtuple

import numba
import numpy as np
import polars as pl

from benchmarks.universal_life.project import FOLDER

FIRST_AGE, LAST_AGE, GRACE_MONTHS, IMPROVING_YEARS = 45, 121, 2, 20
YEARS = LAST_AGE - FIRST_AGE
PAYMENTS_A_YEAR = {"A": 1, "S": 2, "Q": 4, "M": 12}
PATTERN_LAPSE = {"LEVEL": 1.0, "TEN_PAY": 0.8, "SINGLE": 0.6}
LEVEL, TEN_PAY, SINGLE = range(3)
UNGUARANTEED, FUNDED, EMPTY = range(3)

INSURANCE_SHARE, POLICY_FEE, UNIT_FEE, WITHDRAWAL_FEE = 0.65, 5.5, 0.2, 25
SHADOW_INSURANCE_SHARE, SHADOW_LOAD, SHADOW_UNIT_FEE = 0.55, 0.08, 0.05
REFUND_CAP, PREMIUM_PERSISTENCY, IMPROVEMENT = 0.4, 0.98, 0.01
LIFETIME_LAPSE, EMPTY_LAPSE, UNGUARANTEED_LAPSE = 0.55, 0.6, 2.0
ACQUISITION_EXPENSE, FIRST_YEAR_EXPENSE, MAINTENANCE_EXPENSE, CLAIM_EXPENSE, INFLATION = 300, 0.9, 75, 300, 0.025
CREDITED_GROWTH, GUARANTEED_GROWTH, SHADOW_GROWTH, LOAN_GROWTH, LOAN_CREDITED_GROWTH = (
    (1 + rate) ** (1 / 12) for rate in (0.035, 0.02, 0.055, 0.05, 0.03)
)

Tables = namedtuple(
    "Tables", "dying dying_later lapsing scale corridor first_charge charge_years refund_ratio take_up maintenance"
)


@numba.njit
def _rounded(rate, unit):
    """To the nearest 1 / unit, with halves up. A unit of 0 leaves the rate as it is."""
    return np.floor(rate * unit + 0.5) / unit if unit else rate


@numba.njit(fastmath={"contract"}, error_model="numpy")
def _value(policy, tables):
    face, elapsed, in_force = policy.sum_assured, policy.duration_mth, policy.pols_if_init
    account, shadow, loan, paid = policy.av_pp_init, policy.sg_pp_init, policy.loan_bal_init, policy.cum_prem_init
    first_year, gap = elapsed // 12, 12 // policy.payments
    instalment = policy.persistency * policy.premium_pp_ann / (1 if policy.pattern == SINGLE else policy.payments)
    next_due = -(-elapsed // gap) * gap
    last_due = 0 if policy.pattern == SINGLE else 119 if policy.pattern == TEN_PAY else 12 * LAST_AGE
    first_charge = face * tables.first_charge[policy.charge_scale] if policy.has_surr_charge else 0.0
    monthly_run_off = first_charge / 12 / tables.charge_years[policy.charge_scale]
    last_improved_age = min(policy.age_at_entry + first_year + IMPROVING_YEARS, LAST_AGE)
    value, months_in_grace = 0.0, 0

    for years in range(first_year, LAST_AGE - policy.age_at_entry):
        age = policy.age_at_entry + years
        withdrawal = policy.wd_pp if years >= 1 else 0.0
        deductions = withdrawal + (withdrawal > 0) * WITHDRAWAL_FEE + POLICY_FEE + UNIT_FEE / 1000 * face
        shadow_deductions = withdrawal + SHADOW_UNIT_FEE / 1000 * face
        scale, corridor = tables.scale[policy.sex, policy.rate_class, age] / 12, tables.corridor[age]
        insurance = _rounded(INSURANCE_SHARE * scale, policy.rounding) * 0.001
        shadow_insurance = _rounded(SHADOW_INSURANCE_SHARE * scale, policy.rounding) * 0.001
        kept_of_premium = 1 - FIRST_YEAR_EXPENSE if years == 0 else 1.0
        outgo = withdrawal + tables.maintenance[years]
        take_up = tables.take_up[years] if policy.rop_elected else 0.0
        lapse_unguaranteed = tables.lapsing[policy.pattern, policy.is_lifetime, years, UNGUARANTEED]
        lapse_funded = tables.lapsing[policy.pattern, policy.is_lifetime, years, FUNDED]
        lapse_empty = tables.lapsing[policy.pattern, policy.is_lifetime, years, EMPTY]
        # Mortality improves on the anniversary of the valuation, which falls within the policy's year.
        projected = years - first_year
        turn = elapsed + 12 * projected
        dying_before = dying_after = tables.dying_later[policy.rate_class, last_improved_age, age]
        if projected <= IMPROVING_YEARS + 1:
            dying_before = tables.dying[policy.rate_class, age, max(projected - 1, 0)]
        if projected <= IMPROVING_YEARS:
            dying_after = tables.dying[policy.rate_class, age, projected]

        for months in range(max(12 * years, elapsed), 12 * years + 12):
            premium = 0.0
            if months == next_due and months <= last_due:
                premium, next_due = instalment, next_due + gap
                paid += premium
            opening_loan, loan = loan, loan * LOAN_GROWTH

            funded = account + ((1 - policy.load_prem_rate) * premium - deductions)
            benefit = max(face, corridor * funded)
            charge = insurance * max(benefit * (1 / GUARANTEED_GROWTH) - max(funded, 0.0), 0.0)
            account = (max(funded - charge, 0.0) - opening_loan) * CREDITED_GROWTH + opening_loan * LOAN_CREDITED_GROWTH
            cash_value = max(account - max(first_charge - (months + 1) * monthly_run_off, 0.0) - loan, 0.0)

            shadow += (1 - SHADOW_LOAD) * premium - shadow_deductions
            shadow -= shadow_insurance * max(benefit * (1 / SHADOW_GROWTH) - max(shadow, 0.0), 0.0)
            months_in_grace = months_in_grace + 1 if funded < charge and shadow <= opening_loan else 0
            shadow *= SHADOW_GROWTH

            value += in_force * (kept_of_premium * premium - outgo - (ACQUISITION_EXPENSE if months == 0 else 0))
            deaths = in_force * (dying_before if months < turn else dying_after)
            in_force -= deaths
            lapses = in_force * (lapse_unguaranteed if shadow <= loan else lapse_funded if account > 0 else lapse_empty)
            in_force -= lapses
            value -= (benefit - loan + CLAIM_EXPENSE) * deaths + cash_value * lapses
            if take_up and months == 12 * years:
                refund = max(min(tables.refund_ratio[years] * paid, REFUND_CAP * face) - loan, 0.0)
                value -= refund * in_force * take_up
                in_force *= 1 - take_up
            if months_in_grace >= GRACE_MONTHS:
                return value
    return value


@numba.njit(parallel=True)
def _values(policies, tables):
    values = np.empty(len(policies))
    for policy in numba.prange(len(policies)):
        values[policy] = _value(policies[policy], tables)
    return values


def _monthly(rate):
    return 1 - (1 - np.minimum(rate, 1)) ** (1 / 12)


def _carried(frame, key, column):
    """A column by age or year from 0, in which the nearest row stands for any that is missing."""
    return np.interp(np.arange(LAST_AGE + 1), frame[key], frame[column])


def _numbered(column, labels):
    return pl.col(column).replace_strict(list(labels), list(range(len(labels))), default=0)


def _read_policies(path, sexes, classes, charge_scales):
    """One record for each policy, with labels as numbers."""
    frame = pl.read_csv(path, schema_overrides={"coi_rate_dp": pl.Float64, "prem_persistency_override": pl.Float64})
    usual_persistency = pl.when(premium_type="LEVEL").then(PREMIUM_PERSISTENCY).otherwise(1)
    return frame.select(
        pl.col("age_at_entry", "duration_mth", "has_surr_charge", "rop_elected").cast(pl.Int64),
        pl.col("sum_assured", "premium_pp_ann", "load_prem_rate", "wd_pp", "^.*_init$").cast(pl.Float64),
        _numbered("sex", sexes),
        _numbered("rate_class", classes),
        charge_scale=_numbered("surr_charge_id", charge_scales),
        pattern=_numbered("premium_type", PATTERN_LAPSE),
        payments=pl.col("premium_mode").replace_strict(PAYMENTS_A_YEAR),
        is_lifetime=(pl.col("guarantee_age") >= LAST_AGE).cast(pl.Int64),
        persistency=pl.col("prem_persistency_override").fill_null(usual_persistency),
        rounding=(10.0 ** pl.col("coi_rate_dp")).fill_null(0),
    ).to_numpy(structured=True)


def valuation(points):
    classes, scales, charges, refunds = (
        pl.read_csv(FOLDER / f"{name}.csv")
        for name in ("class_factor_table", "coi_rates", "surr_charge_table", "rop_table")
    )
    mortality = _carried(pl.read_csv(FOLDER / "mort_table.csv"), "age", "mort_rate")
    corridor = _carried(pl.read_csv(FOLDER / "corridor_factors.csv"), "age", "corridor_factor")
    base_lapse = _carried(pl.read_csv(FOLDER / "lapse_table.csv"), "policy_year", "lapse_rate_ann")[1:]
    sexes, class_names = scales["sex"].unique().to_list(), classes["rate_class"].to_list()
    scale = np.zeros((len(sexes), len(classes), LAST_AGE + 1))
    for (sex, rate_class), rows in scales.group_by("sex", "rate_class"):
        scale[sexes.index(sex), class_names.index(rate_class)] = _carried(rows, "age", "coi_rate_guar_ann")
    refund_ratio, take_up = np.zeros((2, YEARS + 1))
    refund_ratio[refunds["anniversary"]] = refunds["refund_ratio"]
    take_up[refunds["anniversary"]] = refunds["exercise_rate"]
    policies = _read_policies(points, sexes, class_names, charges["surr_charge_id"].to_list())

    def value():
        age, back = np.ogrid[: LAST_AGE + 1, : IMPROVING_YEARS + 1]
        improved = np.cumprod(1 - IMPROVEMENT * np.clip((95 - (age - back)) / 10, 0, 1) * (back > 0), axis=1)
        by_class = np.outer(classes["factor"], mortality)
        lapse = np.einsum(
            "p,l,y,s->plys",
            list(PATTERN_LAPSE.values()),
            [1, LIFETIME_LAPSE],
            base_lapse,
            [UNGUARANTEED_LAPSE, 1, EMPTY_LAPSE],
        )
        tables = Tables(
            dying=_monthly(by_class[:, :, None] * improved),
            dying_later=_monthly(by_class[:, None, :] * improved[:, -1:]),
            lapsing=_monthly(np.clip(lapse, 0.003, 0.5)),
            scale=scale,
            corridor=corridor,
            first_charge=charges["sc_per_1000_init"].to_numpy() / 1000,
            charge_years=charges["runoff_years"].to_numpy(),
            refund_ratio=refund_ratio,
            take_up=take_up,
            maintenance=MAINTENANCE_EXPENSE / 12 * (1 + INFLATION) ** np.arange(YEARS + 1),
        )
        return _values(policies, tables)

    return value
