"""halley's own BasicTerm model. Its one way to run reads the inputs and writes every output, so both are timed."""

import tempfile
from pathlib import Path

import polars as pl
from halley import RunSettings, build, run
from halley.products.lifelib_basic_term import VALUATION_DATE, BasicTerm


def valuation(folder, policies):
    folder = Path(folder)
    frames = {
        "points": pl.read_csv(policies)
        .with_columns(premium_rate=pl.col("premium_pp") / pl.col("sum_assured"))
        .drop("premium_pp"),
        "mort_table": pl.read_csv(folder / "mortality.csv").rename({"rate": "mort_rate"}),
        "disc_rate_ann": pl.read_csv(folder / "spot_rates.csv"),
    }
    files = {name: folder / f"halley_{name}.parquet" for name in frames}
    for name, frame in frames.items():
        frame.write_parquet(files[name])
    compiled, points = build(BasicTerm), files.pop("points")

    def value():
        with tempfile.TemporaryDirectory() as out:
            result = run(
                compiled,
                model_points=points,
                tables=files,
                settings=RunSettings(valuation_date=VALUATION_DATE),
                run_dir=out,
            )
            return [result.var("pv_net_cf").sum()]

    return value
