"""Prints the tables of docs/performance.md. Name some of the cases to run only those.

It fails if two engines disagree. A target that is missed is marked, since ratios vary with the machine.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import thiele
from benchmarks import generated, universal_life
from benchmarks.basic_term.lifelib_model import open_model, write_policies, write_project
from benchmarks.engines import Engine, race, timed
from benchmarks.guarantee import lifelib_model as guarantee

MILLION = 1_000_000
OURS = "benchmarks.ours:valuation"
FLOWS = ["monthly_premiums", "monthly_claims", "monthly_commissions", "monthly_expenses"]
PEER_PYTHON = Path(sys.prefix, "peers", "bin", "python")


class Bench:
    def __init__(self, folder):
        self.folder, self.engines, self.targets = folder, [], []
        self.projection = open_model()
        self.spec = write_project(self.projection, folder)
        self.files = {}

    def policies(self, count):
        if count not in self.files:
            self.files[count] = write_policies(self.projection, self.folder / f"policies_{count}.csv", count)
        return self.files[count]

    def race(self, work, engines, rounds=5):
        self.engines += [(work, engine) for engine in race(engines, rounds)]
        return engines

    def agree(self, *engines, scale=True):
        first, *others = (np.array(engine.answer) / (engine.policies if scale else 1) for engine in engines)
        for engine, answer in zip(engines[1:], others, strict=True):
            if not np.abs(answer - first).max() <= 1e-9 * np.abs(first).max():
                sys.exit(f"{engine.name} disagrees with {engines[0].name}")

    def at_least(self, work, what, found, target):
        self.targets.append(
            (work, f"{found:,.{0 if found > 20 else 2}f} {what}", f"{target:,} or more", found >= target)
        )

    def at_most(self, work, what, found, target):
        self.targets.append(
            (work, f"{found:,.{0 if found > 20 else 2}f} {what}", f"{target:,} or less", found <= target)
        )

    def peer(self, name, count, *more, **options):
        return Engine(
            name,
            f"benchmarks.basic_term.{name}_model:valuation",
            (self.folder, self.policies(count), *more),
            count,
            **options,
        )

    def term(self):
        work, large = "BasicTerm_ME", {"term": self.policies(MILLION)}
        engines = [
            Engine("thiele", OURS, (self.spec, ["present_value"], large), MILLION),
            self.peer("numba", MILLION, "present_value"),
            Engine(
                "thiele, every derivative",
                "benchmarks.ours:derivatives",
                (self.spec, "present_value", large),
                MILLION,
                1,
            ),
            Engine("lifelib", "benchmarks.basic_term.lifelib_model:valuation", (), 10_000, 1),
            self.peer("heavylight", 10_000, runs=2),
            self.peer("heavylight", 100_000, runs=1),
        ]
        if PEER_PYTHON.exists():
            engines += [self.peer(name, 10_000, runs=1, python=PEER_PYTHON) for name in ("gaspatchio", "halley")]
        ours, numba, slopes, lifelib, *others = self.race(work, engines)
        self.agree(*engines)
        self.at_least(work, "times as fast as lifelib", lifelib.each / ours.each, 1000)
        self.at_least(work, "times as fast as heavylight", min(engine.each for engine in others[:2]) / ours.each, 100)
        self.at_least(work, "times as fast as Numba", numba.each / ours.each, 2)
        self.at_most(work, "MB", ours.megabytes, 1000)
        work = f"Its {slopes.details['derivatives']} derivatives"
        self.at_most(work, f"Numba valuations ({slopes.best / ours.best:.1f} of Thiele's)", slopes.best / numba.best, 4)
        self.at_most(work, "MB", slopes.megabytes, 1000)

    def flows(self):
        work = "Four cash flows by month"
        ours = Engine("thiele", OURS, (self.spec, FLOWS, {"term": self.policies(MILLION)}), MILLION)
        _, numba = self.race(work, [ours, self.peer("numba", MILLION, "four_flows")])
        self.agree(ours, numba)
        self.at_least(work, "times as fast as Numba", numba.best / ours.best, 1)

    def shocked(self, name, count, scenarios=None, **options):
        inputs = {"term": self.policies(count), "on_monthly": self.policies(count)}
        return Engine("thiele", OURS, (self.folder / "shocked.thiele", [name], inputs, scenarios), count, **options)

    def scenarios(self):
        shocks = thiele.load(self.folder / "shocked.thiele").run(["mortality_shock", "lapse_shock"])
        np.save(self.folder / "shocks.npy", np.ascontiguousarray([each.T for each in shocks.values()]))
        for rate, runs, target in [("monthly", 5, 0.5), ("annual", 1, 5)]:
            name, work = f"shock_on_{rate}_rate", f"1,000 scenarios, {rate} rate"
            ours, numba = self.race(
                work, [self.shocked(name, 1000, runs=runs), self.peer("numba", 1000, name, runs=runs)], 3
            )
            self.agree(ours, numba)
            self.at_least(work, "times as fast as Numba", numba.best / ours.best, target)

    def guarantee(self):
        work, folder = "CashValue_ME_EX4", self.folder / "guarantee"
        folder.mkdir()
        ours = Engine("thiele", OURS, (guarantee.write_project(folder), ["present_value"]), 9, 20)
        _, lifelib = self.race(
            work, [ours, Engine("lifelib", "benchmarks.guarantee.lifelib_model:valuation", (), 9, 1)], 3
        )
        self.agree(ours, lifelib)
        self.at_least(work, "times as fast as lifelib", lifelib.best / ours.best, 200)

    def universal_life(self):
        work, count = "Guaranteed universal life", 100_000
        points = universal_life.write_policies(self.folder, count)
        engines = [
            Engine(
                "thiele",
                OURS,
                (universal_life.write_spec(self.folder), [universal_life.RESULT], {universal_life.PRODUCT: points}),
                count,
                1,
            ),
            Engine("thiele, BasicTerm_ME", OURS, (self.spec, ["present_value"], {"term": self.policies(count)}), count),
            Engine("lifelib", "benchmarks.universal_life:valuation", (points, 2), 2, 1),
        ]
        ours, term, lifelib = self.race(work, engines, 3)
        if not np.allclose(ours.answer[:2], lifelib.answer, rtol=1e-9, atol=0):
            sys.exit("lifelib disagrees with thiele on universal life")
        cost = ours.best / universal_life.cells(*ours.arguments) / (term.best / universal_life.cells(*term.arguments))
        self.at_most(work, "times the term model's cost per formula, policy and month", cost, 3)

    def size(self):
        work, sizes = "Generated models", [(100, 5), (1000, 50)]
        engines = [
            Engine(
                f"thiele, {formulas:,} formulas",
                OURS,
                (generated.write_model(self.folder, formulas, states), ["value"]),
                20_000,
            )
            for formulas, states in sizes
        ]
        small, large = self.race(work, engines, 3)
        self.at_most(work, "times the compile time, for ten times the size", large.first / small.first, 15)
        self.at_most(work, "times the run time", large.best / small.best, 15)

    def scale(self):
        work, name = "1,000,000 policies x 1,000 scenarios", "shock_on_monthly_rate"
        engines = [
            self.shocked(name, count, scenarios, runs=1)
            for count, scenarios in [(MILLION, 1000), (100_000, 1000), (MILLION, 100)]
        ]
        engines[2].name = "thiele, 100 scenarios"
        whole, fewer_policies, fewer_scenarios = self.race(work, engines, 1)
        self.agree(whole, fewer_policies)
        self.at_most(work, "MB", whole.megabytes, 2000)
        self.at_most(work, "times as long as a tenth of the policies", whole.best / fewer_policies.best, 12)
        self.at_most(work, "times as long as a tenth of the scenarios", whole.best / fewer_scenarios.best, 12)

    def start(self):
        example = Path(__file__).parents[1] / "specs" / "examples" / "term" / "term.thiele"
        commands = {"jax": ["-c", "import jax"], **{word: ["-m", "thiele", word, example] for word in ("run", "check")}}
        options = {
            "env": {**os.environ, "THIELE_CACHE": str(self.folder / "cache")},
            "check": True,
            "capture_output": True,
        }
        times = {name: [] for name in commands}
        for _ in range(6):
            for name, command in commands.items():
                times[name].append(
                    timed(lambda command=command: subprocess.run([sys.executable, *command], **options))[0]
                )
        jax, run, check = (min(each[1:]) for each in times.values())
        self.at_most(
            "A second `thiele run`",
            f"times `import jax` ({run:.2f} s; the first took {times['run'][0]:.2f} s)",
            run / jax,
            3,
        )
        self.at_most("`thiele check`", f"times `import jax` ({check:.2f} s)", check / jax, 1.5)

    def report(self):
        print("| Work | Measured | Target | |\n|---|---|---|---|")
        for work, found, target, met in self.targets:
            print(f"| {work} | {found} | {target} | {'met' if met else '**missed**'} |")
        print("\n| Work | Engine | Policies | Best | Median | Per policy | Load | Sort | First run | Memory |")
        print("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|")
        for work, e in self.engines:
            sort = f"{e.details['sort'] * 1e3:,.0f} ms" if e.details.get("sort") else ""
            warm = f"{e.best * 1e3:,.1f} ms | {e.median * 1e3:,.1f} ms | {e.each * 1e6:,.3f} µs"
            print(
                f"| {work} | {e.name} | {e.policies:,} | {warm} | {e.load:.1f} s | {sort} | "
                f"{e.first:.1f} s | {e.megabytes:,.0f} MB |"
            )


CASES = ("term", "flows", "scenarios", "guarantee", "universal_life", "size", "scale", "start")


def main(cases):
    if unknown := set(cases) - set(CASES):
        sys.exit(f"there is no case {unknown.pop()}; the cases are {', '.join(CASES)}")
    # A first run is to show the time that compiling takes.
    os.environ["THIELE_CACHE"] = "off"
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        for case in cases or CASES:
            print(f"timing {case}", file=sys.stderr)
            getattr(bench, case)()
    bench.report()


if __name__ == "__main__":
    main(sys.argv[1:])
