"""The Academy's generators and scenario files, against pyesg and published figures."""

import numpy as np
import pandas as pd
import pytest
from pyesg.datasets import load_academy_sample_scenario

from tests.helpers import SHARED, close, error_of, needs_shared

DATA = SHARED / "studies" / "principle_based_reserves" / "data"
TENORS = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
DECEMBER_2006 = np.array([5.02, 5.09, 5, 4.82, 4.74, 4.7, 4.7, 4.71, 4.91, 4.81]) / 100

# 1-year and 20-year yields in percent, at months 12, 120, 240 and 360, from an independent NumPy model.
TEST_YIELDS = {
    1: [6.579, 5.852, 8.833, 9.023, 8.567, 9.186, 7.742, 8.517],
    3: [3.417, 4.422, 2.495, 3.704, 2.811, 3.847, 3.067, 4.095],
    5: [5.636, 5.405, 3.029, 5.299, 2.699, 4.877, 2.605, 4.699],
    7: [4.188, 4.781, 5.915, 5.786, 6.313, 6.177, 6.472, 6.333],
    9: [4.889, 5.083, 4.577, 5.532, 4.525, 5.527, 4.510, 5.512],
    10: [5.817, 5.146, 5.278, 6.136, 5.178, 5.443, 2.771, 5.375],
    12: [4.611, 4.963, 2.990, 4.322, 2.625, 3.841, 3.778, 4.629],
    13: [4.889, 5.083, 4.577, 5.532, 12.232, 11.802, 9.591, 10.350],
    15: [4.889, 5.083, 4.577, 5.532, 1.864, 3.148, 2.799, 3.718],
}
TWELVE_IN_2008 = [4.654, 4.982, 3.204, 4.489, 2.852, 4.052, 3.346, 4.343]
SAME_RATES = {2: 1, 4: 3, 6: 5, 8: 7, 11: 9, 14: 13, 16: 15}

# C-3 Phase II (March 2005), Tables 12 to 15: by years, then the 10th, 50th and 90th percentile, then fund.
WEALTH = [
    [[0.886, 0.872, 0.827, 0.787], [1.089, 1.083, 1.096, 1.102], [1.297, 1.330, 1.382, 1.461]],
    [[0.933, 0.891, 0.804, 0.718], [1.452, 1.464, 1.491, 1.525], [2.222, 2.358, 2.597, 2.995]],
    [[1.124, 1.048, 0.932, 0.780], [2.089, 2.120, 2.191, 2.219], [3.805, 4.223, 4.851, 6.059]],
    [[1.832, 1.696, 1.380, 1.095], [4.274, 4.442, 4.618, 4.851], [10.153, 11.816, 14.736, 19.775]],
]


def curve_file(yields):
    return pd.DataFrame({"tenor": TENORS, "yield": yields}).to_csv(index=False)


def test_rates_match_the_sample_path_of_pyesg(load):
    sample = load_academy_sample_scenario()["sample_scenario"].to_numpy()
    shocks = np.vstack([np.random.RandomState(42).randn(360, 3), np.zeros(3)])
    spec = """
        import generators
        timeline monthly for 361 months
        table starting_curve[tenor] from "curve.csv"
        table e[month, k] from "shocks.csv" numbered from 0, 1
        assume lag = 1
        block rates extends academy_rates {
          assume long_target = 3.5%
          lagged_volatility = lag == 1
          long_shock = e[t, 1]; slope_shock = e[t, 2]; volatility_shock = e[t, 3]
        }
    """
    model = load(spec, curve=curve_file(sample[0]), shocks=pd.DataFrame(shocks).to_csv(index=False, header=False))
    np.testing.assert_allclose(model.run("rates.curve")["rates.curve"].T, sample, rtol=0, atol=1e-7)
    unlagged = model.run("rates.curve", set={"lag": 0})["rates.curve"].T
    assert np.abs(unlagged - sample).max() == pytest.approx(0.0018, abs=0.00005)


SIXTEEN = """
    import generators
    timeline monthly for 361 months
    scenarios 16
    table starting_curve[tenor] from "curve.csv"
    assume form = 2024
    block rates extends academy_rates { test = scenario; edition = form }
    block equity extends academy_equity { test = scenario; edition = form }
    result curve[tenor in starting_curve.tenor] = rates.curve[tenor]
    result shock = equity.return_shock["US"]
"""


def test_the_sixteen_scenarios(load):
    model = load(SIXTEEN, curve=curve_file(DECEMBER_2006))

    def shown(run, number):
        return 100 * run["curve"][[2, 8], number - 1][:, [12, 120, 240, 360]].T.ravel()

    run = model.run()
    for number in range(1, 17):
        assert shown(run, number) == pytest.approx(TEST_YIELDS[SAME_RATES.get(number, number)], abs=0.0005)
    assert shown(model.run(set={"form": 2008}), 12) == pytest.approx(TWELVE_IN_2008, abs=0.0005)

    # High and low equity hold the cumulative shock at 1.282 standard errors.
    levels = run["shock"].cumsum(axis=1) / np.sqrt(np.arange(1, 362))
    close(levels[[0, 2, 4, 6, 12, 14]], np.full((6, 361), 1.282))
    close(levels[[1, 3, 5, 7, 13, 15]], np.full((6, 361), -1.282))
    assert levels[8:12, 239] == pytest.approx([0, 0, 0, -1])
    assert run["shock"][10, [23, 24]] == pytest.approx([-(12**-0.5), 12**-0.5])
    assert "2008 or 2024" in error_of(lambda: model.run(set={"form": 2010}))


@needs_shared
def test_every_tenor_of_the_sixteen(load):
    curves = load(SIXTEEN, curve=curve_file(DECEMBER_2006)).run("curve")["curve"]
    rows = pd.read_csv(DATA / "derived_test_curves_2006_12.csv").query("edition == 'v7'")
    np.testing.assert_allclose(curves[:, rows.scenario - 1, rows.month].T, rows.iloc[:, 3:], rtol=0, atol=1e-9)


def test_equity_wealth_factors(load):
    spec = """
        import generators
        timeline monthly for 20 years
        scenarios 10_000 seed 1
        block equity extends academy_equity
        result wealth[years in [1, 5, 10, 20], fund in ["US", "INTL", "SMALL", "AGGR"]] = (
          on_step(equity.wealth[fund], 12 * years - 1))
    """
    ours = np.percentile(load(spec).run()["wealth"], [10, 50, 90], axis=2).transpose(1, 0, 2)
    np.testing.assert_allclose(ours, WEALTH, rtol=0.03)


def test_academy_files(load):
    growth = 1 + np.random.default_rng(1).normal(0, 0.03, (2, 7))
    growth[:, 0] = 1
    spec = """
        import generators
        timeline quarterly for 6 months
        table monthly[scenario, month] from "monthly.csv" numbered from 1, 0
        table wealth[scenario, month] from "wealth.csv" numbered from 1, 0
        scenarios from monthly
        result level = academy_file_yield(monthly)
        result periodic = academy_file_return(monthly, "periodic")
        result from_wealth = academy_file_return(wealth, "cumulative")
        too_fine = academy_file_return(wealth, "cumulative", months: 12)
    """
    files = {"monthly": growth, "wealth": growth.cumprod(axis=1)}
    model = load(spec, **{name: pd.DataFrame(x).to_csv(index=False, header=False) for name, x in files.items()})
    run = model.run()
    close(run["level"], growth[:, [0, 3]])
    for name in ("periodic", "from_wealth"):
        close(run[name], growth[:, 1:].reshape(2, 2, 3).prod(axis=2) - 1)
    assert "further apart" in error_of(lambda: model.run("too_fine"))


def check_goes(load, header):
    cells = np.random.default_rng(2).normal(0, 0.02, (2, 7, len(header) - 2))
    rows = [[s + 1, m, *cells[s, m]] for s in range(2) for m in range(7)]
    spec = """
        import generators
        timeline quarterly for 6 months
        table path[Scen, TIME, series] from "goes.csv" across series
        scenarios from path
        result level = goes_file_yield(path, "US Treasury 10 Year Yield - Coupon")
        result earned = goes_file_return(path, "Money Market Price", "Money Market Income")
    """
    run = load(spec, goes=pd.DataFrame(rows, columns=header).to_csv(index=False)).run()
    column = {name.strip(): cells[:, :, k] for k, name in enumerate(header[2:])}
    close(run["level"], column["US Treasury 10 Year Yield - Coupon"][:, [0, 3]])
    growth = 1 + column["Money Market Price"] + column["Money Market Income"]
    close(run["earned"], growth[:, 1:].reshape(2, 2, 3).prod(axis=2) - 1)


def test_goes_file(load):
    check_goes(
        load, ["Scen", "TIME", "Money Market Price ", "Money Market Income", "US Treasury 10 Year Yield - Coupon"]
    )


@needs_shared
def test_goes_file_with_the_field_tests_header(load):
    check_goes(load, (DATA / "goes_fieldtest_header.csv").read_text().splitlines()[0].split(","))
