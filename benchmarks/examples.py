"""Varied policies for the specs in specs/examples/lifelib, within the ages that lifelib's tables cover."""

import numpy as np
import polars as pl

from benchmarks.universal_life import project as universal_life


def write_inputs(name, folder, count):
    """Write policies for the example of this name, and return the `inputs` that put them in place of its own."""
    product, write = EXAMPLES[name]
    return {product: write(folder, count)}


def _write(path, **columns):
    pl.DataFrame(columns).write_csv(path)
    return path


def _only_where(holds, values):
    return pl.select(pl.when(pl.Series(holds)).then(pl.Series(values))).to_series()


def _cash_value(folder, count):
    chance = np.random.default_rng(0)
    plan = chance.choice(list("ABCD"), count)
    is_single, term = np.isin(plan, ["A", "B"]), chance.choice([10, 15, 20], count)
    face, months = chance.uniform(50_000, 1_000_000, count).round(-3), chance.integers(-12, 120, count)
    premium = (face * np.where(is_single, chance.uniform(0.8, 1, count), chance.uniform(0.002, 0.004, count))).round()
    paid = premium * np.where(is_single, months > 0, np.maximum(months, 0))
    return _write(
        folder / "cash_value.csv",
        spec_id=plan,
        # The timeline holds a whole life from age 20, but not one that is also sold late.
        age_at_entry=chance.integers(21, 66, count),
        policy_term=term,
        policy_count=chance.integers(1, 100, count),
        sum_assured=face,
        duration_mth=months,
        premium_pp=premium,
        av_pp_init=(paid * chance.uniform(0.85, 1.1, count)).round(),
    )


def _income_protection(folder, count):
    chance = np.random.default_rng(0)
    age, is_in_claim = chance.integers(30, 59, count), chance.random(count) < 0.1
    benefit = chance.uniform(500, 5000, count).round(-1)
    return _write(
        folder / "income_protection.csv",
        sex=chance.choice(["M", "F"], count),
        entry_age=age,
        expiry_age=np.minimum(chance.choice([60, 65], count), age + 30),
        occ_class=chance.integers(1, 5, count),
        deferred_weeks=chance.choice([4, 8, 13, 26, 52], count),
        benefit_mth=benefit,
        premium_mth=(benefit * chance.uniform(0.015, 0.04, count)).round(2),
        escalation=chance.choice(["RPI", "none"], count),
        status=np.where(is_in_claim, "in_claim", "active"),
        recovery_basis=chance.choice(["return_to_h", "exit"], count, p=[0.8, 0.2]),
        claim_duration_months=is_in_claim * chance.integers(0, 49, count),
        pols_if_init=chance.integers(1, 4, count),
    )


def _pension_annuity(folder, count):
    chance = np.random.default_rng(0)
    age, price = chance.integers(62, 86, count), chance.uniform(20_000, 400_000, count).round(-2)
    is_joint, in_arrears, is_stated = (chance.random(count) < share for share in (0.5, 0.7, 0.05))
    escalation, guarantee = chance.choice(["level", "fixed", "rpi_catchup", "lpi5"], count), chance.choice(3, count)
    return _write(
        folder / "pension_annuity.csv",
        purchase_price=price,
        annual_income=(price * chance.uniform(0.045, 0.08, count)).round(),
        annuitant_sex=chance.choice(["M", "F"], count),
        annuitant_age=age,
        rating_multiplier=chance.choice([1, 1.15, 1.35], count, p=[0.7, 0.2, 0.1]),
        dependant_present=is_joint,
        dependant_sex=_only_where(is_joint, chance.choice(["M", "F"], count)),
        dependant_age=_only_where(is_joint, np.maximum(age + chance.integers(-6, 4, count), 62)),
        dependant_rating=_only_where(is_joint, chance.choice([1, 1.15], count)),
        dependant_pct=is_joint * chance.choice([0.5, 0.67, 1], count),
        overlap=is_joint & (chance.random(count) < 0.3),
        frequency=chance.choice([1, 2, 4, 12], count),
        timing=np.where(in_arrears, "arrears", "advance"),
        proportion=in_arrears & (chance.random(count) < 0.3),
        escalation_type=escalation,
        escalation_rate=(escalation == "fixed") * chance.choice([0.02, 0.03, 0.05], count),
        guarantee_months=60 * guarantee,
        vp_pct=(guarantee == 0) * chance.choice([0, 0.5, 1], count),
        vp_basis=chance.choice(["first_death", "last_survivor"], count),
        mort_basis=np.where(is_stated, "scenario", "table"),
        death_mth_1=_only_where(is_stated, chance.integers(0, 300, count)),
        death_mth_2=_only_where(is_stated & is_joint, chance.integers(0, 300, count)),
        start_year=chance.integers(2024, 2028, count),
        pols_if_init=chance.integers(1, 4, count),
    )


EXAMPLES = {
    "cash_value": ("savings", _cash_value),
    "guaranteed_ul": (universal_life.PRODUCT, universal_life.write_policies),
    "income_protection": ("cover", _income_protection),
    "pension_annuity": ("annuity", _pension_annuity),
}
