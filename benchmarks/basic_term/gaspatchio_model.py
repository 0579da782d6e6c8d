"""BasicTerm_ME in gaspatchio, with monthly rates in its tables. Its authors might write a faster one."""

import numpy as np
import polars as pl
from gaspatchio import ActuarialFrame, when
from gaspatchio.assumptions import Table
from loguru import logger

from benchmarks.basic_term.arrays import MONTHS, read


def valuation(folder, policies):
    logger.remove()
    _, mortality, spot_rates = read(folder, policies)
    frame, t = pl.read_csv(policies), np.arange(MONTHS)
    ages, selects = np.divmod(np.arange(mortality.size), 6)

    def table(name, values, **keys):
        source = pl.DataFrame({**keys, "value": values})
        return Table(name=name, source=source, dimensions={key: key for key in keys}, value="value")

    dying = table("dying", 1 - (1 - mortality.ravel()) ** (1 / 12), age=ages, select=selects)
    staying = table("staying", (1 - np.maximum(0.1 - 0.02 * np.arange(6), 0.02)) ** (1 / 12), select=np.arange(6))
    discount = table("discount", (1 + spot_rates[t // 12]) ** (-t / 12), month=t)
    maintenance = table("maintenance", 5 * 1.01 ** (t / 12), month=t)

    def value():
        af = ActuarialFrame(
            frame.with_columns(month=pl.int_ranges(0, 12 * pl.col("policy_term") - pl.col("duration_mth") + 1))
        )
        af.months = af.duration_mth + af.month
        af.duration = when(af.months < 0).then(0).otherwise(af.months // 12)
        af.select_year = when(af.duration > 5).then(5).otherwise(af.duration)
        af.q = dying.lookup(age=af.age_at_entry + af.duration, select=af.select_year)
        af.stay = when(af.months < 0).then(1.0).otherwise((1.0 - af.q) * staying.lookup(select=af.select_year))
        af.closing = af.stay.cum_prod()
        af.opening = af.closing.projection.previous_period(fill_value=1.0)
        af.earned = when(af.duration > 0).then(af.premium_pp).otherwise(0.0)
        af.acquisition = when(af.months == 0).then(300.0).otherwise(0.0)
        af.each = af.earned - af.acquisition - maintenance.lookup(month=af.month) - af.sum_assured * af.q
        af.flow = af.each * af.opening * discount.lookup(month=af.month)
        af.begun = when(af.months < 0).then(0.0).otherwise(af.flow)
        af.covered = when(af.months < 12 * af.policy_term).then(af.begun).otherwise(0.0)
        af.value = af.covered.list.sum() * af.policy_count
        return [af.collect()["value"].sum()]

    return value
