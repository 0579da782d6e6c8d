"""The cases on Thiele alone: how it grows with a model's size, and how long its commands take to start."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks import generated
from benchmarks.engines import OURS, Engine, timed
from benchmarks.targets import at_most

EXAMPLE = Path(__file__).parents[2] / "specs" / "examples" / "term" / "term.thiele"


def size(track):
    work, folder, count = "Generated models", track.subfolder("generated"), 20_000
    specs = {formulas: generated.write_model(folder, formulas, formulas // 20, count) for formulas in (100, 1000)}
    engines = [
        Engine(f"thiele, {formulas:,} formulas", OURS, (spec, ["value"]), count) for formulas, spec in specs.items()
    ]
    small, large = track.race(work, engines, 3)
    yield at_most(work, large.first / small.first, "times the compile time, for ten times the size", 15)
    yield at_most(work, large.best / small.best, "times the run time", 15)


def start(track):
    commands = {"jax": ["-c", "import jax"], **{word: ["-m", "thiele", word, EXAMPLE] for word in ("run", "check")}}
    environment = os.environ | {"THIELE_CACHE": str(track.folder / "cache")}
    times = {name: [] for name in commands}
    for _ in range(4):
        for name, command in commands.items():
            launch = partial(
                subprocess.run, [sys.executable, *command], env=environment, check=True, capture_output=True
            )
            times[name].append(timed(launch)[0])
    jax, run, check = (min(each[1:]) for each in times.values())
    unit = f"times `import jax` ({run:.2f} s; the first took {times['run'][0]:.2f} s)"
    yield at_most("A second `thiele run`", run / jax, unit, 3)
    yield at_most("`thiele check`", check / jax, f"times `import jax` ({check:.2f} s)", 1.5)


CASES = {"size": size, "start": start}
