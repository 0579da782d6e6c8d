"""Times Thiele, lifelib and Numba on BasicTerm_ME in one run, and fails if a target is missed.

Each engine has a process of its own, so that its memory is its own. Their timings take turns, so that
all see the same machine.
"""

import json
import multiprocessing
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COPIES = 100
POLICIES = {"thiele": 10_000 * COPIES, "numba": 10_000 * COPIES, "lifelib": 10_000}
ROUNDS = 7
RUNS_IN_A_ROUND = {"thiele": 3, "numba": 3, "lifelib": 1}


def timed(function):
    started = time.perf_counter()
    value = function()
    return time.perf_counter() - started, value


def peak_megabytes():
    # On Linux, getrusage would count the memory of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def prepare(engine, spec):
    if engine == "thiele":
        import thiele

        model = thiele.load(spec)
        return lambda: model.run()["present_value"]

    from benchmarks.basic_term.lifelib_model import open_model

    projection = open_model()
    if engine == "numba":
        import pandas as pd

        from benchmarks.basic_term import numba_model

        policies = pd.read_csv(spec.with_name("policies.csv"))
        return numba_model.prepare(policies, projection.mort_table, projection.disc_rate_ann)
    return lambda: projection.pv_net_cf().sum()


def serve(engine, spec, pipe):
    load_time, value = timed(lambda: prepare(engine, spec))
    pipe.send((load_time, *timed(value)))
    while pipe.recv():
        if engine == "lifelib":
            sys.modules["modelx"].cur_model().clear_all()
        pipe.send(timed(value)[0])
    pipe.send(peak_megabytes())


def measure(spec):
    context = multiprocessing.get_context("spawn")
    pipes, found = {}, {}
    for engine in POLICIES:
        pipes[engine], theirs = context.Pipe()
        context.Process(target=serve, args=(engine, spec, theirs), daemon=True).start()
        found[engine] = dict(zip(("load", "first", "total"), pipes[engine].recv(), strict=True), times=[])
    for _ in range(ROUNDS):
        for engine, pipe in pipes.items():
            for _ in range(RUNS_IN_A_ROUND[engine]):
                pipe.send(True)
                found[engine]["times"].append(pipe.recv())
            # Numba's idle threads spin for a while, and would take a core from the next engine.
            time.sleep(0.2)
    for engine, pipe in pipes.items():
        pipe.send(False)
        found[engine]["memory"] = pipe.recv()
    return found


def cold_start(spec):
    command = [sys.executable, "-m", "thiele", "run", spec, "--json"]
    seconds, done = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    return seconds, json.loads(done.stdout)["results"]["present_value"]


def main():
    from benchmarks.basic_term.lifelib_model import open_model, write_project

    projection = open_model()
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        specs = write_project(projection, Path(small)), write_project(projection, Path(large), COPIES)
        found = measure(specs[1])
        cold = [cold_start(spec) for spec in specs]

    print("| Engine | Policies | Warm, best | Warm, median | Per policy | Import and load | First run | Peak memory |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    each = {}
    for engine, figures in found.items():
        best, median = min(figures["times"]), statistics.median(figures["times"])
        each[engine] = best / POLICIES[engine]
        print(
            f"| {engine} | {POLICIES[engine]:,} | {best * 1e3:,.0f} ms | {median * 1e3:,.0f} ms | "
            f"{each[engine] * 1e9:,.0f} ns "
            f"| {figures['load']:.2f} s | {figures['first']:.2f} s | {figures['memory']:,.0f} MB |"
        )
    print(f"\nCold start of `thiele run`: {cold[0][0]:.1f} s for 10,000 policies, {cold[1][0]:.1f} s for all.\n")

    totals = [figures["total"] * 10_000 / POLICIES[engine] for engine, figures in found.items()]
    totals += [cold[0][1], cold[1][1] / COPIES]
    spread = (max(totals) - min(totals)) / abs(totals[0])
    over_lifelib, over_numba = each["lifelib"] / each["thiele"], each["numba"] / each["thiele"]
    memory = found["thiele"]["memory"]
    targets = {
        f"all give {totals[0]:,.2f} per 10,000, to {spread:.0e} (target 1e-9)": spread < 1e-9,
        f"{over_lifelib:,.0f} times lifelib's speed per policy (target 300)": over_lifelib >= 300,
        f"{over_numba:.2f} times Numba's speed (target 1)": over_numba >= 1,
        f"{memory:,.0f} MB at the peak (target 1,000)": memory < 1000,
    }
    for text, met in targets.items():
        print(f"{'met   ' if met else 'MISSED'} {text}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
