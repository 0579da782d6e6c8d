"""A join of policies to their riders, beside the same in Polars, and how its time grows with their number."""

import sys

import numpy as np
import polars as pl

import thiele
from benchmarks.engines import timed
from benchmarks.targets import agree, at_most

SPEC = """
table rider_face[policy] from "riders.csv" column "face" summed otherwise 0
product term {{
  points from "policies.csv" identified by policy {{ policy: {key_type}, rate: number }}
}}
result cost = total(term.rate * rider_face[term.policy])
"""


def write_books(folder, count, key_type):
    """As many rider rows as policies, in no order. A third of the policies have none."""
    random = np.random.default_rng(count)
    numbers = pl.Series(10_000_000 + 7 * random.permutation(count))
    policies = "P" + numbers.cast(pl.String) if key_type == "text" else numbers
    riders = {"policy": policies.gather(random.integers(count, size=count)), "face": random.integers(1, 500, count)}
    pl.DataFrame({"policy": policies, "rate": random.random(count).round(4)}).write_csv(folder / "policies.csv")
    pl.DataFrame(riders).write_csv(folder / "riders.csv")
    (folder / "join.thiele").write_text(SPEC.format(key_type=key_type), encoding="utf-8")
    return folder / "join.thiele"


def _in_polars(folder):
    riders = pl.read_csv(folder / "riders.csv").group_by("policy").agg(pl.col("face").sum())
    joined = pl.read_csv(folder / "policies.csv").join(riders, on="policy", how="left")
    return (joined["rate"] * joined["face"].fill_null(0)).sum()


def _best_times(folder, count, key_type):
    """Each is from the files to the answer, and so includes compiling."""
    spec = write_books(folder, count, key_type)
    ways = {
        "polars": lambda: _in_polars(folder),
        "run": lambda: thiele.load(spec).run()["cost"],
        "sens": lambda: thiele.load(spec).sensitivities("cost").value,
    }
    rounds = [{name: timed(way) for name, way in ways.items()} for _ in range(3)]
    if not all(agree(np.array([rounds[0]["polars"][1]]), np.array([answer])) for _, answer in rounds[0].values()):
        sys.exit("the join disagrees with that of Polars")
    return {name: min(each[name][0] for each in rounds) for name in ways}


def join(track):
    for key_type in ("text", "int"):
        work = f"A join of 1,000,000 policies and riders, by `{key_type}`"
        small, large = (_best_times(track.subfolder("join"), count, key_type) for count in (100_000, 1_000_000))
        unit = f"times Polars' read and join ({large['run']:.2f} s)"
        yield at_most(work, large["run"] / large["polars"], unit, 10)
        for command in ("run", "sens"):
            yield at_most(work, large[command] / small[command], f"times 100,000, for `{command}`", 15)


CASES = {"join": join}
