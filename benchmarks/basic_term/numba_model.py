"""BasicTerm_ME as a tuned Numba loop: parallel, each policy to its own term, with no power in the loop."""

import numba
import numpy as np

MONTHS = 277


@numba.njit(parallel=True)
def _project(age, term, count, face, elapsed, premium, dying, lapsing, discount, maintenance):
    total = 0.0
    for policy in numba.prange(len(age)):
        in_force, value = count[policy], 0.0
        for t in range(max(-elapsed[policy], 0), 12 * term[policy] - elapsed[policy]):
            months = elapsed[policy] + t
            duration = months // 12
            select = min(duration, 5)
            deaths = in_force * dying[age[policy] + duration, select]
            flow = -face[policy] * deaths - maintenance[t] * in_force
            if duration > 0:
                flow += premium[policy] * in_force
            elif months == 0:
                flow -= 300.0 * in_force
            value += flow * discount[t]
            in_force = (in_force - deaths) * (1 - lapsing[select])
        total += value
    return total


def prepare(policies, mortality, spot_rates):
    """A function that values the policies. `mortality` has a row for each age and a column for each duration."""
    whole = {"age_at_entry", "policy_term", "duration_mth"}
    names = ("age_at_entry", "policy_term", "policy_count", "sum_assured", "duration_mth", "premium_pp")
    columns = [policies[name].to_numpy().astype(np.int32 if name in whole else np.float64) for name in names]
    annual = np.ascontiguousarray(mortality.reindex(range(mortality.index.max() + 1)).to_numpy())
    spot_rates = spot_rates.to_numpy()

    def value():
        t = np.arange(MONTHS)
        dying = 1 - (1 - annual) ** (1 / 12)
        lapsing = 1 - (1 - np.maximum(0.1 - 0.02 * np.arange(6), 0.02)) ** (1 / 12)
        return _project(*columns, dying, lapsing, (1 + spot_rates[t // 12]) ** (-t / 12), 5.0 * 1.01 ** (t / 12))

    return value
